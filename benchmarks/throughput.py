"""Seconds a trajectory on one core, against the fastest peer."""

import zlib
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.peers import Bngsim, Rebop
from benchmarks.report import Row, has_avx512, time_in_turn
from benchmarks.workloads import COEXISTENCE, EXTINCTION, POINTS, Workload, check_same_work, from_file

_PEERS = {
    "rebop dense": partial(Rebop, sparse=False),
    "rebop sparse": partial(Rebop, sparse=True),
    "bngsim": Bngsim,
}


class _Case(NamedTuple):
    workload: Workload | None
    runs: int
    peer_runs: int
    target: float
    # Peers that take minutes on a network, and are far from the fastest on it, are left out.
    peers: tuple[str, ...] = tuple(_PEERS)
    calls: int = 1
    rounds: int = 5


def measure() -> Iterator[Row]:
    # Without AVX-512 a vector holds half as many lanes.
    lanes = 1 if has_avx512() else 0.5
    for case in [
        _Case(COEXISTENCE, 4096, 30, 30 * lanes),
        _Case(COEXISTENCE, 1, 30, 3, calls=150),
        _Case(EXTINCTION, 100_000, 400, 35 * lanes),
        _Case(from_file("vilar", 200), 256, 5, 20 * lanes),
        _Case(from_file("multistate", 100), 1024, 15, 20 * lanes),
        _Case(from_file("multisite2", 10), 48, 2, 20, rounds=3),
        _Case(from_file("game50", 10), 64, 1, 60, ("rebop sparse", "bngsim"), rounds=3),
        _Case(from_file("egfr_net", 1), 64, 3, 20, ("bngsim",), rounds=3),
        _Case(from_file("BCR", 10), 1, 0, 0, (), rounds=1),
        _Case(from_file("fceri_gamma2", 100), 32, 1, 40, ("bngsim",), rounds=1),
    ]:
        if case.workload:
            yield _compare(case.workload, case)


def _compare(workload: Workload, case: _Case) -> Row:
    simulate = partial(
        workload.model.simulate, workload.until, points=POINTS, runs=case.runs, threads=1, progress=False
    )

    def ours() -> list[np.ndarray]:
        return [simulate(seed=seed)["n_events"].values for seed in range(case.calls)]

    peers = [_PEERS[name](workload) for name in case.peers]
    events = np.concatenate(ours())
    for peer in peers:
        check_same_work(events, np.array(peer.events(case.peer_runs)), peer.name)
    contestants = {"reactdsl": ours, **{peer.name: partial(peer.simulate, case.peer_runs) for peer in peers}}
    nanoseconds = {
        name: median(times) * 1e9 / events.mean() / (len(events) if name == "reactdsl" else case.peer_runs)
        for name, times in time_in_turn(contestants, case.rounds).items()
    }
    ratio = min((nanoseconds[peer.name] for peer in peers), default=np.nan) / nanoseconds["reactdsl"]
    cells = {
        "Workload": f"`{workload.name}`",
        "Runs a call": f"{case.runs:,}",
        "Events a run": f"{events.mean():,.0f}",
    }
    cells |= {
        name: f"{nanoseconds[name]:,.{1 if nanoseconds[name] < 100 else 0}f}" if name in nanoseconds else ""
        for name in ("reactdsl", *_PEERS)
    }
    cells |= {"Ratio": f"{ratio:.1f}" if peers else "", "Target": f"{case.target:g}" if peers else ""}
    # Equal digests on two processors show that the seeded runs are equal.
    return Row(cells | {"Digest": f"{zlib.crc32(events.tobytes()):08x}"}, not ratio < case.target)
