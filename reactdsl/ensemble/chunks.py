"""Cutting a job into chunks that each take about as long as is wanted.

A job's runs are numbered through, point after point. No result depends on where the cuts are, so the clock
may choose them.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# A chunk takes a second, or this fraction of the time that the job has run, up to a minute. So a long job
# puts little load on a scheduler and a disk, and an interruption still loses little.
_SHORTEST, _FRACTION_OF_JOB, _LONGEST = 1.0, 0.01, 60.0
# Dispatching a chunk takes a scheduler about this long, so more workers need longer chunks.
_DISPATCH_SECONDS = 0.005
# Lanes idle while the last runs of a chunk end, so each should get several runs.
_RUNS_PER_LANE = 16
_GROWTH = 8
# A chunk may take this many times as long as was expected, and this many seconds more.
_OVERRUN, _GRACE = 2.0, 0.1


class Chunk(NamedTuple):
    """The same runs at some consecutive points: all runs, if there is more than one point."""

    first_point: int
    points: int
    first_run: int
    runs: int

    @property
    def size(self) -> int:
        return self.points * self.runs

    def span(self, runs_each: int) -> tuple[int, int]:
        """Its start and end in the numbering of all the job's runs."""
        start = self.first_point * runs_each + self.first_run
        return start, start + self.size


def first_chunk(start: int, stop: int, runs_each: int) -> Chunk:
    """The longest chunk that begins this span of a job's runs."""
    point, run = divmod(start, runs_each)
    if run == 0 and stop - start >= runs_each:
        return Chunk(point, (stop - start) // runs_each, 0, runs_each)
    return Chunk(point, 1, run, min(stop - start, runs_each - run))


def chunks_of(start: int, stop: int, runs_each: int) -> Iterator[Chunk]:
    """The fewest chunks that cover this span."""
    while start < stop:
        chunk = first_chunk(start, stop, runs_each)
        yield chunk
        start += chunk.size


class Chunker:
    """Cuts the runs that remain into chunks, sized by the speed of those that have finished."""

    def __init__(self, points: int, runs_each: int, done: Iterable[Chunk], width: int, most: int) -> None:
        """Leaves out the chunks that are `done`. `width` runs advance at once, and `most` fit in a chunk."""
        edges = [0, *sorted(edge for chunk in done for edge in chunk.span(runs_each)), points * runs_each]
        self._gaps = deque(
            (start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop
        )
        self.remaining = sum(stop - start for start, stop in self._gaps)
        self._runs_each, self._width, self._most = runs_each, width, most
        self._started = time.monotonic()
        self._runs_per_second, self._largest = 0.0, 0

    def learn(self, chunk: Chunk, made: int, seconds: float) -> None:
        """Note that a chunk has ended after its first `made` runs. The rest are cut again."""
        if made < chunk.size:
            start, stop = chunk.span(self._runs_each)
            self._gaps.appendleft((start + made, stop))
            self.remaining += chunk.size - made
        self._largest = max(self._largest, made)
        # The short chunk at the end of a point says little about speed.
        if 2 * chunk.size > self._width or not self._runs_per_second:
            self._runs_per_second = made / max(seconds, 1e-6)

    def time_limit(self, chunk: Chunk) -> float:
        """The seconds after which a chunk should start no more runs."""
        return _GRACE + (_OVERRUN * chunk.size / self._runs_per_second if self._runs_per_second else 0.0)

    def cut(self, workers: int) -> Chunk:
        start, stop = self._gaps.popleft()
        size = self._size(workers)
        # A point's last few runs go with those before, and do not leave lanes idle on their own.
        point_end = start - start % self._runs_each + self._runs_each
        end = point_end if start + size < point_end <= start + size + size // 4 else start + size
        chunk = first_chunk(start, min(stop, end), self._runs_each)
        if start + chunk.size < stop:
            self._gaps.appendleft((start + chunk.size, stop))
        self.remaining -= chunk.size
        return chunk

    def _size(self, workers: int) -> int:
        speed, width = self._runs_per_second, self._width
        elapsed = time.monotonic() - self._started
        seconds = min(max(_SHORTEST, _FRACTION_OF_JOB * elapsed, _DISPATCH_SECONDS * workers), _LONGEST)
        wanted = max(speed * seconds, min(_RUNS_PER_LANE * width, speed * _LONGEST) if width > 2 else 0)
        if workers > 1:
            # Chunks shrink towards the end, so that all workers finish together.
            wanted = min(
                wanted, max(self.remaining / (2 * workers), speed * _DISPATCH_SECONDS * max(4, workers / 4))
            )
        return width * max(1, math.ceil(min(wanted, _GROWTH * self._largest, self._most) / width))
