"""A Dask scheduler and workers as processes on loopback, each in a folder of its own."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import Client

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Processes:
    def __init__(self, folder):
        self._folder, self.started = Path(folder), []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", self._folder / "at.json")
        while not (self._folder / "at.json").exists() or not (self._folder / "at.json").read_text().endswith(
            "}"
        ):
            assert self.scheduler.poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        self.address = json.loads((self._folder / "at.json").read_text())["address"]

    def add_worker(self, *options):
        return self._start(
            "worker", self.address, "--nthreads", "1", "--no-nanny", "--death-timeout", "30", *options
        )

    def _start(self, *arguments):
        own = tempfile.mkdtemp(dir=self._folder)
        with open(Path(own, "log"), "w") as log:
            command = [sys.executable, "-m", "dask", *map(str, arguments), *_LOCAL]
            self.started.append(subprocess.Popen(command, cwd=own, stdout=log, stderr=log))
        return self.started[-1]


@contextlib.contextmanager
def cluster(workers):
    """Yields the processes, and a client once the workers are there."""
    with tempfile.TemporaryDirectory() as folder:
        processes = Processes(folder)
        try:
            for _ in range(workers):
                processes.add_worker()
            with Client(processes.address, set_as_default=False) as client:
                if workers:
                    client.wait_for_workers(workers, timeout=120)
                yield processes, client
        finally:
            for process in processes.started:
                process.kill()
                process.wait()
