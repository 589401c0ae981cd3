"""Putting a result together from the results of chunks, in whatever order they come."""

import numpy as np

from reactdsl.ensemble.chunks import Chunk
from reactdsl.ensemble.job import ChunkResult, Job
from reactdsl.ensemble.summary import PER_RUN, Summary, Tree
from reactdsl.memory import room_for
from reactdsl.solvers.runs import Runs, allocate_runs, statuses, storage_order

# The dataset adds standard errors to a summary, and a fraction with its interval for each count.
_ARRAYS_PER_QUANTITY, _ARRAYS_PER_COUNT = 3, 4


class RunCollector:
    """Holds every run."""

    def __init__(self, job: Job) -> None:
        self._runs_each = job.settings.runs
        network, times = job.variation.base.network, len(job.settings.times)
        self.result = allocate_runs(network, job.points * self._runs_each, times)

    def place_for(self, chunk: Chunk) -> Runs:
        return self.result.part(*chunk.span(self._runs_each))

    def add(self, chunk: Chunk, part: ChunkResult) -> None:
        assert isinstance(part, Runs)
        # A thread has written its part in place.
        if part is not self.result and not np.may_share_memory(part.endings, self.result.endings):
            place = self.place_for(chunk)
            place.paths[:], place.endings[:] = part.paths, part.endings


class SummaryCollector:
    """Holds the statistics of each point, and merges those of the points that are under way."""

    def __init__(self, job: Job) -> None:
        network, times, points = job.variation.base.network, len(job.settings.times), job.points
        quantities, kinds = len(storage_order(network)) * times + PER_RUN, len(statuses(network))
        needed = 8 * points * (_ARRAYS_PER_QUANTITY * quantities + _ARRAYS_PER_COUNT * kinds * times)
        advice = (
            "keep only the outcomes (--outcomes, keep='outcomes'), or ask for fewer points or output times"
        )
        with room_for(needed, advice):
            mean, deviation = np.empty((2, points, quantities))
            self.result = Summary(mean, deviation, np.empty((points, kinds, times), np.int64))
        self._runs_each = job.settings.runs
        self._under_way: dict[int, Tree] = {}

    def place_for(self, chunk: Chunk) -> None:
        return None

    def add(self, chunk: Chunk, part: ChunkResult) -> None:
        assert isinstance(part, list)
        tree = self._under_way.setdefault(chunk.first_point, Tree())
        tree.add(part)
        if tree.runs == self._runs_each:
            del self._under_way[chunk.first_point]
            for whole, piece in zip(self.result, tree.summary(), strict=True):
                whole[chunk.first_point : chunk.first_point + chunk.points] = piece
