"""Finding when a condition becomes true along a numerical solution.

A solution that only approaches a threshold, as a decaying population approaches 0, crosses it sooner or later
by numerical error. So a comparison changes side only by more than the solver's tolerance.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.evaluation import COMPARE, Floats
from reactdsl.expressions.tree import COMPARISONS, Apply, Expr, Symbol, apply
from reactdsl.network.values import Values
from reactdsl.solvers.ode.mean_field import MeanField

Path: TypeAlias = Callable[[Any], Floats]
_Test: TypeAlias = Callable[[Floats], bool]

# A condition can come and go within one step of the solver.
_SAMPLES_PER_STEP = 8
# A crossing counts if its time is certain to this fraction.
_TIME_RESOLUTION = 1e-3


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: Floats | float
    # Which parts of the state the solver moves. The rest are exact.
    moving: NDArray[np.bool_]

    def nudged(self, state: Floats) -> Floats:
        """Each row is the state with one part moved by several times the error that it may have."""
        return np.asarray(state + np.diag(10 * (self.atol + self.rtol * np.abs(state)))[self.moving])


class Watcher:
    """Follows some conditions. Each is made of comparisons, and each comparison is on side -1, 0 or 1."""

    def __init__(
        self, values: Values, conditions: Sequence[Expr], field: MeanField, tolerance: Tolerance
    ) -> None:
        self._definitions = values.network.definitions_for(conditions)
        self._field = field
        self._tolerance = tolerance
        self._gaps: dict[Expr, int] = {}
        self._tests = [self._test(condition) for condition in conditions]
        self._evaluate = values.function_of_state(self._gaps)
        self._sides = np.zeros(len(self._gaps))

    def start(self, time: float, state: Floats) -> list[bool]:
        """Which conditions hold at a state that is known exactly."""
        self._sides = np.sign(self._measure(time, state))
        return self._holding(self._sides)

    def jump(self, time: float, before: Floats, after: Floats) -> list[bool]:
        """Which conditions hold once an event has changed the state."""
        gaps = self._measure(time, after)
        self._sides = np.where(gaps == self._measure(time, before), self._sides, np.sign(gaps))
        return self._holding(self._sides)

    def changes(self, path: Path, start: float, end: float) -> Iterator[tuple[float, list[bool]]]:
        """Each time in a step at which a comparison changes side, with the conditions that then hold."""
        samples = np.linspace(start, end, _SAMPLES_PER_STEP + 1 if self._gaps else 0)
        for before, after in pairwise(samples):
            while not self._on_same_sides(after, path):
                span = np.abs(self._measure(before, path(before))) + np.abs(self._measure(after, path(after)))
                just_before, before = self._bisect(path, before, after)
                sides = self._sides_at(before, path(before))
                # Passing from one side to the other, the two are equal for an instant, unless one jumps.
                leap = np.abs(
                    self._measure(before, path(before)) - self._measure(just_before, path(just_before))
                )
                touching = (sides * self._sides < 0) & (leap <= 1e-3 * span)
                self._sides = sides
                yield before, self._holding(np.where(touching, 0.0, sides))
                yield before, self._holding(sides)

    def _bisect(self, path: Path, early: float, late: float) -> tuple[float, float]:
        while early < (middle := (early + late) / 2) < late:
            early, late = (middle, late) if self._on_same_sides(middle, path) else (early, middle)
        return early, late

    def _on_same_sides(self, time: float, path: Path) -> bool:
        return np.array_equal(self._sides_at(time, path(time)), self._sides, equal_nan=True)

    def _sides_at(self, time: float, state: Floats) -> Floats:
        # A count that is used up at a steady rate fades out within the last `atol`.
        state = np.where(np.abs(state - self._field.floor) > self._tolerance.atol, state, 0.0)
        gaps = self._measure(time, state)
        if np.array_equal(np.sign(gaps), self._sides, equal_nan=True):
            return self._sides
        error = sum(np.abs(self._measure(time, nudged) - gaps) for nudged in self._tolerance.nudged(state))
        soon = _TIME_RESOLUTION * time
        velocity = self._field.drift(time, np.maximum(state, self._field.floor + self._tolerance.atol))
        motion = np.abs(self._measure(time + soon, state + soon * velocity) - gaps)
        if (empty := state == self._field.floor).any():
            # A count at 0 has no further to go. It has arrived, if it did not slow down on the way.
            before = self._field.drift(
                time, np.maximum(state, self._field.floor + 100 * self._tolerance.atol)
            )
            steady = empty & (velocity < 0) & (before > 2 * velocity)
            motion = np.maximum(motion, np.abs(self._measure(time, state - soon * velocity * steady) - gaps))
        return np.where(np.maximum(np.abs(gaps), motion) < error, self._sides, np.sign(gaps))

    def _measure(self, time: float, state: Floats) -> Floats:
        return np.array(self._evaluate(self._field.scope(time, state)))

    def _holding(self, sides: Floats) -> list[bool]:
        return [test(sides) for test in self._tests]

    def _test(self, condition: Expr) -> _Test:
        if isinstance(condition, Symbol) and condition.name in self._definitions:
            return self._test(self._definitions[condition.name])
        if isinstance(condition, Apply) and condition.op in ("and", "or", "not"):
            tests = [self._test(arg) for arg in condition.args]
            combine, negated = all if condition.op == "and" else any, condition.op == "not"
            return lambda sides: combine(test(sides) for test in tests) != negated
        compare, gap = operator.ne, condition
        if isinstance(condition, Apply) and condition.op in COMPARISONS:
            compare, gap = (
                COMPARE[condition.op],
                apply("+", condition.args[0], apply("neg", condition.args[1])),
            )
        position = self._gaps.setdefault(gap, len(self._gaps))
        return lambda sides: bool(compare(sides[position], 0.0))
