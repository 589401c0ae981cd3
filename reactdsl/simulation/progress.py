"""How far a job has come, shown on standard error, and the signal for its threads to give up."""

import sys
import threading
import time
from concurrent.futures import CancelledError
from typing import Any

# A job that is over sooner needs no bar, nor the time it takes to import one.
_QUIET_SECONDS = 0.4


class Monitor:
    def __init__(self, runs: int, show: bool | None) -> None:
        self._runs = runs
        self._show = show if show is not None else sys.stderr is not None and sys.stderr.isatty()
        self._show_from = time.monotonic() + (0 if show else _QUIET_SECONDS)
        self._finished = 0
        self._under_way: dict[int, float] = {}
        self._bar: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def report(self, first_run: int, done: float) -> None:
        """Note the progress of the chunk that starts at `first_run`. Raises once the job is given up."""
        with self._lock:
            if self._closed:
                raise CancelledError
            self._under_way[first_run] = done
            self._draw()

    def finish(self, first_run: int, runs: int) -> None:
        with self._lock:
            self._under_way.pop(first_run, None)
            self._finished += runs
            self._draw()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._bar:
                self._bar.stop()

    def _draw(self) -> None:
        if self._closed or not self._show or time.monotonic() < self._show_from:
            return
        if self._bar is None:
            self._bar = _start_bar(self._runs)
        self._bar.update(self._bar.task_ids[0], completed=self._finished + sum(self._under_way.values()))


def _start_bar(runs: int) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    bar.add_task(f"{runs:,} run{'s' * (runs != 1)}", total=runs)
    bar.start()
    return bar
