"""A growing set of reachable states: the truncation on which the master equation is solved.

It has no preset shape. It holds only states that reactions reach, so conservation laws shrink it by
themselves, and it grows from those parts of its frontier where probability leaks out.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.compiled import Indices, Mask, call
from reactdsl.solvers.master.process import ImpossibleRateError, Process
from reactdsl.solvers.master.runtime.layout import FAULTY, FRONTIER, INNER, NOWHERE, SEARCH

_FIRST_CAPACITY = 1024
# The search returns after about this many instructions, for Ctrl-C.
_SLICE_INSTRUCTIONS = 20_000_000
# A growth adds this share of the states, or less if only part of the frontier leaks.
_GROWTH, _LEAST_GROWTH = 0.7, 0.2
_FEWEST_ADDED = 64


class Space:
    """States are numbered in the order found, from the distinct ones that it is made with."""

    def __init__(self, process: Process, states: Floats) -> None:
        self.process = process
        channels, width = process.jumps.shape
        self._most = limits.most_states(width, channels)
        self._job = job = np.zeros((), SEARCH)
        job["width"], job["channels"], job["size"] = width, channels, len(states)
        job["instructions"], job["terms"] = len(process.program.instructions), len(process.terms)
        job["ending_register"] = process.ending_register
        # Adding zero turns -0.0 into 0.0, so that equal states have equal bits.
        self._states: Floats = states + 0.0
        self._rates: Floats = np.zeros((0, channels))
        self._targets = np.zeros((0, channels), np.int32)
        self._kinds = self._queue = self._queued = np.zeros(0, np.int32)
        self._reserve(max(_FIRST_CAPACITY, 2 * len(states)) + channels)
        self._search()

    def __len__(self) -> int:
        return int(self._job["size"])

    @property
    def states(self) -> Floats:
        return self._states[: len(self)]

    @property
    def kinds(self) -> Indices:
        return self._kinds[: len(self)]

    @property
    def outer(self) -> Mask:
        """The states whose probability has leaked out of the truncation."""
        return self.kinds < INNER

    def transitions(self) -> tuple[Indices, Indices, Indices, Floats]:
        """The source, channel, target and rate of every jump out of an inner state, in order of source."""
        sources, channels = np.nonzero(self._targets[: len(self)] != NOWHERE)
        return sources, channels, self._targets[sources, channels], self._rates[sources, channels]

    def check_faults(self, excess: Floats, time: float | None = None) -> None:
        """A state with an impossible propensity is an error only if enough probability gets there."""
        faulty = np.where(self.kinds[: len(excess)] == FAULTY, excess, 0.0)
        if faulty.sum() > 0.5:
            raise ImpossibleRateError(self.states[np.argmax(faulty)], time)

    def grow_where(self, excess: Floats, time: float | None = None) -> None:
        """Grow where probability leaks. `excess` is each state's leak as a multiple of all that may leak."""
        self.check_faults(excess, time)
        frontier = np.flatnonzero(self.kinds == FRONTIER)
        leaking = frontier[excess[frontier] * len(frontier) > 0.01]
        share = len(leaking) / max(1, len(frontier))
        self.grow(leaking if len(leaking) else frontier, len(self) * max(_LEAST_GROWTH, _GROWTH * share))

    def grow(self, seeds: Indices, count: float) -> None:
        """Leave these frontier states, and about `count` more beyond them, the nearest first."""
        job = self._job
        self._queued[:] = 0
        self._queued[seeds], self._queue[: len(seeds)] = 1, seeds
        job["head"], job["tail"] = 0, len(seeds)
        remaining = len(seeds) + max(_FEWEST_ADDED, math.ceil(count))
        at_once = 1 + _SLICE_INSTRUCTIONS // (100 + int(job["instructions"] + job["width"] * job["channels"]))
        size = len(self)
        while remaining and job["head"] < job["tail"]:
            if len(self) + job["channels"] >= job["capacity"]:
                if job["capacity"] >= self._most:
                    # What has been added may be enough. If not, the next growth ends here at once.
                    if len(self) > size:
                        return
                    raise limits.TooLargeError(f"more than {self._most:,} states", len(self))
                self._reserve(min(self._most, 2 * int(job["capacity"])))
            job["budget"] = budget = min(remaining, at_once)
            self._search()
            remaining -= budget - int(job["budget"])

    def _reserve(self, capacity: int) -> None:
        self._states, self._rates = _extended(self._states, capacity, 0), _extended(self._rates, capacity, 0)
        self._targets = _extended(self._targets, capacity, NOWHERE)
        self._kinds, self._queue, self._queued = (
            _extended(array, capacity, 0) for array in (self._kinds, self._queue, self._queued)
        )
        self._table = np.full(2 << (capacity - 1).bit_length(), NOWHERE, np.int32)
        self._job["capacity"], self._job["slots"], self._job["hashed"] = capacity, len(self._table), 0

    def _search(self) -> None:
        process = self.process
        model = process.program.instructions, process.program.registers, process.terms, process.jumps
        found = self._states, self._rates, self._targets, self._kinds
        call("search.search", self._job, *model, *found, self._table, self._queue, self._queued)


def _extended(array: NDArray[Any], rows: int, filler: int) -> NDArray[Any]:
    longer = np.full((rows, *array.shape[1:]), filler, array.dtype)
    longer[: len(array)] = array
    return longer
