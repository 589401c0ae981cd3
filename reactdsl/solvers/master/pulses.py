"""Keeping steps in time short enough that no pulse of a rate falls between their samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import TIME
from reactdsl.network.intervals import HIDDEN_PEAK, NO_SURPRISE, Intervals, upper_end
from reactdsl.solvers.master.process import Process

# A switch is located to this share of the step that met it.
_RESOLUTION = 1e-13


class PulseFinder:
    def __init__(self, process: Process) -> None:
        intervals = Intervals(process.network)
        intervals.bounds(reaction.rate for _, reaction in process.timed_reactions)
        surprise = intervals.surprise()
        self._names = process.network.state
        self._evaluate = replace(process.values, network=intervals.network()).function_of_state([surprise])

    def clear_until(self, states: Floats, start: float, end: float) -> float:
        """`end`, or an earlier time up to which every rate is smooth. Only a tiny step crosses a switch."""
        clear, unclear = start, end
        surprise = self._surprise(states, start, end)
        if surprise == NO_SURPRISE:
            return end
        while unclear - clear > max(_RESOLUTION * (end - start), 4 * math.ulp(unclear)):
            middle = (clear + unclear) / 2
            found = self._surprise(states, start, middle)
            if found != NO_SURPRISE:
                unclear, surprise = middle, found
            elif surprise == HIDDEN_PEAK:
                return middle
            else:
                clear = middle
        return clear if clear > start else unclear

    def _surprise(self, states: Floats, start: float, end: float) -> int:
        scope: dict[str, Any] = dict(zip(self._names, states.T, strict=True))
        # The ends themselves are not sampled.
        scope[TIME.name], scope[upper_end(TIME.name)] = np.nextafter([start, end], [end, start])
        return int(np.max(self._evaluate(scope)[0]))
