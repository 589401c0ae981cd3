"""Dividing an ensemble into chunks of runs, and working through them on threads."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import reduce
from typing import TypeVar

from reactdsl.network.values import Values
from reactdsl.simulation.progress import Monitor
from reactdsl.simulation.runs import Observer, Runs, allocate_runs, storage_order
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.stochastic import Simulator
from reactdsl.simulation.summary import Summary, summarise
from reactdsl.threads import wait_for

# Enough chunks to share among cores. More would leave lanes idle more often, as each chunk drains.
_CHUNKS = 64
_CHUNK_BYTES = 2**22
_QUEUED_PER_THREAD = 4

_Result = TypeVar("_Result")


def chunk_size(runs: int, run_bytes: int, width: int) -> int:
    """It does not depend on the thread count, so neither does the rounding in a summary."""
    wanted = min(-(-runs // _CHUNKS), max(1, _CHUNK_BYTES // max(1, run_bytes)))
    return -(-wanted // width) * width


class Ensemble:
    def __init__(self, simulator: Simulator, values: Values, settings: Settings) -> None:
        self._simulator = simulator
        self._network = values.network
        self._settings = settings
        self._observer = Observer(values, settings.times, settings.keep == "final")
        self._monitor = Monitor(settings.runs, settings.progress)
        run_bytes = 8 * len(storage_order(values.network)) * len(settings.times)
        self._chunk = chunk_size(settings.runs, run_bytes, simulator.width)

    def all_runs(self) -> Runs:
        runs = allocate_runs(self._network, self._settings.runs, len(self._settings.times))
        deque(self._in_order(lambda start, stop: self._fill(start, runs.part(start, stop))), maxlen=0)
        return runs

    def summary(self) -> Summary:
        def summarise_chunk(start: int, stop: int) -> Summary:
            return summarise(
                self._fill(start, allocate_runs(self._network, stop - start, len(self._settings.times)))
            )

        return reduce(Summary.merged, self._in_order(summarise_chunk))

    def _fill(self, start: int, runs: Runs) -> Runs:
        self._monitor.report(start, 0.0)
        for done in self._simulator.fill(start, runs):
            self._monitor.report(start, done)
        self._observer.complete(runs)
        self._monitor.finish(start, len(runs.endings))
        return runs

    def _in_order(self, work: Callable[[int, int], _Result]) -> Iterator[_Result]:
        runs = self._settings.runs
        starts = range(0, runs, self._chunk)
        threads = min(self._settings.threads, len(starts))
        pool = ThreadPoolExecutor(threads, "reactdsl") if threads > 1 else None
        queue: deque[Future[_Result]] = deque()
        try:
            for start in starts:
                stop = min(start + self._chunk, runs)
                if pool is None:
                    yield work(start, stop)
                    continue
                queue.append(pool.submit(work, start, stop))
                if len(queue) > _QUEUED_PER_THREAD * threads:
                    yield wait_for(queue.popleft())
            while queue:
                yield wait_for(queue.popleft())
        finally:
            self._monitor.close()
            if pool:
                pool.shutdown(cancel_futures=True)
