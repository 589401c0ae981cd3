"""Factoring that gives the same result on every run, and does not stall.

sympy factors in several variables by the algorithm of Wang (1978), which evaluates at random points. A rare
choice takes minutes where others take milliseconds. The factors do not depend on the choice, so a slow
attempt is restarted with another seed and more time.
"""

import itertools
from collections.abc import Iterable

import sympy as sp
from sympy.core.random import rng

from reactdsl.symbolic.time_limit import OutOfTimeError, exclusive, within

_FIRST_ATTEMPT_SECONDS, _GROWTH = 2.0, 4


@exclusive()
def factor(expression: sp.Expr) -> sp.Expr:
    """`sympy.factor`, with restarts."""
    if len(expression.free_symbols) < 2 or not expression.has(sp.Add):
        return sp.factor(expression)
    attempts = itertools.count()
    while True:
        rng.seed(attempt := next(attempts))
        try:
            return within(_FIRST_ATTEMPT_SECONDS * _GROWTH**attempt, lambda: sp.factor(expression))
        except OutOfTimeError:
            continue


def placeholders(parts: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Dummy]:
    """A symbol to stand for each part. Factors are signed by the order of names, so the names are fixed."""
    ordered = sorted(set(parts), key=sp.default_sort_key)
    return {part: sp.Dummy(f"p{position:04}") for position, part in enumerate(ordered)}
