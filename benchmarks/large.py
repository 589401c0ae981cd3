"""From a large network's file to its first events, in a new process whose kernel is cached."""

import sys
from collections.abc import Iterator

from benchmarks.report import Row, time_and_memory
from benchmarks.workloads import NETWORKS, from_file

_MOST_MEGABYTES = 1000


def measure() -> Iterator[Row]:
    files = [name for name in ("fceri_gamma2", "BCR") if from_file(name, 1)]
    first_events = ".simulate(0.01, seed=1)['n_events'].item()"
    cases = [
        (f"`{name}`, to its first events", f"load({str(NETWORKS / f'{name}.net')!r}){first_events}", 5)
        for name in files
    ]
    cases.append(("`many_types` with n = 200, built", "load('many_types').with_values(n=200)", 10))
    _run("load('many_types').with_values(n=20)" + first_events)
    for label, model, target in cases:
        seconds, megabytes = min(_run(model) for _ in range(2))
        cells = {
            "Network": label,
            "Time": f"{seconds:.1f} s",
            "Memory": f"{megabytes:.0f} MB",
            "Target": f"{target} s, 1 GB",
        }
        yield Row(cells, seconds <= target and megabytes < _MOST_MEGABYTES)


def _run(model: str) -> tuple[float, float]:
    return time_and_memory([sys.executable, "-c", f"import reactdsl; assert reactdsl.{model}"])
