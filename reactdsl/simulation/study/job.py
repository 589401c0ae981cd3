"""A whole simulation, and the work on one chunk of it. The same code runs in a thread and on a cluster."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

from reactdsl.network.expression import Symbol
from reactdsl.simulation.runs import Observer, Runs, allocate_runs, statuses, storage_order
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.simulator import Points, Simulator, make_simulator
from reactdsl.simulation.study.chunks import Chunk, first_chunk
from reactdsl.simulation.summary import Branch, Tree, branches_of, stacked
from reactdsl.simulation.sweep import Variation

# Paths that are only summarised are made this many bytes at a time, to stay in the processor's cache.
_BATCH_BYTES = 2**22
_PART_BYTES = 2**24
_ENDING_BYTES = 64

# What a chunk adds to the result.
Part: TypeAlias = Runs | list[Branch]
# Is told now and then how many of a chunk's runs are done, and raises to give the chunk up.
Report: TypeAlias = Callable[[float], None]


class Finished(NamedTuple):
    chunk: Chunk
    part: Part
    seconds: float


@dataclass(frozen=True)
class Job:
    variation: Variation
    settings: Settings
    points: int

    @cached_property
    def simulator(self) -> Simulator:
        return make_simulator(self.variation, self.settings, self.points)

    @cached_property
    def run_bytes(self) -> int:
        return 8 * len(storage_order(self.variation.base.network)) * len(self.settings.times) + _ENDING_BYTES

    @property
    def most_runs(self) -> int:
        """In one chunk, so that its part is small enough to send, and to hold for each worker."""
        fitting = max(1, _PART_BYTES // self.run_bytes)
        if not self.settings.summarised:
            return fitting
        # A point's summary has a branch for each binary digit of its runs, as large as about four runs.
        return self.settings.runs * max(1, fitting // (4 * self.settings.runs.bit_count()))

    def work(self, chunk: Chunk, points: Points, report: Report, into: Runs | None = None) -> Finished:
        """`points` are the chunk's own. Runs that are kept are written `into` those given, if any are."""
        started = time.perf_counter()
        if self.settings.summarised:
            return Finished(chunk, self._summarise(chunk, points, report), time.perf_counter() - started)
        part = into or self._allocate(chunk)
        for done in self._fill(points, chunk.first_run, part):
            report(done)
        return Finished(chunk, part, time.perf_counter() - started)

    def _summarise(self, chunk: Chunk, points: Points, report: Report) -> list[Branch]:
        times, kinds = self.settings.times, len(statuses(self.variation.base.network))
        size = max(self.simulator.width, 1 << max(1, _BATCH_BYTES // self.run_bytes).bit_length() - 1)
        start, stop = chunk.span(self.settings.runs)
        trees: dict[int, Tree] = {}
        position = start
        while position < stop:
            end = min(stop, position + size - position % self.settings.runs % size)
            batch = first_chunk(position, end, self.settings.runs)
            first = batch.first_point - chunk.first_point
            runs = self._allocate(batch)
            for done in self._fill(points.part(first, first + batch.points), batch.first_run, runs):
                report(position - start + done)
            trees.setdefault(first, Tree()).add(
                branches_of(runs, batch.points, batch.first_run, times, kinds)
            )
            position += batch.size
            report(position - start)
        return [stacked(alike) for alike in zip(*(tree.branches() for tree in trees.values()), strict=True)]

    def _allocate(self, chunk: Chunk) -> Runs:
        return allocate_runs(self.variation.base.network, chunk.size, len(self.settings.times))

    def _fill(self, points: Points, first_run: int, runs: Runs) -> Iterator[float]:
        yield from self.simulator.fill(points, first_run, runs)
        if self._common_observer:
            self._common_observer.complete(runs)
            return
        for point, its_runs in zip(points.values, runs.split(len(points.values)), strict=True):
            Observer(self.simulator.values_at(point), self.settings).complete(its_runs)

    @cached_property
    def _common_observer(self) -> Observer | None:
        """One for all points, unless an output uses a value that differs between them."""
        base = self.simulator.values
        derived = storage_order(base.network)[len(base.network.state) :]
        used = base.network.names_behind(map(Symbol, derived))
        differs = any(name in base.constants for name in used & self.variation.affected)
        return None if differs else Observer(base, self.settings)
