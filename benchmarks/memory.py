"""The peak memory of a whole command that summarises very many runs."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Row, time_and_memory

_MODEL = "include extinction\nstop extinct when N == 0\nuntil 10\n"
_MOST_MEGABYTES, _MOST_GROWTH = 500, 1.1


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.rdsl")
        model.write_text(_MODEL)
        command = [sys.executable, "-m", "reactdsl", "simulate", str(model), "--summary", "--seed", "1"]
        command += ["--output", os.devnull, "--runs"]
        time_and_memory([*command, "100"])
        first = 0.0
        for runs in (10**7, 10**8):
            seconds, megabytes = time_and_memory([*command, str(runs)])
            first = first or megabytes
            cells = {"Runs": f"{runs:,}", "Time": f"{seconds:.0f} s", "Memory": f"{megabytes:.0f} MB"}
            cells["Target"] = f"{_MOST_MEGABYTES} MB, and no growth"
            yield Row(cells, megabytes < min(_MOST_MEGABYTES, _MOST_GROWTH * first))
