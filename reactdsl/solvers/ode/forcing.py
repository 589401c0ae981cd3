"""Cutting time into pieces in which nothing that depends on it jumps, or peaks unseen.

An adaptive solver takes long steps while nothing changes, and would step over a short pulse.
"""

import math
from dataclasses import replace

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import TIME, Symbol, add, apply, names_in
from reactdsl.network.intervals import NO_SURPRISE, SWITCH, Intervals, upper_end
from reactdsl.network.network import Continuous, Definition, Network
from reactdsl.network.values import Values

# Where bounds are too loose to settle anything, pieces double up to this fraction of what is left.
_LONGEST_BLIND_PIECE = 1e-4
# Bounds cost about as much for many pieces as for one, so many are tried together.
_HALVINGS = 0.5 ** np.arange(1, 64)
_PIECES_AHEAD = 255
_TICK = 1e-14


def is_driven(network: Network) -> bool:
    """Whether time, or a variable that runs like a clock, plays a part in the dynamics."""
    ticking = network.with_dependents(_clocks(network))
    return network.is_forced or (
        bool(ticking) and any(ticking.intersection(names_in(part)) for part in network.dynamics)
    )


class Forcing:
    def __init__(self, values: Values) -> None:
        network = values.network
        clocks = _clocks(network)
        intervals = Intervals(_with_clocks_as_time(network, clocks))
        intervals.bounds(network.dynamics)
        surprise = intervals.surprise(net_rates=True)
        extended = Values(intervals.network(), values.at_start, values.constants)
        self._surprise = extended.function_of_state([surprise])
        self._names = [_at_start(name) if name in clocks else name for name in network.state]
        self._blind = 0.0
        ticking = [item for item in network.flowing if item.name in clocks]
        self._readings = [_at_start(item.name) for item in ticking]
        self._speeds = values.function_of_state(item.rate for item in ticking)

    def reach(self, start: float, end: float, state: Floats) -> tuple[float, float]:
        """How far the solver may go from `start`, and its longest step on the way.

        A jump gets a piece of its own, one float long.
        """
        scope = dict(zip(self._names, state, strict=True)) | {_at_start(TIME.name): start}

        def surprises(starts: Floats | float, ends: Floats) -> Floats:
            (found,) = self._surprise(scope | {TIME.name: starts, upper_end(TIME.name): ends})
            return np.broadcast_to(found, ends.shape)

        blind = min(self._blind, _LONGEST_BLIND_PIECE * (end - start))
        # A clock is rounded too, and a shorter piece might not move it past a jump.
        speeds = zip(self._readings, self._speeds(scope), strict=True)
        ticks = [_TICK * (start + abs(scope[reading] / speed)) for reading, speed in speeds if speed]
        shortest = max(math.nextafter(start, math.inf), start + max([blind, *ticks]))
        self._blind, late = 0.0, end
        while late > shortest:
            ends = np.append(late, start + (late - start) * _HALVINGS)
            found = surprises(start, ends)
            for first in np.flatnonzero((found == NO_SURPRISE) & (ends > shortest))[:1]:
                if first == 0:
                    return late, math.inf
                # Pieces that overlap by half: any step of half their length lies within one of them.
                step = (ends[first] - start) / 2
                marks = np.minimum(start + step * np.arange(_PIECES_AHEAD + 2), end)
                calm = _leading_calm(surprises(marks[:-2], marks[2:]))
                if calm > 3:
                    return float(marks[calm + 1]), float(step)
                early, late = float(ends[first]), float(ends[first - 1])
                while found[first - 1] == SWITCH and math.nextafter(early, math.inf) < late:
                    marks = np.linspace(early, late, _PIECES_AHEAD + 2)
                    calm = _leading_calm(surprises(start, marks[1:-1]))
                    early, late = float(marks[calm]), float(marks[calm + 1])
                return early, math.inf
            late = float(ends[-1])
        self._blind = 2 * (shortest - start)
        return min(end, shortest), math.inf


def _leading_calm(surprises: Floats) -> int:
    return int(np.argmin(np.append(surprises == NO_SURPRISE, False)))


def _at_start(name: str) -> str:
    return f"$start.{name}"


def _clocks(network: Network) -> set[str]:
    """The variables whose rates only events can change. A solver strides over them as it does over time."""
    if not network.flowing:
        return set()
    moving = network.with_dependents(
        [TIME.name, *network.variables, *(item.name for item in network.flowing)]
    )
    return {item.name for item in network.flowing if moving.isdisjoint(names_in(item.rate))}


def _with_clocks_as_time(network: Network, clocks: set[str]) -> Network:
    if not clocks:
        return network
    elapsed = add([TIME, apply("neg", Symbol(_at_start(TIME.name)))])
    readings = [
        Definition(item.name, add([Symbol(_at_start(item.name)), apply("*", item.rate, elapsed)]))
        for item in network.flowing
        if item.name in clocks
    ]
    events = [
        replace(event, assignments=tuple(pair for pair in event.assignments if pair[0] not in clocks))
        for event in network.events
    ]
    others = [item for item in network.continuous if item.name not in clocks]
    starts = [Continuous(_at_start(name)) for name in [TIME.name, *sorted(clocks)]]
    definitions = (*network.definitions, *readings)
    return replace(network, continuous=(*others, *starts), definitions=definitions, events=tuple(events))
