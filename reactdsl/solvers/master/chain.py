"""A truncation at one stage of its growth, as a Markov chain that ends when it leaves the inner states."""

import itertools
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master.compiled import Indices, Mask
from reactdsl.solvers.master.elimination import Elimination
from reactdsl.solvers.master.runtime.layout import INNER
from reactdsl.solvers.master.space import Space
from reactdsl.solvers.master.wide import Wide

# With more species than this, looking for slanted cuts costs more than it saves.
_MOST_SPECIES_FOR_DIAGONALS = 4


class Chain:
    """Every vector has an entry for each state of the space, inner or not."""

    def __init__(self, space: Space) -> None:
        self.size = len(space)
        self.states, self.kinds, self.outer = space.states, space.kinds.copy(), space.outer
        self.inner: Mask = self.kinds == INNER
        self._jumps = space.process.jumps
        sources, _, targets, rates = space.transitions()
        self.rates = sparse.csr_array((rates, (sources, targets)), shape=(self.size, self.size))
        leaving = ~self.inner[targets]
        self._exits = sources[leaving], targets[leaving], rates[leaving]

    def at(self, state: int) -> Wide:
        """The law that is certain of one state."""
        return Wide.of(np.arange(self.size) == state)

    def occupancy(self, start: Wide) -> Wide:
        """The mean time in each inner state."""
        return self._everywhere(self._elimination.occupancy(start[self.inner]))

    def outflow(self, weights: Wide) -> Wide:
        """What flows into each state that is not inner. For an occupancy, the probability of ending there."""
        sources, targets, rates = self._exits
        return (weights[sources] * Wide.of(rates)).sum_by(targets, self.size)

    def resolvent(self, rate: float) -> Elimination:
        """The elimination of the inner states, if each were also left at this rate."""
        sources, _, rates = self._exits
        exits = (np.bincount(sources, rates, self.size)[self.inner] + rate).astype(np.float64)
        return Elimination(self.rates[self.inner][:, self.inner], exits, self._points())

    def leading_to(self, goal: Mask) -> Mask:
        """The states from which some state of `goal` can be reached, those included."""
        return _reached(self.rates.T, goal)

    def reached_from(self, origins: Mask) -> Mask:
        return _reached(self.rates, origins)

    @property
    def work(self) -> float:
        """The operations that elimination took."""
        return self._elimination.work

    @cached_property
    def classes(self) -> Indices:
        """A number for each state, shared by those that can reach each other."""
        return np.asarray(csgraph.connected_components(self.rates, connection="strong")[1])

    @cached_property
    def _elimination(self) -> Elimination:
        return self.resolvent(0.0)

    def _everywhere(self, values: Wide) -> Wide:
        spread = Wide.of(np.zeros(self.size))
        spread.mantissa[self.inner], spread.exponent[self.inner] = values.mantissa, values.exponent
        return spread

    def _points(self) -> Floats:
        """The inner states, along each axis that a cut may cross. Slanted cuts often meet fewer states."""
        unit = np.eye(self.states.shape[1])
        pairs = itertools.combinations(unit, 2) if len(unit) <= _MOST_SPECIES_FOR_DIAGONALS else ()
        axes = np.array([*unit, *(a + sign * b for a, b in pairs for sign in (1, -1))]).T
        reach = np.abs(self._jumps @ axes).max(axis=0)
        return np.asarray(self.states[self.inner] @ (axes[:, reach > 0] / reach[reach > 0]))


def _reached(links: sparse.csr_array, origins: Mask) -> Mask:
    if not origins.any():
        return origins
    distances = csgraph.dijkstra(links, indices=np.flatnonzero(origins), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distances))
