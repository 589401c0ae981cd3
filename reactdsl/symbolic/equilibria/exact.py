"""All the solutions on a face, when the rates are ratios of polynomials with rational coefficients.

A Gröbner basis shows whether they are finitely many. If so, each unknown has a univariate eliminant, whose
real roots are isolated exactly, and their combinations are tested at 100 digits. The finiteness test and
saturation are those of Cox, Little and O'Shea, "Ideals, Varieties, and Algorithms".
"""

import itertools
from dataclasses import dataclass

import sympy as sp
from sympy.polys.groebnertools import groebner
from sympy.polys.rings import PolyElement

from reactdsl.symbolic.equilibria.problem import Face
from reactdsl.symbolic.factoring import in_ring, is_rational
from reactdsl.symbolic.limits import Point

DIGITS = 100
_ZERO = sp.Rational(1, 10**70)
# With rounded constants, a polynomial this near to zero at an extremum may truly have a double root there.
_ROUNDING = sp.Rational(1, 10**13)


@dataclass(frozen=True)
class Solutions:
    points: tuple[Point, ...] = ()
    # Polynomials whose common zeros are not isolated. Some of those may be real and positive.
    variety: tuple[sp.Expr, ...] | None = None
    # Whether rounding the constants could have made or destroyed a pair of solutions.
    near_fold: bool = False


def solve_exactly(face: Face, rounded: bool) -> Solutions | None:
    """None if the equations are of another kind. `rounded` says whether their constants are inexact."""
    if not face.unknowns:
        return Solutions(() if face.equations else ({},))
    sums = [sp.Add(*map(_rationalised, terms)) for terms in face.equations]
    if not all(is_rational(total) and total.free_symbols <= {*face.unknowns} for total in sums):
        return None
    polynomials = sp.ring(face.unknowns, sp.QQ)[0]
    positive = [unknown in face.positive for unknown in face.unknowns]
    present = [unknown in face.present for unknown in face.unknowns]
    # The sums are in lowest terms, so a removable singularity is no pole.
    totals = [in_ring(total, polynomials) for total in sums]
    equations = [_without_monomial_factor(above, present) for above, _ in totals if above]
    if any(_has_one_sign(equation, positive) for equation in equations):
        return Solutions()

    ring = sp.ring([*face.unknowns, sp.Dummy()], sp.QQ, sp.grevlex)[0]
    *generators, inverse = ring.gens
    basis = groebner([equation.set_ring(ring) for equation in equations], ring)
    poles = dict.fromkeys(below.set_ring(ring).monic() for _, below in totals if not below.is_ground)
    if not _is_finite(basis, len(generators)):
        # Solutions on the face's boundary, or where a rate has no value, belong elsewhere.
        for excluded in [*itertools.compress(generators, present), *poles]:
            basis = _saturated(basis, excluded, inverse)
        if not _is_finite(basis, len(generators)):
            return Solutions(variety=tuple(polynomial.as_expr() for polynomial in basis))
    if basis == [ring.one]:
        return Solutions()
    eliminants = [_eliminant(g, basis, unknown) for g, unknown in zip(generators, face.unknowns, strict=True)]
    choices = [_roots_on(face, eliminant) for eliminant in eliminants]
    return Solutions(
        tuple(
            dict(zip(face.unknowns, values, strict=True))
            for values in itertools.product(*choices)
            if all(_vanishes(p, values) for p in basis) and not any(_vanishes(p, values) for p in poles)
        ),
        near_fold=rounded and any(_is_near_fold(face, eliminant) for eliminant in eliminants),
    )


def interior_point(face: Face, equations: tuple[sp.Expr, ...]) -> Point | None:
    """A solution of linear equations that is well inside the face, if there is one."""
    (general,) = sp.linsolve(equations, face.unknowns) if equations else [face.unknowns]
    values = dict(zip(face.unknowns, general, strict=True))
    free = [unknown for unknown, value in values.items() if value == unknown]
    point = _all_positive({values[unknown] for unknown in face.positive}, free)
    return None if point is None else {unknown: value.xreplace(point) for unknown, value in values.items()}


def _all_positive(forms: set[sp.Expr], unknowns: list[sp.Symbol]) -> dict[sp.Symbol, sp.Expr] | None:
    """A point at which these linear forms are all positive, by Fourier–Motzkin elimination."""
    if not unknowns:
        return {} if all(form > 0 for form in forms) else None
    *others, last = unknowns
    lower, upper = ([last - f / f.coeff(last) for f in forms if sign * f.coeff(last) > 0] for sign in (1, -1))
    remaining = {form for form in forms if not form.has(last)} | {b - a for a in lower for b in upper}
    point = _all_positive(remaining, others)
    if point is None:
        return None
    lows, highs = ([bound.xreplace(point) for bound in bounds] for bounds in (lower, upper))
    low = max(lows, default=min([sp.S.Zero, *(high - abs(high) - 2 for high in highs)]))
    return point | {last: (low + min(highs, default=low + abs(low) + 2)) / 2}


def irrational_constants(expression: sp.Basic) -> list[sp.Expr]:
    """Its parts such as exp(-1), sqrt(2) and pi."""
    return [part for part in expression.atoms(sp.Function, sp.Pow, sp.NumberSymbol) if part.is_number]


def _rationalised(term: sp.Expr) -> sp.Expr:
    return term.xreplace({part: sp.Rational(part.evalf(30)) for part in irrational_constants(term)})


def _without_monomial_factor(polynomial: PolyElement, nonzero: list[bool]) -> PolyElement:
    lowest = [power * known for power, known in zip(polynomial.tail_degrees(), nonzero, strict=True)]
    return polynomial.quo_term((tuple(lowest), sp.QQ.one))


def _has_one_sign(polynomial: PolyElement, positive: list[bool]) -> bool:
    signed = all(known or not degree for degree, known in zip(polynomial.degrees(), positive, strict=True))
    return signed and len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def _is_finite(basis: list[PolyElement], unknowns: int) -> bool:
    """The solutions are finitely many exactly if some leading term is a power of each unknown alone."""
    return all(any(sum(p.LM) == p.LM[i] for p in basis) for i in range(unknowns))


def _saturated(basis: list[PolyElement], excluded: PolyElement, inverse: PolyElement) -> list[PolyElement]:
    """The basis of the saturation by `excluded`, which removes the solutions where that is zero."""
    ring = inverse.ring
    eliminating = ring.clone(order=_inverse_first)
    larger = groebner([eliminating.from_dict(p) for p in [*basis, excluded * inverse - 1]], eliminating)
    return list(groebner([ring.from_dict(p) for p in larger if p.degrees()[-1] == 0], ring))


def _inverse_first(monomial: tuple[int, ...]) -> tuple[int, object]:
    return monomial[-1], sp.grevlex(monomial[:-1])


def _eliminant(unknown: PolyElement, basis: list[PolyElement], symbol: sp.Symbol) -> sp.Poly:
    """The minimal polynomial of an unknown: the first linear relation among 1, x, x², ... reduced."""
    ring = unknown.ring
    echelon: dict[tuple[int, ...], tuple[PolyElement, PolyElement]] = {}
    remainder, power = ring.one, ring.one
    while True:
        rest, relation = remainder, power
        while rest and rest.LM in echelon:
            pivot, its_relation = echelon[rest.LM]
            factor = rest.LC / pivot.LC
            rest, relation = rest - pivot * factor, relation - its_relation * factor
        if not rest:
            return sp.Poly(relation.as_expr(), symbol)
        echelon[rest.LM] = rest, relation
        remainder, power = (remainder * unknown).rem(basis), power * unknown


def _roots_on(face: Face, polynomial: sp.Poly) -> list[sp.Expr]:
    """The real roots that its unknown can have on the face: rational, or else to `DIGITS` digits.

    Isolating intervals are refined in rational arithmetic, since mpmath's precision is global.
    """
    roots = []
    for part, _ in polynomial.factor_list()[1]:
        if part.is_linear:
            roots.append(-part.TC() / part.LC())
            continue
        for (low, high), _ in part.intervals(inf=0 if part.gen in face.positive else None):
            while high - low > min(abs(low), abs(high)) / 10**DIGITS:
                low, high = part.refine_root(
                    low, high, eps=max(abs(low), abs(high)) / 10 ** (DIGITS + 5), fast=True
                )
            roots.append(sp.Float(low, DIGITS))
    unknown = polynomial.gen
    return [
        r for r in roots if r > 0 or (unknown not in face.positive and (r < 0 or unknown not in face.present))
    ]


def _is_near_fold(face: Face, polynomial: sp.Poly) -> bool:
    """Whether it nearly, but not exactly, has a double root."""
    simple = polynomial.sqf_part()
    rows = ([c * point**n for (n,), c in simple.terms()] for point in _roots_on(face, simple.diff()))
    return any(abs(sum(terms)) < _ROUNDING * sum(map(abs, terms)) for terms in rows)


def _vanishes(polynomial: PolyElement, values: tuple[sp.Expr, ...]) -> bool:
    terms = [
        sp.Mul(sp.QQ.to_sympy(coefficient), *(value**n for value, n in zip(values, powers, strict=False)))
        for powers, coefficient in polynomial.items()
    ]
    return bool(abs(sum(terms)) <= _ZERO * sum(map(abs, terms)))
