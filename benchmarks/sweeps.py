"""A sweep with few runs at each point, against as many runs at one point."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import COEXISTENCE

_RUNS = 3840
# Lanes that held one point at a time would make 5 runs a point 3 times as slow, and 1 run 16 times.
_TARGETS = {1: 2.0, 5: 1.3, 64: 1.15}


def measure() -> Iterator[Row]:
    simulate = partial(COEXISTENCE.model.simulate, seed=1, threads=1, keep="outcomes", progress=False)
    for runs, target in _TARGETS.items():
        # The points differ, but so little that they have the same work.
        swept = partial(simulate, runs=runs, sweep={"M": f"lin:1999:2001:{_RUNS // runs}"})
        swept()
        seconds = time_in_turn({"swept": swept, "plain": partial(simulate, runs=_RUNS)}, 7)
        sweep, plain = median(seconds["swept"]), median(seconds["plain"])
        cells = {"Points": f"{_RUNS // runs:,}", "Runs a point": str(runs), "Sweep": f"{sweep:.2f} s"}
        cells |= {"One point": f"{plain:.2f} s", "Ratio": f"{sweep / plain:.2f}", "Target": str(target)}
        yield Row(cells, sweep / plain <= target)
