"""Seconds a trajectory on one core, against the fastest peer."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from benchmarks.peers import Bngsim, Rebop
from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import COEXISTENCE, EXTINCTION, POINTS, Workload

_ROUNDS = 7
# The workload, our runs a call, our calls a round, a peer's runs a round, and the ratio to reach.
_CASES = [(COEXISTENCE, 4096, 1, 40, 15), (EXTINCTION, 100_000, 1, 600, 25), (COEXISTENCE, 1, 200, 40, 2)]


def measure() -> Iterator[Row]:
    for case in _CASES:
        yield _compare(*case)


def _compare(workload: Workload, runs: int, calls: int, peer_runs: int, target: float) -> Row:
    def ours() -> list[np.ndarray]:
        simulate = partial(
            workload.model.simulate, workload.until, points=POINTS, runs=runs, threads=1, progress=False
        )
        return [simulate(seed=seed)["n_events"].values for seed in range(calls)]

    peers = [Rebop(workload, sparse=False), Rebop(workload, sparse=True), Bngsim(workload)]
    events = np.concatenate(ours())
    for peer in peers:
        _check_same_work(events, np.array(peer.events(peer_runs)), peer.name)
    seconds = time_in_turn(
        {"reactdsl": ours, **{p.name: partial(p.simulate, peer_runs) for p in peers}}, _ROUNDS
    )
    nanoseconds = {
        name: median(times) * 1e9 / events.mean() / (len(events) if name == "reactdsl" else peer_runs)
        for name, times in seconds.items()
    }
    ratio = min(nanoseconds[peer.name] for peer in peers) / nanoseconds["reactdsl"]
    cells = {
        "Workload": f"`{workload.name}`",
        "Runs a call": f"{runs:,}",
        "Events a run": f"{events.mean():,.0f}",
    }
    cells |= {name: f"{value:.3g} ns" for name, value in nanoseconds.items()}
    return Row(cells | {"Ratio": f"{ratio:.1f}", "Target": f"{target}"}, ratio >= target)


def _check_same_work(ours: np.ndarray, theirs: np.ndarray, peer: str) -> None:
    error = ours.std() * np.sqrt(1 / len(ours) + 1 / len(theirs))
    if abs(ours.mean() - theirs.mean()) > 4 * error:
        raise SystemExit(f"{peer} made {theirs.mean():.0f} events a run and reactdsl {ours.mean():.0f}")
