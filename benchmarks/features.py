"""What an event costs in small models with events, seasons, nonlinear rates or a continuous variable."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import bngsim
import numpy as np

import reactdsl
from benchmarks.release import timers
from benchmarks.report import Row, has_avx512
from benchmarks.workloads import EVERYDAY, POINTS, check_same_work

_RUNS, _FEW_RUNS, _ROUNDS = 256, 4, 3


class _Case(NamedTuple):
    # The least ratios against bngsim and against 0.1.0, and the most against the plain model. 0 is none.
    against_peer: float = 0
    against_release: float = 0
    against_plain: float = 0


_CASES = {
    "plain": _Case(60),
    "timed": _Case(40, against_plain=1.5),
    "threshold": _Case(40, against_plain=2),
    "seasonal": _Case(50, against_plain=3),
    "hill": _Case(25),
    "hill, exponent 2.3": _Case(25),
    "fermi": _Case(25),
    "resource": _Case(against_release=8),
}


def measure() -> Iterator[Row]:
    # Without AVX-512 a vector holds half as many lanes.
    lanes = 1 if has_avx512() else 0.5
    with timers() as (released, present):

        def cost(timer, text: str, runs: int) -> float:
            timing = timer(text, {"runs": runs})
            return timing.seconds / timing.events_each / runs * 1e9

        for name, case in _CASES.items():
            text = EVERYDAY[name]
            peer = _Bngsim(text) if case.against_peer else None
            old_runs = _RUNS if name == "plain" else 16
            cost(released, text, _FEW_RUNS), cost(present, text, _FEW_RUNS)
            rounds = [
                (
                    cost(present, text, _RUNS),
                    cost(present, EVERYDAY["plain"], _RUNS),
                    cost(released, text, old_runs),
                    peer.cost() if peer else np.nan,
                )
                for _ in range(_ROUNDS)
            ]
            ours, plain, old, theirs = map(median, zip(*rounds, strict=True))
            met = not theirs / ours < lanes * case.against_peer and old / ours >= lanes * case.against_release
            cells = {
                "Workload": f"`{name}`",
                "ns an event": f"{ours:.1f}",
                "Against bngsim": _ratio(theirs / ours, case.against_peer) if peer else "",
                "Against 0.1.0": _ratio(old / ours, case.against_release),
                "Times `plain`": _ratio(ours / plain, case.against_plain),
            }
            yield Row(cells, met and ours / plain <= (case.against_plain or np.inf))


def _ratio(value: float, target: float) -> str:
    return f"{value:.1f}" + (f" (target {target:g})" if target else "")


class _Bngsim:
    """It reads our SBML."""

    def __init__(self, text: str) -> None:
        model = reactdsl.parse(text)
        runs = model.simulate(runs=64, seed=1)
        self._until, self._events = runs.attrs["until"], runs["n_events"].values
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder) / "model.xml")
            self._simulator = bngsim.Simulator(bngsim.Model.from_sbml(str(path)), "ssa")

    def cost(self) -> float:
        started = time.process_time()
        results = self._simulator.run_replicates(_FEW_RUNS, (0, self._until), POINTS, seed=1)
        seconds = time.process_time() - started
        events = np.array([result.solver_stats["n_steps"] for result in results])
        check_same_work(self._events, events, "bngsim")
        return seconds / events.sum() * 1e9
