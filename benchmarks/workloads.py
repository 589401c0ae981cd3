"""The workloads. The peers get their own tables of reactions, so equal event counts check our models too."""

from dataclasses import dataclass

import reactdsl

POINTS = 101


@dataclass(frozen=True)
class Workload:
    name: str
    model: reactdsl.Model
    until: float
    initial: dict[str, int]
    # The rate constant, the reactants and the products.
    reactions: list[tuple[float, list[str], list[str]]]


def _game(name: str, start: tuple[int, int], payoffs: tuple[float, ...], size: int, death: float) -> Workload:
    initial = dict(zip("XY", start, strict=True))
    reactions = [(0.6, [kind], [kind, kind]) for kind in "XY"] + [(death, [kind], []) for kind in "XY"]
    pairs = [(loser, winner) for loser in "XY" for winner in "XY"]
    reactions += [
        (1 / (payoff * size), list(pair), [pair[1]]) for payoff, pair in zip(payoffs, pairs, strict=True)
    ]
    return Workload(name, reactdsl.load(name).with_values(initial), 100, initial, reactions)


COEXISTENCE = _game("coexistence", (1000, 1000), (1, 0.75, 1.25, 0.5), 2000, 0.1)
EXTINCTION = _game("extinction", (1, 9), (1, 0.5, 0.5, 0.25), 1000, 0.5)
