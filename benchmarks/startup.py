"""Whole commands, from the start of the process to its end."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.report import Row, time_in_turn

_MAIN_JOB = "simulate competition --runs 10000 --plot out.png"
# The command, whether the kernel cache starts empty, and the seconds allowed.
_CASES = [
    ("--help", False, 0.3),
    ("simulate competition", True, 6),
    (_MAIN_JOB, True, 6),
    ("simulate competition", False, 2),
    ("simulate competition --runs 100 --plot out.png", False, 2),
    (_MAIN_JOB, False, 2),
]


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        commands = {str(case): partial(_run, folder, *case[:2]) for case in _CASES}
        # The first round fills the caches of Python, matplotlib and reactdsl.
        seconds = time_in_turn(commands, 6)
    for (command, cold, target), times in zip(_CASES, seconds.values(), strict=True):
        took = median(times[1:])
        cells = {"Command": f"`reactdsl {command}`", "Cache": "empty" if cold else "filled"}
        yield Row(cells | {"Time": f"{took:.2f} s", "Target": f"{target} s"}, took <= target)


def _run(folder: str, command: str, cold: bool) -> None:
    cache = tempfile.mkdtemp(dir=folder) if cold else folder
    # An installed package has its bytecode; an editable one needs leave to write it.
    environment = os.environ | {"REACTDSL_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
    arguments = [sys.executable, "-m", "reactdsl", *command.split()]
    subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)
