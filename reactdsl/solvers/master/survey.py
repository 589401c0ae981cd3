"""What lies beyond a truncation, as far as the mean field shows.

A tiny leak is no proof in the long run: past a barrier there may be a well that holds the process far longer
than anything seen so far. So rays are cast outwards through the frontier, and the flow is followed from
points along them.
"""

import math

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.compiled import Indices, Mask
from reactdsl.solvers.master.flow import INFINITY, Flow
from reactdsl.solvers.master.runtime.layout import FRONTIER

_SAMPLES = 12
_RAY = 1.5 ** np.arange(68)
_FARTHEST = INFINITY / 1000
_MOST_PATHS = 240
_MOST_WELLS = 24
# A truncation below both of these is cheaper to grow than to forecast.
_COSTLY_STATES, _COSTLY_WORK = 20_000, 5e7
_STATES_ADRIFT = 200_000


class Survey:
    """Paths from a sample of the frontier, and from rays beyond it. `leak` weighs the frontier's states.

    Attributes:
        ends: Where the path from each sampled state ends.
        typical: Whether much of the leak is like that state.
        escapes: Whether its path runs off to infinity.
        has_lost_all_it_will: Whether it already lacks every species that the end of its path lacks.
        sighted: Whether its path or its ray may meet the process's first condition.
        unbounded: Whether any path, from near or far, runs off to infinity.
        wells: The attracting points at which paths end.
        traps: Some points at which the process would be absorbed.
    """

    def __init__(self, flow: Flow, chain: Chain, leak: Floats) -> None:
        self._flow, self._chain = flow, chain
        self._frontier = np.flatnonzero(chain.kinds == FRONTIER)
        leak = leak if leak.any() else chain.outer.astype(float)
        typical = np.searchsorted(np.cumsum(leak), (np.arange(_SAMPLES) + 0.5) / _SAMPLES * leak.sum())
        sampled = np.union1d(typical, self._spread_over_frontier())
        states = chain.states[sampled]
        last, self.ends = flow.follow(states)
        self.typical: Mask = np.isin(sampled, typical)
        self.escapes: Mask = self.ends.max(axis=1) > INFINITY
        self.has_lost_all_it_will: Mask = np.all((self.ends > 0) | (states <= 0), axis=1)

        ended = flow.ends_between(last, self.ends)
        aimless = self.escapes | ended | np.all(np.abs(self.ends - states) < 1, axis=1)
        rays = list(map(self._ray, np.where(aimless[:, None], chain.states[0], self.ends), states))
        self.sighted: Mask = self._meets_first(last, self.ends)
        self.sighted |= np.array([self._meets_first(ray[:-1], ray[1:]).any() for ray in rays])
        self._look_along(rays, ended)

    def _look_along(self, rays: list[Floats], ended: Mask) -> None:
        flow, along = self._flow, np.concatenate([ray[1:-1] for ray in rays])
        tips = np.array([ray[-1] for ray in rays])
        blocked = flow.ends_between(np.array([ray[-2] for ray in rays]), tips)
        starts = np.concatenate([along[:: 1 + len(along) // _MOST_PATHS], tips[~blocked]])
        last, far = flow.follow(starts)
        ends = np.concatenate([self.ends, far, tips[blocked]])
        ended = np.concatenate([ended, flow.ends_between(last, far), blocked[blocked]])
        finite = ends.max(axis=1) <= INFINITY
        self.unbounded = not finite.all()
        # With no drift anywhere, the leak shrinks only as a power of the size: the mean time may be infinite.
        self._adrift = np.allclose(far, starts) and far.max(initial=0) > 1e9 and not self.sighted.any()
        self.traps = _distinct(ends[finite & (ended | ~flow.rates(ends).any(axis=1))])[:_MOST_WELLS]
        spreads = [(point, flow.spread_at_rest(point)) for point in _distinct(ends[finite & ~ended])]
        self._wells = [(point, spread) for point, spread in spreads if spread is not None][:_MOST_WELLS]
        self.wells: Floats = np.array([point for point, _ in self._wells]).reshape(-1, ends.shape[1])

    def nearest(self, point: Floats) -> int:
        """The nearest state. A species that the point lacks weighs most, since it may be lost for good."""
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

    def states_needed(self, tolerance: float, reach_ends: bool = False) -> float:
        """A rough count of the states that it takes to reach every well and to hold its fluctuations.

        With `reach_ends`, also to follow the leak to where its paths end.
        """
        if self._adrift and self._chain.size > _STATES_ADRIFT:
            return math.inf
        states = self._chain.states
        radius = max(2.0, np.abs(states - states[0]).max())
        dimension = min(self._flow.counts, math.log(len(states)) / math.log(radius), 12)
        goals = np.vstack([self.wells, self.ends[self.typical & reach_ends]])
        to_reach = len(states) * (np.abs(goals - states[0]).max(initial=0) / radius) ** dimension
        return max(
            [float(to_reach), *(self._flow.states_within(spread, tolerance) for _, spread in self._wells)]
        )

    def refuse_if_hopeless(self, needed: float) -> None:
        """Spare the growth to a limit that is certain to be met."""
        size = self._chain.size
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
        return self._frontier.take([*states.argmin(axis=0), *states.argmax(axis=0), *evenly])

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


def is_costly(chain: Chain) -> bool:
    return chain.size >= _COSTLY_STATES or chain.work >= _COSTLY_WORK


def _distinct(points: Floats) -> Floats:
    # Three digits tell points apart. Adding the signs keeps a count of 0 apart from one of 1e-5.
    _, first = np.unique(np.round(np.arcsinh(points), 3) + np.sign(points), axis=0, return_index=True)
    return points[np.sort(first)]
