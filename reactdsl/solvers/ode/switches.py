"""Switches and peaks that the state, rather than time, sets off within one step of the ODE solver.

With `T' = 1` and a rate `100 if 50 < T < 51 else 0`, a step from 20 to 80 sees no rate at either end. One
switch in a step shows at its ends. Two, or the top of a narrow peak, may not; such a step is taken again,
shorter.
"""

from collections.abc import Iterator

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import (
    COMPARISONS,
    ONE,
    PI,
    TIME,
    ZERO,
    Apply,
    Expr,
    apply,
    names_in,
    number,
    walk,
)
from reactdsl.network.network import Network
from reactdsl.network.values import Values
from reactdsl.solvers.ode.crossings import Path, Tolerance

_SAMPLES, _REFINEMENTS = 17, 9
# Marks this near to each other, or to the ends of a step, are one.
_NEAR = 1e-7


class Switches:
    """Each mark is a quantity whose sign, or whose whole part, changes where something may be hidden."""

    def __init__(self, values: Values, tolerance: Tolerance) -> None:
        network = values.network
        moving = network.with_dependents([*network.variables, *(item.name for item in network.flowing)])
        marks = [mark for mark in dict.fromkeys(_marks(network)) if not moving.isdisjoint(names_in(mark[0]))]
        self._needed = bool(marks)
        self._by_sign = np.array([by_sign for _, _, by_sign, _ in marks], dtype=bool)[:, None]
        self._is_peak = np.array([is_peak for *_, is_peak in marks], dtype=bool)
        self._evaluate = values.function_of_state(
            part for quantity, size, *_ in marks for part in (quantity, size)
        )
        self._names = network.state
        self._noise, self._rtol = 1e3 * float(np.max(tolerance.atol, initial=0.0)), 1e2 * tolerance.rtol

    def earlier_end(self, path: Path, start: float, end: float) -> float | None:
        """Where a step has to end for nothing to be hidden in it, or None if it can stand."""
        if not self._needed:
            return None
        quantities, sizes = self._measure(path, np.linspace(start, end, _SAMPLES))
        # What wavers about its mark by the solver's error switches nothing of weight.
        live = np.ptp(quantities, axis=1) > self._noise + self._rtol * np.abs(sizes).max(axis=1)
        changes = np.abs(np.diff(self._levels(quantities))).sum(axis=1) * live
        if not np.nansum(changes) > 1 and not np.any(changes[self._is_peak] > 0):
            return None
        margin = _NEAR * (end - start)
        first, peaked = self._first_change(path, start + margin, end - margin, live)
        if peaked:
            return first
        second, _ = (
            self._first_change(path, first + margin, end - margin, live)
            if first < end - 2 * margin
            else (end, False)
        )
        return (first + second) / 2 if second < end else None

    def _first_change(self, path: Path, early: float, late: float, live: np.ndarray) -> tuple[float, bool]:
        """A time just after the first change of a mark, or infinity; and whether it is a peak's."""
        peaked = False
        for _ in range(_REFINEMENTS):
            times = np.linspace(early, late, _SAMPLES)
            changed = (np.abs(np.diff(self._levels(self._measure(path, times)[0]))) > 0) & live[:, None]
            if not changed.any():
                return np.inf, False
            first = int(np.argmax(changed.any(axis=0)))
            early, late, peaked = times[first], times[first + 1], bool(changed[self._is_peak, first].any())
        return late, peaked

    def _measure(self, path: Path, times: Floats) -> tuple[Floats, Floats]:
        scope = dict(zip(self._names, path(times), strict=True)) | {TIME.name: times}
        measured = np.array([np.broadcast_to(value, len(times)) for value in self._evaluate(scope)])
        return measured[0::2], measured[1::2]

    def _levels(self, quantities: Floats) -> Floats:
        return np.where(self._by_sign, quantities > 0, np.floor(quantities))


def _marks(network: Network) -> Iterator[tuple[Expr, Expr, bool, bool]]:
    """A quantity, the size that its error goes with, whether its sign counts, whether it marks a peak."""
    for formula in network.with_definitions(dict.fromkeys(network.dynamics)):
        for node in walk(formula):
            if not isinstance(node, Apply) or not node.args:
                continue
            first = node.args[0]
            if node.op in COMPARISONS:
                yield apply("+", first, apply("neg", node.args[1])), first, True, False
            elif node.op in ("floor", "ceil", "mod"):
                quantity = apply("/", *node.args) if node.op == "mod" else first
                yield quantity, quantity, False, False
            elif node.op in ("sin", "cos"):
                turns = apply("+", apply("/", first, PI), number(0.5) if node.op == "sin" else ZERO)
                yield turns, turns, False, True
            elif node.op in ("exp", "/", "max"):
                # A bump is a falling function of a square or an absolute value.
                for inner in walk(node.args[-1] if node.op == "/" else node):
                    if (
                        isinstance(inner, Apply)
                        and inner.op in ("^", "abs")
                        and _has_difference(inner.args[0])
                    ):
                        yield inner.args[0], ONE, True, True


def _has_difference(expression: Expr) -> bool:
    return any(isinstance(node, Apply) and node.op == "neg" for node in walk(expression))
