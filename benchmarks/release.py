"""Timing a simulation here and in release 0.1.0, each in a process of its own.

REACTDSL_RELEASE names a checkout of the release. Without it, the release is taken from this repository.
"""

import contextlib
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

_COMMIT = "333bcb1"
_ROOT = Path(__file__).parents[1]
_WORKER = """
import functools, json, sys, time, reactdsl

@functools.cache
def model(source):
    return reactdsl.parse(source) if "\\n" in source else reactdsl.load(source)

for line in sys.stdin:
    source, options = json.loads(line)
    simulate, started = model(source).simulate, time.process_time()
    result = simulate(seed=1, threads=1, progress=False, **options)
    print(time.process_time() - started, result["n_events"].mean().item(), flush=True)
"""


class Timing(NamedTuple):
    # Processor time, so that other load on the machine matters little.
    seconds: float
    events_each: float


# From a model's text (of more than one line), name or path, and the arguments of `simulate`.
Timer: TypeAlias = Callable[[str, Mapping[str, Any]], Timing]


@contextlib.contextmanager
def timers() -> Iterator[tuple[Timer, Timer]]:
    """For the release, and for this checkout."""
    with release_folder() as folder, _timer(folder) as released, _timer(_ROOT) as present:
        yield released, present


@contextlib.contextmanager
def release_folder() -> Iterator[Path]:
    if given := os.environ.get("REACTDSL_RELEASE"):
        yield Path(given)
        return
    command = ["git", "archive", _COMMIT]
    archive = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


@contextlib.contextmanager
def _timer(folder: Path) -> Iterator[Timer]:
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True) as worker:

        def timer(source: str, options: Mapping[str, Any]) -> Timing:
            print(json.dumps([source, options]), file=worker.stdin, flush=True)
            return Timing(*map(float, worker.stdout.readline().split()))

        yield timer
