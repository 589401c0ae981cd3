"""Deriving and printing the equations of a game of many types. The time should follow the reactions."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from sympy.core.cache import clear_cache

import reactdsl
from benchmarks.report import Row, time_in_turn

_GAME = """
param n = 2, birth = 0.6, death = 0.1, M = 10000
size M
species N[1..n] = 10
for i in 1..n, j in 1..n: param A[i, j] = 1 + mod(i + 2*j, 7)/7
for i in 1..n: N[i] -> 2 N[i] @ birth
for i in 1..n: N[i] -> 0 @ death
for i in 1..n, j in 1..n: N[i] + N[j] -> N[j] @ 1/(A[i, j]*M)
"""
_TYPES = (12, 25, 50)
_SECONDS = 10
# How much more a reaction may cost than in the smallest game.
_MOST_GROWTH = 1.5


def measure() -> Iterator[Row]:
    models = {n: reactdsl.parse(_GAME).with_values(n=n) for n in _TYPES}
    seconds = time_in_turn({str(n): partial(_derive, model) for n, model in models.items()}, 3)
    each = {n: median(seconds[str(n)]) / (n * n + 2 * n) for n in _TYPES}
    for n, cost in each.items():
        reactions = n * n + 2 * n
        cells = {
            "Types": str(n),
            "Reactions": f"{reactions:,}",
            "Mean field and Fokker–Planck": f"{cost * reactions:.2f} s",
            "For each reaction": f"{cost * 1000:.2f} ms",
        }
        yield Row(cells, cost * reactions <= _SECONDS and cost <= _MOST_GROWTH * each[_TYPES[0]])


def _derive(model: reactdsl.Model) -> None:
    clear_cache()
    model.derive(["mean-field", "fokker-planck"]).text()
