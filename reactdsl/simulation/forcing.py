"""Cutting time into pieces in which nothing that depends on it jumps, or peaks unseen.

An adaptive solver takes long steps while nothing changes, and would step over a short pulse.
"""

import math

from reactdsl.network.evaluation import Floats
from reactdsl.network.expression import TIME
from reactdsl.network.intervals import NO_SURPRISE, SWITCH, Intervals, upper_end
from reactdsl.network.values import Values

# Where bounds are too loose to settle anything, pieces double up to this fraction of what is left.
_LONGEST_BLIND_PIECE = 1e-4


class Forcing:
    def __init__(self, values: Values) -> None:
        intervals = Intervals(values.network)
        intervals.bounds(values.network.dynamics)
        surprise = intervals.surprise()
        extended = Values(intervals.network(), values.at_start, values.constants)
        self._surprise = extended.function_of_state([surprise])
        self._names = values.network.state
        self._blind = 0.0

    def reach(self, start: float, end: float, state: Floats) -> float:
        """The end of the piece that starts at `start`. A jump gets a piece of its own, one float long."""
        scope = dict(zip(self._names, state, strict=True)) | {TIME.name: start}

        def surprise(until: float) -> float:
            return float(self._surprise(scope | {upper_end(TIME.name): until})[0])

        shortest = max(
            math.nextafter(start, math.inf), start + min(self._blind, _LONGEST_BLIND_PIECE * (end - start))
        )
        early, late = start, end
        while (found := surprise(late)) != NO_SURPRISE and late > shortest:
            middle = (start + late) / 2
            if found == SWITCH and surprise(middle) != SWITCH:
                early = middle
                while early < (middle := (early + late) / 2) < late:
                    early, late = (early, middle) if surprise(middle) == SWITCH else (middle, late)
                middle = early
            late = middle if middle < late else start
        blind = late <= shortest
        self._blind = 2 * (shortest - start) if blind else 0.0
        return min(end, shortest if blind else late)
