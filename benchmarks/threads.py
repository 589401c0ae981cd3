"""Two threads against one."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import COEXISTENCE, EXTINCTION

_TARGET = 1.8


def measure() -> Iterator[Row]:
    for workload, runs in [(COEXISTENCE, 8192), (EXTINCTION, 200_000)]:
        simulate = partial(workload.model.simulate, workload.until, runs=runs, seed=1, progress=False)
        simulate()
        seconds = time_in_turn({"one": partial(simulate, threads=1), "two": partial(simulate, threads=2)}, 9)
        one, two = median(seconds["one"]), median(seconds["two"])
        cells = {"Workload": f"`{workload.name}`", "Runs": f"{runs:,}", "One thread": f"{one:.2f} s"}
        cells |= {"Two threads": f"{two:.2f} s", "Ratio": f"{one / two:.2f}", "Target": f"{_TARGET}"}
        yield Row(cells, one / two >= _TARGET)
