"""Cutting time into pieces in which nothing that depends on it jumps, or peaks unseen.

An adaptive solver takes long steps while nothing changes, and would step over a short pulse.
"""

import math

import numpy as np

from reactdsl.network.evaluation import Floats
from reactdsl.network.expression import TIME
from reactdsl.network.intervals import NO_SURPRISE, SWITCH, Intervals, upper_end
from reactdsl.network.values import Values

# Where bounds are too loose to settle anything, pieces double up to this fraction of what is left.
_LONGEST_BLIND_PIECE = 1e-4
# Bounds cost about as much for many pieces as for one, so many are tried together.
_HALVINGS = 0.5 ** np.arange(1, 64)
_PIECES_AHEAD = 255


class Forcing:
    def __init__(self, values: Values) -> None:
        intervals = Intervals(values.network)
        intervals.bounds(values.network.dynamics)
        surprise = intervals.surprise(net_rates=True)
        extended = Values(intervals.network(), values.at_start, values.constants)
        self._surprise = extended.function_of_state([surprise])
        self._names = values.network.state
        self._blind = 0.0

    def reach(self, start: float, end: float, state: Floats) -> tuple[float, float]:
        """How far the solver may go from `start`, and its longest step on the way.

        A jump gets a piece of its own, one float long.
        """
        scope = dict(zip(self._names, state, strict=True))

        def surprises(starts: Floats | float, ends: Floats) -> Floats:
            (found,) = self._surprise(scope | {TIME.name: starts, upper_end(TIME.name): ends})
            return np.broadcast_to(found, ends.shape)

        blind = min(self._blind, _LONGEST_BLIND_PIECE * (end - start))
        shortest = max(math.nextafter(start, math.inf), start + blind)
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
