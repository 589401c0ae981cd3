"""Moving a distribution forward at fixed rates. No term is negative, and what is left out is known."""

import math

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master.compiled import call
from reactdsl.solvers.master.runtime.layout import CHANNEL_GROUP
from reactdsl.solvers.master.space import Space

# The compiled loop returns after about this many products, for Ctrl-C.
_SLICE_WORK = 50_000_000
_MOST_DENSE_STATES = 2500
# How many products a dense matrix multiplication does in the time of one sparse product.
_DENSE_SPEED = 20
_TAYLOR_TERMS = 24


class Generator:
    """The jumps of a truncation. Rates are given apart, one for each jump, since they may change."""

    def __init__(self, space: Space) -> None:
        self.size = len(space)
        self.sources, self.channels, self.targets, self.rates = space.transitions()
        shape = math.ceil(len(space.process.jumps) / CHANNEL_GROUP), self.size, CHANNEL_GROUP
        group, place = np.divmod(self.channels, CHANNEL_GROUP)
        self._cells = (group * self.size + self.targets) * CHANNEL_GROUP + place
        self._gathered = np.zeros(shape, np.uint32)
        self._gathered.flat[self._cells] = self.sources
        self.step_work = self.size + self._gathered.size

    def leaving(self, rates: Floats) -> Floats:
        return np.asarray(np.bincount(self.sources, rates, self.size), np.float64)

    def at(self, rates: Floats) -> "Uniformised":
        leaving = self.leaving(rates)
        pace = float(leaving.max()) or 1e-300
        probabilities = np.zeros(self._gathered.shape)
        probabilities.reshape(-1)[self._cells] = rates / pace
        return Uniformised(self._gathered, probabilities, (pace - leaving) / pace, pace)


class Uniformised:
    """A chain that steps at the times of a Poisson process of rate `pace`, and sometimes stays put."""

    def __init__(self, sources: np.ndarray, probabilities: Floats, staying: Floats, pace: float) -> None:
        self._sources, self._probabilities, self._staying, self.pace = sources, probabilities, staying, pace
        self._dense: tuple[float, Floats, float] = math.nan, staying, 0.0

    def advance(self, distribution: Floats, duration: float, cut: float) -> tuple[Floats, float]:
        """The later distribution, and a bound, below `cut`, on the probability that the series leaves out."""
        weights, tail = poisson_weights(self.pace * duration, cut)
        groups, size, _ = self._probabilities.shape
        vectors, total = np.array([distribution, distribution]), np.zeros(size)
        at_once = 1 + _SLICE_WORK // (size + self._probabilities.size)
        for first in range(0, len(weights), at_once):
            matrix = size, groups, self._sources, self._probabilities, self._staying
            call(
                "uniformise.steps",
                *matrix,
                vectors,
                total,
                weights,
                first,
                min(len(weights), first + at_once),
            )
        return total, tail

    def squaring_work(self, duration: float) -> float:
        """The cost, in sparse products, of the matrix that `advance_by_squaring` needs."""
        size = len(self._staying)
        if self._has_matrix(duration):
            return 0.0
        products = _TAYLOR_TERMS + self._squarings(duration)
        return products * (1e4 + size**3 / _DENSE_SPEED) if size <= _MOST_DENSE_STATES else math.inf

    def advance_by_squaring(self, distribution: Floats, duration: float, cut: float) -> tuple[Floats, float]:
        """`advance` for a small chain with very many steps to take, whose cost grows as their logarithm."""
        if not self._has_matrix(duration):
            self._dense = duration, *self._transition_matrix(duration, cut)
        _, matrix, tail = self._dense
        return distribution @ matrix, tail

    def _has_matrix(self, duration: float) -> bool:
        # Equal steps between output times differ in their last digits.
        return math.isclose(self._dense[0], duration, rel_tol=1e-12)

    def _squarings(self, duration: float) -> int:
        return math.ceil(math.log2(1 + 8 * self.pace * duration))

    def _transition_matrix(self, duration: float, cut: float) -> tuple[Floats, float]:
        step = np.diag(self._staying)
        np.add.at(step, (self._sources, np.arange(len(step))[:, None]), self._probabilities)
        squarings = self._squarings(duration)
        mean_steps = math.ldexp(self.pace * duration, -squarings)
        weights, tail = poisson_weights(mean_steps, math.ldexp(cut, -squarings - 1))
        matrix = np.zeros_like(step)
        for weight in reversed(weights):
            matrix = matrix @ step + weight * np.eye(len(step))
        for _ in range(squarings):
            # A row's sum that was off by a rounding error would be raised to the power of all the steps.
            matrix /= matrix.sum(axis=1, keepdims=True)
            # Products near the smallest floats are very slow, and no tolerance comes near them.
            matrix[matrix < 1e-150] = 0
            matrix = matrix @ matrix
        return matrix, math.ldexp(2 * tail, squarings)


def poisson_weights(mean: float, cut: float) -> tuple[Floats, float]:
    """Poisson probabilities from 0 on, with both tails cut off, and the probability in those tails."""
    depth = -math.log(max(cut, 1e-290)) + 12
    mode, last = int(mean), int(mean + math.sqrt(2 * depth * mean) + depth)
    # Products from the mode outwards neither overflow nor lose digits, as exp(-mean) and factorials would.
    with np.errstate(under="ignore"):
        below, above = (
            np.cumprod(np.arange(mode, 0, -1) / mean),
            np.cumprod(mean / np.arange(mode + 1, last + 1)),
        )
    weights = np.concatenate([below[::-1], [1.0], above])
    weights /= weights.sum()
    small = weights < cut / (2 * len(weights))
    # By Bernstein's inequality, less than exp(-depth) lies beyond `last`.
    tail = float(weights[small].sum()) + math.exp(-depth)
    weights[small] = 0
    return weights[: np.flatnonzero(weights)[-1] + 1], tail
