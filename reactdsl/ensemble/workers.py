"""The interface of what simulates chunks, and its default: this machine's threads."""

from concurrent.futures import Future
from functools import partial
from typing import Protocol

from reactdsl.ensemble.job import Finished, Job, Task
from reactdsl.ensemble.progress import Monitor
from reactdsl.solvers.runs import Runs
from reactdsl.threads import ThreadPool


class Workers(Protocol):
    def capacity(self) -> int:
        """How many chunks may be under way now."""

    def start(self, task: Task, place: Runs | None) -> Future[Finished]:
        """Start a task. Workers that share our memory write its runs straight to `place`."""

    def outcome(self, future: Future[Finished]) -> Finished:
        """The result of a finished task. Raises its failure as one of our own errors."""

    def close(self) -> None: ...


class Threads:
    def __init__(self, job: Job, monitor: Monitor) -> None:
        self._job, self._monitor = job, monitor
        job.simulator.host.compile()
        self._count = min(
            job.settings.threads, -(-job.points * job.settings.runs // job.simulator.host.width)
        )
        self._pool = ThreadPool(self._count) if self._count > 1 else None

    def capacity(self) -> int:
        return self._count + 1 if self._pool else 1

    def start(self, task: Task, place: Runs | None) -> Future[Finished]:
        work = partial(self._job.work, task, partial(self._monitor.report, task.chunk), place)
        if self._pool:
            return self._pool.submit(work)
        done: Future[Finished] = Future()
        done.set_result(work())
        return done

    def outcome(self, future: Future[Finished]) -> Finished:
        return future.result()

    def close(self) -> None:
        """Wait for the running chunks, which cancel themselves once the monitor is closed."""
        if self._pool:
            self._pool.close()
