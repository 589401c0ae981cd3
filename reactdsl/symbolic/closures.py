"""Moment closures: higher moments in terms of lower ones. A moment is identified by its exponents."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache

import sympy as sp

Exponents = tuple[int, ...]
Closure = Callable[[Exponents], sp.Expr]


def normal_closure(known: Mapping[Exponents, sp.Expr], order: int) -> Closure:
    """Sets all cumulants above the order to zero (Whittle 1957). At order 2 that is a normal distribution."""

    def from_cumulants(powers: Exponents) -> sp.Expr:
        """The moment, less its own cumulant: m(α + e) = Σ C(α, β) κ(β + e) m(α − β) over β ≤ α."""
        step = next(i for i, power in enumerate(powers) if power)
        rest = tuple(power - (i == step) for i, power in enumerate(powers))
        terms = [
            _choose(rest, part)
            * cumulant(tuple(power + (i == step) for i, power in enumerate(part)))
            * moment(tuple(a - b for a, b in zip(rest, part, strict=True)))
            for part in _below(rest)
            if part != rest and sum(part) < order
        ]
        return sp.expand(sp.Add(*terms))

    @cache
    def cumulant(powers: Exponents) -> sp.Expr:
        return known[powers] - from_cumulants(powers)

    @cache
    def moment(powers: Exponents) -> sp.Expr:
        return known[powers] if powers in known else from_cumulants(powers)

    return moment


def lognormal_closure(known: Mapping[Exponents, sp.Expr], order: int) -> Closure:
    """Takes the logarithm of a moment to be a polynomial of that order in the exponents.

    This is the derivative matching of Singh and Hespanha (2006), and at order 2 a log-normal distribution.
    The polynomial is extrapolated by Newton's forward differences.
    """

    def moment(powers: Exponents) -> sp.Expr:
        return sp.Mul(
            *(
                known[lower]
                ** ((-1) ** (sum(part) - sum(lower)) * _choose(powers, part) * _choose(part, lower))
                for part in _below(powers)
                if sum(part) <= order
                for lower in _below(part)
                if any(lower)
            )
        )

    return moment


CLOSURES = {"normal": normal_closure, "log-normal": lognormal_closure}


def _below(powers: Exponents) -> Iterator[Exponents]:
    return itertools.product(*(range(power + 1) for power in powers))


def _choose(upper: Exponents, lower: Exponents) -> int:
    return math.prod(map(math.comb, upper, lower))
