"""Whole commands, from the start of the process to its end, here and in release 0.1.0."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.release import release_folder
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
# No command may be slower than in the release, beyond what two timings of one command differ by.
_NOISE = 1.05


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, release_folder() as release:
        trees = {"now": Path(__file__).parents[1], "released": release}
        commands = {
            f"{name} {case}": partial(_run, tree, Path(folder, name), *case[:2])
            for case in _CASES
            for name, tree in trees.items()
        }
        # The first round fills the caches of Python, matplotlib and reactdsl.
        seconds = time_in_turn(commands, 6)
    for case in _CASES:
        command, cold, target = case
        took, before = (median(seconds[f"{name} {case}"][1:]) for name in trees)
        cells = {"Command": f"`reactdsl {command}`", "Cache": "empty" if cold else "filled"}
        cells |= {"Time": f"{took:.2f} s", "Target": f"{target} s", "Against 0.1.0": f"{took / before:.2f}"}
        yield Row(cells, took <= target and took <= _NOISE * before)


def _run(tree: Path, folder: Path, command: str, cold: bool) -> None:
    folder.mkdir(exist_ok=True)
    cache = tempfile.mkdtemp(dir=folder) if cold else str(folder)
    # An installed package has its bytecode; an editable one needs leave to write it.
    settings = {"REACTDSL_CACHE": cache, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": str(tree.resolve())}
    arguments = [sys.executable, "-m", "reactdsl", *command.split()]
    subprocess.run(arguments, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
