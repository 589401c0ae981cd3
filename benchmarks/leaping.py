"""`tau` against exact runs in a large population, and `tau` and `langevin` against release 0.1.0."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.release import Timer, timers
from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import COEXISTENCE, EVERYDAY, NETWORKS

_RUNS = {"ssa": 16, "tau": 400}
_SPEED_UP, _TOLERANCE = 50, 0.01
_ENSEMBLE_RATIO, _SINGLE_RATIO = 4, 1
_ROUNDS = 3
# The two versions draw different runs, whose numbers of events agree only on average.
_EVENTS_TOLERANCE = 0.1

_GENE = """
species On = 0, Off = 1, M = 0, P = 0
until 200
Off <-> On @ 1, 2
On -> On + M @ 20
M -> 0 @ 1
M -> M + P @ 2
P -> 0 @ 0.5
"""
_VILAR = str(NETWORKS.resolve() / "vilar.net")


class _Case(NamedTuple):
    name: str
    source: str
    runs: int = 256
    options: Mapping[str, Any] = {}
    methods: tuple[str, ...] = ("tau", "langevin")


_CASES = (
    _Case("`coexistence`, M = 10⁷", "include coexistence\nparam M = 1e7"),
    _Case("A sweep of 64 points", "coexistence", 4, {"sweep": {"M": [10**5 * i for i in range(1, 65)]}}),
    *(_Case(f"`{name}`", text) for name, text in EVERYDAY.items() if name != "resource"),
    _Case("`resource`", EVERYDAY["resource"], methods=("langevin",)),
    _Case("A gene with small counts", _GENE),
    _Case("`vilar`", _VILAR, 32, {"until": 20}, ("tau",)),
    # Its genes relax within 1e-5 units of time, which the steps of langevin have to follow.
    _Case("`vilar`", _VILAR, 32, {"until": 0.5}, ("langevin",)),
)


def measure() -> Iterator[Row]:
    yield from _against_exact_runs()
    yield from _against_the_release()


def _against_exact_runs() -> Iterator[Row]:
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


def _against_the_release() -> Iterator[Row]:
    with timers() as both:
        for case in _CASES:
            if case.source == _VILAR and not Path(_VILAR).exists():
                continue
            for method in case.methods:
                options = {"method": method, **case.options}
                ensemble = _compare(both, case.source, options | {"runs": case.runs})
                single = _compare(both, case.source, options | {"runs": 1, "sweep": None})
                cells = {"Model": case.name, "Method": method}
                for label, (before, now, _) in {"ensemble": ensemble, "one run": single}.items():
                    cells |= {
                        f"Release, {label}": f"{1000 * before:.1f} ms",
                        f"Ratio, {label}": f"{before / now:.1f}",
                    }
                is_fast = (
                    ensemble[0] >= _ENSEMBLE_RATIO * ensemble[1] and single[0] >= _SINGLE_RATIO * single[1]
                )
                yield Row(cells, is_fast and abs(ensemble[2] - 1) <= _EVENTS_TOLERANCE)


def _compare(
    both: tuple[Timer, Timer], source: str, options: Mapping[str, Any]
) -> tuple[float, float, float]:
    """The least seconds of the release and of this checkout, and the ratio of their numbers of events."""
    rounds = [[timer(source, options) for timer in both] for _ in range(_ROUNDS)]
    before, now = map(min, zip(*rounds, strict=True))
    return before.seconds, now.seconds, before.events_each / now.events_each
