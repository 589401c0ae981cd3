"""The rejection kernel against release 0.1.0: structured populations and large mass-action networks."""

from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.populations import (
    MIXED,
    ONE_MUTANT,
    ages,
    birth_death,
    circulant_game,
    death_birth,
    fermi,
    patches,
)
from benchmarks.release import timers
from benchmarks.report import Row
from benchmarks.workloads import NETWORKS

_ROUNDS = 3
_SEASON = "(1 + 0.3*cos(2*pi*t/10))"
_CULLS = "for i in 1..n: when Y[i] > 45: Y[i] = Y[i] - 10"
_RELEASES = "for k in 1..1000: at k/100: X[mod(7*k, n) + 1] = X[mod(7*k, n) + 1] + 5"
_CLOSURES = "when infected > 100*n: beta = 0.3\nwhen infected < 50*n: beta = 0.6"


class _Case(NamedTuple):
    name: str
    source: str
    until: float
    runs: int
    # The least ratio of the release's time for an event to ours. Equal code differs by a few per cent.
    target: float = 0.95
    keep: str = "paths"


CASES = (
    _Case("`torus`, 10 by 10, from one mutant", death_birth(10, ONE_MUTANT), 1e9, 1000, 15),
    _Case("The same, keeping the final state", death_birth(10, ONE_MUTANT), 1e9, 1000, 15, "final"),
    _Case("The same, from a mixed start", death_birth(10, MIXED), 1e9, 50, 15),
    _Case("Death and birth, 32 by 32", death_birth(32, MIXED), 100, 2),
    _Case("The same, with a seasonal benefit", death_birth(32, MIXED, f"b*{_SEASON}"), 100, 2),
    _Case("Birth and death, 16 by 16, with a global sum", birth_death(16), 100, 2),
    _Case("Fermi imitation, 20 by 20, with triggers", fermi(20), 200, 4),
    _Case("A game on a graph of degree 8", circulant_game(200, 8), 100, 2),
    _Case("A game on a graph of degree 20", circulant_game(200, 20), 30, 1),
    _Case("100 patches", patches(100), 10, 2),
    _Case("The same, with seasons", patches(100, growth=_SEASON), 10, 2),
    _Case("The same, with 100 triggers", patches(100, _CULLS), 10, 2),
    _Case("The same, with 1,000 timed events", patches(100, _RELEASES), 10, 2),
    _Case("20 ages", ages(20, 2000), 100, 2),
    _Case("The same, with seasons and triggers", ages(20, 2000, _CLOSURES, _SEASON), 100, 2),
    _Case("60 ages", ages(60, 500), 100, 1),
    *(
        _Case(f"`{name}`", str(path), until, runs)
        for name, until, runs in [
            ("multisite2", 10, 24),
            ("game50", 10, 16),
            ("egfr_net", 1, 32),
            ("fceri_gamma2", 100, 16),
            ("BCR", 10, 1),
        ]
        if (path := NETWORKS.resolve() / f"{name}.net").exists()
    ),
)


def measure() -> Iterator[Row]:
    with timers() as both:
        for case in CASES:
            options = {"until": case.until, "runs": case.runs, "keep": case.keep}
            rounds = [[timer(case.source, options) for timer in both] for _ in range(_ROUNDS)]
            before, now = (
                1e9 * timing.seconds / (timing.events_each * case.runs)
                for timing in map(min, zip(*rounds, strict=True))
            )
            cells = {"Model": case.name, "Release, ns an event": f"{before:,.0f}", "Now": f"{now:,.0f}"}
            yield Row(cells | {"Ratio": f"{before / now:.2f}"}, before >= case.target * now)
