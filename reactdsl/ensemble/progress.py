"""How far a job has come, shown on standard error, and the signal that cancels its threads."""

import sys
import threading
import time
from collections.abc import Hashable
from concurrent.futures import CancelledError
from typing import Any

# A job that is over sooner needs no bar, nor the time it takes to import one.
_QUIET_SECONDS = 0.4


class Monitor:
    """Counts finished runs from any thread, and draws the progress bar."""

    def __init__(self, runs: int, show: bool | None, finished: int = 0, noun: str = "run") -> None:
        self._runs, self._noun = runs, noun
        self._show = show if show is not None else sys.stderr is not None and sys.stderr.isatty()
        self._show_from = time.monotonic() + (0 if show else _QUIET_SECONDS)
        self._finished = finished
        self._under_way: dict[Hashable, float] = {}
        self._bar: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def report(self, chunk: Hashable, done: float) -> None:
        """Note how many runs of a chunk are done. Raises once the job is cancelled."""
        with self._lock:
            if self._closed:
                raise CancelledError
            self._under_way[chunk] = done
            self._draw()

    def finish(self, chunk: Hashable, runs: int) -> None:
        with self._lock:
            self._under_way.pop(chunk, None)
            self._finished += runs
            self._draw()

    def refresh(self) -> None:
        with self._lock:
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
            self._bar = _start_bar(self._runs, self._noun)
        self._bar.update(self._bar.task_ids[0], completed=self._finished + sum(self._under_way.values()))


def _start_bar(runs: int, noun: str) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    bar.add_task(f"{runs:,} {noun}{'s' * (runs != 1)}", total=runs)
    bar.start()
    return bar
