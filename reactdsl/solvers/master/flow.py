"""A coarse mean field and linear noise, to look beyond a truncation.

No reported number comes from here. It tells the solvers where else to grow, and how large a problem will be.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import linalg

from reactdsl.expressions.evaluation import COMPARE, Floats
from reactdsl.expressions.tree import ONE, ZERO, Apply, Expr, Symbol, apply, multiply
from reactdsl.network.propensity import mean_field_rate
from reactdsl.solvers.master.compiled import Mask
from reactdsl.solvers.master.process import Process

# Whether a condition may hold somewhere on each straight line from one point to another.
Meets: TypeAlias = Callable[[Floats, Floats], Mask]

INFINITY = 1e15
_MOST_STEPS = 400
# The share by which a count may change in one step.
_STRIDE = 0.4
_NEGLIGIBLE_COUNT = 1e-6
_NARROW_VARIANCE = 2
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Flow:
    def __init__(self, process: Process) -> None:
        self._jumps = process.jumps[[channel for channel, _ in process.reactions]]
        self.counts = len(process.network.variables)
        formulas = []
        for _, reaction in process.reactions:
            # A rate given whole has to fade as its reactants run out.
            needed = () if reaction.mass_action else reaction.reactants
            fading = (apply("min", ONE, Symbol(name)) for name, _ in needed)
            formulas.append(multiply([mean_field_rate(reaction, process.network.kinetics), *fading]))
        self._rates = process.function(formulas)
        self.meets = [_meets(process, condition, holds=True) for condition in process.conditions]

    def rates(self, points: Floats, time: float = 0.0) -> Floats:
        return np.clip(np.nan_to_num(self._rates(points, time).T), 0, 1e100)

    def ends_between(self, before: Floats, after: Floats) -> Mask:
        return reduce(
            np.logical_or, (meets(before, after) for meets in self.meets), np.zeros(len(after), bool)
        )

    def follow(self, points: Floats) -> tuple[Floats, Floats]:
        """The last two points of the path from each. It ends at rest, at a condition, or past INFINITY."""
        before, after = points.copy(), points.copy()
        steps, moving = np.zeros(len(points)), np.arange(len(points))
        for _ in range(_MOST_STEPS):
            if not len(moving):
                break
            here = before[moving] = after[moving]
            there, steps[moving], _ = self._step(here, 0.0, steps[moving], 1e100)
            after[moving] = there
            resting = np.all(np.abs(there - here) <= 1e-9 * (1 + np.abs(here)), axis=1)
            moving = moving[~(resting | (there.max(axis=1) > INFINITY) | self.ends_between(here, there))]
        return before, np.where(np.abs(after) < _NEGLIGIBLE_COUNT, 0.0, after)

    def spread_at_rest(self, point: Floats) -> Floats | None:
        """The covariance around a point, if it attracts in every direction that reactions lead in."""
        rates = self.rates(point[None])[0]
        if not rates.any():
            return None
        basis = linalg.orth(self._jumps[rates > 0].T)
        jacobian = basis.T @ self._linearised(point[None], 0.0)[1][0] @ basis
        growth = np.linalg.eigvals(jacobian).real
        if growth.max() >= -1e-9 * np.abs(growth).max():
            return None
        return np.asarray(
            basis
            @ linalg.solve_continuous_lyapunov(jacobian, -basis.T @ self._noise(rates) @ basis)
            @ basis.T
        )

    def forecast(
        self, mean: Floats, covariance: Floats, start: float, end: float, tolerance: float
    ) -> Floats:
        """Rows of a time, the number of states that matter then, and the rate of jumps among them."""
        time, step, rows = start, np.zeros(1), []
        for _ in range(_MOST_STEPS):
            rates = self.rates(mean[None], time)[0]
            # Near a saddle the linear noise grows without limit, but real counts do not.
            box = math.prod((3 * mean[: self.counts] + 30).tolist())
            rows.append((time, min(box, self.states_within(covariance, tolerance)), rates.sum()))
            if time >= end:
                break
            after, step, carry = self._step(mean[None], time, step, min(end - time, (end - start) / 30))
            if after.max() > INFINITY:
                return np.array([*rows, (end, math.inf, math.inf)])
            if self.ends_between(mean[None], after)[0]:
                break
            covariance = np.clip(
                carry[0] @ (covariance + step[0] * self._noise(rates)) @ carry[0].T, -1e40, 1e40
            )
            mean, time = after[0], time + float(step[0])
        return np.array(rows)

    def states_within(self, covariance: Floats, tolerance: float) -> float:
        """The lattice points that hold all but `tolerance` of a Gaussian."""
        if not self._jumps.any():
            return 1.0
        # Conservation laws fix the other species, and a species that comes in bursts skips counts.
        free = linalg.qr(self._jumps, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(self._jumps)]
        strides = np.gcd.reduce(self._jumps[:, free].astype(np.int64))
        variances = np.linalg.eigvalsh(covariance[np.ix_(free, free)] / np.outer(strides, strides))
        wide = variances > _NARROW_VARIANCE
        # A narrow direction may be a switch, which has no tails: it counts for its entropy.
        logarithm = np.log(np.maximum(2 * math.pi * math.e * variances[~wide], 1)).sum() / 2
        logarithm += np.log(-2 * math.pi * math.log(tolerance) * variances[wide]).sum() / 2
        return math.exp(min(700.0, logarithm - math.lgamma(wide.sum() / 2 + 1)))

    def _noise(self, rates: Floats) -> Floats:
        return self._jumps.T @ (rates[:, None] * self._jumps)

    def _linearised(self, points: Floats, time: float) -> tuple[Floats, Floats]:
        count, width = points.shape
        nudges = 1e-7 * (1 + np.abs(points))
        nudged = points[:, None] + nudges[:, :, None] * np.eye(width)
        rates = self.rates(points, time)
        changes = self.rates(nudged.reshape(-1, width), time).reshape(count, width, -1) - rates[:, None]
        return rates @ self._jumps, (changes @ self._jumps / nudges[:, :, None]).transpose(0, 2, 1)

    def _step(
        self, points: Floats, time: float, last: Floats, longest: float
    ) -> tuple[Floats, Floats, Floats]:
        """A linearly implicit Euler step: the new points, the step, and what carries deviations along."""
        drift, jacobian = self._linearised(points, time)
        room = _STRIDE * (1 + np.abs(points))
        cautious = 1 / np.maximum(np.max(np.abs(drift) / room, axis=1), 1e-100)
        # A long implicit step would turn growth into decay.
        growth = np.maximum(np.linalg.eigvals(jacobian).real.max(axis=1), 1e-100)
        stiffest = np.maximum(np.abs(jacobian).max(axis=(1, 2)), 1e-100)
        steps = np.minimum(np.maximum(cautious, 2 * last), np.minimum(_STRIDE / growth, 1e12 / stiffest))
        steps = np.minimum(steps, longest)
        carry = np.linalg.inv(np.eye(points.shape[1]) - steps[:, None, None] * jacobian)
        moves = steps[:, None] * (carry @ drift[:, :, None])[:, :, 0]
        # A count that is zero and stays so must not be seeded by rounding.
        moves[(points == 0) & (drift == 0)] = 0
        overshoot = np.maximum(1, np.max(np.abs(moves) / room, axis=1))
        after = points + moves / overshoot[:, None]
        after[:, : self.counts] = np.maximum(after[:, : self.counts], 0.1 * points[:, : self.counts])
        return after, steps / overshoot, carry


def _meets(process: Process, condition: Expr, holds: bool) -> Meets:
    """Each comparison is judged from its two ends, so that a long stride does not step over `X == 1000`."""
    if isinstance(condition, Symbol) and condition.name in (
        formulas := process.network.definitions_for([condition])
    ):
        return _meets(process, formulas[condition.name], holds)
    if not isinstance(condition, Apply) or condition.op not in (*COMPARE, "and", "or", "not"):
        return _meets(process, apply("!=", condition, ZERO), holds)
    if condition.op == "not":
        return _meets(process, condition.args[0], not holds)
    if condition.op in ("and", "or"):
        parts = [_meets(process, part, holds) for part in condition.args]
        combine = np.logical_and if (condition.op == "and") == holds else np.logical_or
        return lambda before, after: combine.reduce([part(before, after) for part in parts])
    op, sides = condition.op if holds else _OPPOSITE[condition.op], process.function(condition.args)
    counts = np.arange(len(process.start)) < len(process.network.variables)

    def meets(before: Floats, after: Floats) -> Mask:
        first, second = (sides(np.where(counts, np.rint(points), points)) for points in (before, after))
        if op == "==":
            return np.asarray(
                (first[0] == first[1])
                | (second[0] == second[1])
                | ((first[0] < first[1]) != (second[0] < second[1]))
            )
        return np.asarray(COMPARE[op](*first) | COMPARE[op](*second))

    return meets
