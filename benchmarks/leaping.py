"""Tau-leaping against exact runs, in a large population."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import COEXISTENCE

_RUNS = {"ssa": 16, "tau": 400}
_SPEED_UP, _TOLERANCE = 50, 0.01


def measure() -> Iterator[Row]:
    # Early on, while counts are near their start of 1000, the mean of a few exact runs is itself uncertain.
    model, results = COEXISTENCE.model.with_values(M=1e7), {}

    def simulate(method: str) -> None:
        results[method] = model.simulate(method=method, runs=_RUNS[method], seed=1, threads=1, progress=False)

    for method, runs in _RUNS.items():
        model.simulate(0.1, method=method, runs=runs)
    seconds = time_in_turn({method: partial(simulate, method) for method in _RUNS}, 1)
    each = {method: seconds[method][0] / runs for method, runs in _RUNS.items()}
    means = {method: result[["X", "Y"]].mean("run").to_array() for method, result in results.items()}
    gaps = np.abs(means["tau"] / means["ssa"] - 1)
    errors = (results["ssa"][["X", "Y"]].std("run").to_array() / means["ssa"]) / np.sqrt(_RUNS["ssa"])
    ratio, last = each["ssa"] / each["tau"], gaps.isel(time=-1).max().item()
    cells = {
        "ssa, a run": f"{each['ssa']:.2f} s",
        "tau, a run": f"{1000 * each['tau']:.2f} ms",
        "Ratio": f"{ratio:.0f}",
    }
    cells |= {"Gap in means at the end": f"{last:.3%}", "Largest gap": f"{gaps.max().item():.2%}"}
    cells |= {
        "Largest standard error of ssa": f"{errors.max().item():.2%}",
        "Target": f"{_SPEED_UP}×, {_TOLERANCE:.0%}",
    }
    yield Row(
        cells, ratio >= _SPEED_UP and bool(np.all(gaps <= _TOLERANCE + 2 * errors)) and last <= _TOLERANCE
    )
