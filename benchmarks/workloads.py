"""The workloads. The peers get their own tables of reactions, so equal event counts check our models too."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import reactdsl

POINTS = 101
# Five networks are not ours to ship. docs/performance.md says where they come from.
NETWORKS = Path(os.environ.get("REACTDSL_SHARED", ".")) / "benchmarks"

# The rate constant, the reactants and the products.
Reaction = tuple[float, list[str], list[str]]


@dataclass(frozen=True)
class Workload:
    name: str
    until: float
    load: Callable[[], reactdsl.Model]
    # The same network in BioNetGen's format, for the peers.
    net_text: Callable[[], str]

    @cached_property
    def model(self) -> reactdsl.Model:
        return self.load()


def net_text(initial: dict[str, int], reactions: list[Reaction]) -> str:
    numbers = {name: str(position) for position, name in enumerate(initial, start=1)}

    def side(names: list[str]) -> str:
        return ",".join(numbers[name] for name in names) or "0"

    numbered = list(enumerate(reactions, start=1))
    blocks = {
        "parameters": [f"{i} k{i} {rate!r}" for i, (rate, _, _) in numbered],
        "species": [f"{numbers[name]} {name}() {count}" for name, count in initial.items()],
        "reactions": [f"{i} {side(left)} {side(right)} k{i}" for i, (_, left, right) in numbered],
    }
    return "".join("\n".join([f"begin {name}", *lines, f"end {name}\n"]) for name, lines in blocks.items())


def _game(name: str, start: tuple[int, int], payoffs: tuple[float, ...], size: int, death: float) -> Workload:
    initial = dict(zip("XY", start, strict=True))
    reactions = [(0.6, [kind], [kind, kind]) for kind in "XY"] + [(death, [kind], []) for kind in "XY"]
    pairs = [(loser, winner) for loser in "XY" for winner in "XY"]
    reactions += [
        (1 / (payoff * size), list(pair), [pair[1]]) for payoff, pair in zip(payoffs, pairs, strict=True)
    ]
    return Workload(
        name, 100, lambda: reactdsl.load(name).with_values(initial), lambda: net_text(initial, reactions)
    )


def from_file(name: str, until: float) -> Workload | None:
    path = NETWORKS / f"{name}.net"
    if not path.exists():
        print(f"\n{name} is left out: there is no {path}")
        return None
    return Workload(name, until, lambda: reactdsl.load(path), path.read_text)


def check_same_work(ours: np.ndarray, theirs: np.ndarray, peer: str) -> None:
    error = ours.std(ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    if abs(ours.mean() - theirs.mean()) > 4 * error:
        raise SystemExit(f"{peer} made {theirs.mean():.0f} events a run and reactdsl {ours.mean():.0f}")


COEXISTENCE = _game("coexistence", (1000, 1000), (1, 0.75, 1.25, 0.5), 2000, 0.1)
EXTINCTION = _game("extinction", (1, 9), (1, 0.5, 0.5, 0.25), 1000, 0.5)

_EPIDEMIC = """
param N = 10000, b = 2
species S = N/2, I = N/20
until 100
0 -> S @ N/20
I -> 0 @ 1
S + I -> 2I @ b{}/N
"""
_PLAIN = _EPIDEMIC.format("")
_HILL = """
until 100
0 -> U @= 500/(1 + (V/100)^{0})
0 -> V @= 500/(1 + (U/100)^{0})
U -> 0 @ 1
V -> 0 @ 1
"""
_FERMI = """
species A = 500, B = 500
until 200
let d = 0.01*(B - A)/1000
B -> A @= A*B/1000/(1 + exp(-d))
A -> B @= A*B/1000/(1 + exp(d))
"""
# Small models with the features that most real ones have.
EVERYDAY = {
    "plain": _PLAIN,
    "timed": _PLAIN + "at 50: b = 1.5",
    "threshold": _PLAIN + "when I >= 600: b = 1.2\nwhen I <= 400: b = 2",
    "seasonal": _EPIDEMIC.format("*(1 + 0.1*cos(2*pi*t/52))"),
    "hill": _HILL.format(2.5),
    # Multiples of a half take a shorter way.
    "hill, exponent 2.3": _HILL.format(2.3),
    "fermi": _FERMI,
    "resource": "include coexistence\nvar food = 1\nfood' = 1 - food*X/1000\nX -> 2X @ 0.01*food",
}
