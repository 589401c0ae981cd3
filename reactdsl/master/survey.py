"""What lies beyond a truncation, as far as the mean field shows.

A tiny leak is no proof in the long run: past a barrier there may be a well that holds the process far longer
than anything seen so far. So rays are cast outwards through the frontier, and the flow is followed from
points along them.
"""

import math

import numpy as np

from reactdsl.master import limits
from reactdsl.master.chain import Chain
from reactdsl.master.compiled import Indices, Mask
from reactdsl.master.flow import INFINITY, Flow, states_within
from reactdsl.master.layout import FRONTIER
from reactdsl.network.evaluation import Floats

_SAMPLES = 12
_RAY = 1.5 ** np.arange(68)
_FARTHEST = INFINITY / 1000
_MOST_PATHS = 240
_MOST_WELLS = 24
# A truncation smaller than this is cheaper to grow than to forecast.
FORECAST_FROM_STATES = 20_000
_STATES_ADRIFT = 200_000


class Survey:
    """`leak` is the share of the leaked probability that each state takes."""

    def __init__(self, flow: Flow, chain: Chain, leak: Floats) -> None:
        self._flow, self._chain = flow, chain
        self._frontier = np.flatnonzero(chain.kinds == FRONTIER)
        typical = np.searchsorted(np.cumsum(leak), (np.arange(_SAMPLES) + 0.5) / _SAMPLES * leak.sum())
        sampled = np.union1d(typical, self._spread_over_frontier())
        #: For each sampled state: whether much of the leak is like it, and where its path ends.
        self.typical: Mask = np.isin(sampled, typical)
        last, self.ends = flow.follow(chain.states[sampled])
        self.escapes: Mask = self.ends.max(axis=1) > INFINITY
        self.has_lost_all_it_will: Mask = np.all((self.ends > 0) | (chain.states[sampled] <= 0), axis=1)
        ended = flow.ends_between(last, self.ends)

        unmoved = np.all(np.abs(self.ends - chain.states[sampled]) < 1, axis=1)
        anchors = np.where((self.escapes | ended | unmoved)[:, None], chain.states[0], self.ends)
        rays = [
            self._ray(anchor, state) for anchor, state in zip(anchors, chain.states[sampled], strict=True)
        ]
        #: Whether the path or the ray from each sampled state may meet the first condition.
        self.sighted: Mask = np.array([self._meets_first(ray[:-1], ray[1:]).any() for ray in rays])
        self.sighted |= self._meets_first(last, self.ends)

        along = np.concatenate([ray[1:-1] for ray in rays])
        tips = np.array([ray[-1] for ray in rays])
        far_starts = np.concatenate([along[:: 1 + len(along) // _MOST_PATHS], tips])
        far_last, far_ends = flow.follow(far_starts)
        ends = np.concatenate([self.ends, far_ends])
        ended = np.concatenate([ended, flow.ends_between(far_last, far_ends)])
        finite = ends.max(axis=1) <= INFINITY
        #: Whether any path, from near or far, grows without bound.
        self.unbounded = not finite.all()
        # With no drift anywhere the leak shrinks only as a power of the size, and the mean time may be infinite.
        self._adrift = np.allclose(far_ends, far_starts) and far_ends.max() > 1e9 and not self.sighted.any()
        #: Points at which the process would be absorbed.
        self.traps: Floats = ends[finite & (ended | ~flow.rates(ends).any(axis=1))]
        resting = ends[finite & ~ended]
        # Three digits tell wells apart. Adding the signs keeps a count of 0 apart from one of 1e-5.
        _, distinct = np.unique(
            np.round(np.arcsinh(resting), 3) + np.sign(resting), axis=0, return_index=True
        )
        spreads = [(point, flow.spread_at_rest(point)) for point in resting[np.sort(distinct)]]
        self._wells = [(point, spread) for point, spread in spreads if spread is not None][:_MOST_WELLS]
        self.wells: Floats = np.array([point for point, _ in self._wells]).reshape(-1, ends.shape[1])

    def nearest(self, point: Floats) -> int:
        """The nearest state. A species that the point has none of weighs most, since it may be lost for good."""
        return int(np.argmin(self._distances(point)))

    def well_states(self) -> list[int]:
        """The inner states at the bottom of the wells."""
        return sorted({state for state in map(self.nearest, self.wells) if self._chain.inner[state]})

    def towards(self, points: Floats) -> Indices:
        """The frontier states to leave so as to come nearer to these points."""
        seeds = [self._frontier[:0]]
        for point in points:
            distances = self._distances(point)
            covered = np.min(distances[~self._chain.outer])
            seeds.append(self._frontier[distances[self._frontier] < covered])
        return np.unique(np.concatenate(seeds))

    def states_needed(self, tolerance: float) -> float:
        """A rough count of the states that it takes to reach every well and to hold its fluctuations."""
        states = self._chain.states
        radius = max(2.0, np.abs(states - states[0]).max())
        dimension = min(self._flow.counts, math.log(len(states)) / math.log(radius))
        needs = [math.inf if self._adrift and len(states) > _STATES_ADRIFT else 0.0]
        for point, spread in self._wells:
            distance = np.abs(point - states[0]).max()
            needs += [
                states_within(spread, tolerance),
                len(states) * (distance / radius) ** min(dimension, 12),
            ]
        return max(needs)

    def refuse_if_hopeless(self, tolerance: float) -> None:
        """Spare the growth to a limit that is certain to be met."""
        needed, size = self.states_needed(tolerance), self._chain.size
        if needed > limits.FORECAST_MARGIN * limits.MOST_STATES:
            raise limits.TooLargeError(f"more than {limits.MOST_STATES:,} states", size)
        # The cost of elimination grows as the power 3/2 of the states in a plane, and faster in space.
        work = self._chain.work * (needed / size) ** 1.5
        if self._chain.work > 50 * size and work > limits.FORECAST_MARGIN * limits.MOST_ELIMINATION_WORK:
            raise limits.TooLargeError(f"{work:.0e} operations or more", size)

    def _distances(self, point: Floats) -> Floats:
        weights = np.where(point == 0, 1e3, 1.0)
        # The sum of squares would lose a step of 1 beside a distance of 1e9.
        return np.asarray(np.abs(self._chain.states - point) @ weights)

    def _spread_over_frontier(self) -> Indices:
        if not len(self._frontier):
            return self._frontier
        states = self._chain.states[self._frontier]
        evenly = np.linspace(0, len(states) - 1, _SAMPLES).astype(int)
        return self._frontier[np.concatenate([states.argmin(axis=0), states.argmax(axis=0), evenly])]

    def _meets_first(self, before: Floats, after: Floats) -> Mask:
        return self._flow.meets[0](before, after) if self._flow.meets else np.zeros(len(after), bool)

    def _ray(self, anchor: Floats, state: Floats) -> Floats:
        """Points from `state` on, away from `anchor`, until a count is zero or a condition may hold."""
        direction = state - anchor
        falling = direction < -1e-3
        reach = np.min(
            anchor[falling] / -direction[falling], initial=_FARTHEST / (1 + np.abs(direction).max())
        )
        points = anchor + np.append(_RAY[reach > _RAY], [reach] * (1 + (reach <= 1)))[:, None] * direction
        counts = points[:, : self._flow.counts]
        counts[counts < 1e-3] = 0
        ending = np.flatnonzero(self._flow.ends_between(points[:-1], points[1:]))
        return points[: ending[0] + 2] if len(ending) else points
