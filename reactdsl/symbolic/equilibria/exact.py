"""All the solutions on a face, when the rates are ratios of polynomials with rational coefficients.

A Gröbner basis tells whether they are finitely many. If so, it gives each unknown a polynomial of its own,
whose real roots are isolated exactly. Combinations of those roots are then tried in long arithmetic.
"""

import itertools
import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp
from sympy.polys.fields import FracElement, FracField
from sympy.polys.groebnertools import groebner
from sympy.polys.rings import PolyElement

from reactdsl.symbolic.equilibria.problem import Face

DIGITS = 100
_ZERO = sp.Rational(1, 10**70)

Point = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Solutions:
    points: tuple[Point, ...] = ()
    # Polynomials whose common zeros are not isolated. Some of those may be real and positive.
    variety: tuple[sp.Expr, ...] | None = None


def solve_exactly(face: Face) -> Solutions | None:
    """None if the equations are of another kind."""
    if not face.unknowns:
        return Solutions(() if face.balances else ({},))
    field = sp.QQ.frac_field(*face.unknowns).field
    try:
        fractions = [_fractions(terms, field) for terms in face.balances]
    except ValueError:
        return None
    positive = [unknown in face.positive for unknown in face.unknowns]
    totals = (reduce(operator.add, terms).numer for terms in fractions)
    equations = [_without_positive_factor(total, positive) for total in totals if total]
    if any(_has_one_sign(equation, positive) for equation in equations):
        return Solutions()

    ring = sp.ring([*face.unknowns, sp.Dummy()], sp.QQ, sp.grevlex)[0]
    *generators, inverse = ring.gens
    basis = groebner([equation.set_ring(ring) for equation in equations], ring)
    poles = {term.denom.set_ring(ring).monic() for terms in fractions for term in terms}
    if not _is_finite(basis, len(generators)):
        # Solutions on the face's boundary, or where a rate has no value, belong elsewhere.
        for excluded in [*itertools.compress(generators, positive), *(poles - {ring.one})]:
            basis = _saturated(basis, excluded, inverse)
        if not _is_finite(basis, len(generators)):
            return Solutions(variety=tuple(polynomial.as_expr() for polynomial in basis))
    if basis == [ring.one]:
        return Solutions()
    choices = [_real_roots(_eliminant(g, basis), must) for g, must in zip(generators, positive, strict=True)]
    return Solutions(
        tuple(
            dict(zip(face.unknowns, values, strict=True))
            for values in itertools.product(*choices)
            if all(_vanishes(p, values) for p in basis) and not any(_vanishes(p, values) for p in poles)
        )
    )


def central_point(face: Face, equations: tuple[sp.Expr, ...]) -> Point | None:
    """A solution of linear equations that is well inside the face, if there is one."""
    from scipy.optimize import linprog

    matrix, right = (np.array(part, dtype=float) for part in sp.linear_eq_to_matrix(equations, face.unknowns))
    count = len(face.unknowns)
    matrix, right = matrix.reshape(-1, count), right.reshape(-1)
    scale = np.abs(right).max(initial=0.0) or 1.0
    floors = [np.append(-np.eye(count)[i], 1) for i, u in enumerate(face.unknowns) if u in face.positive]
    # The last unknown is the smallest count, which is made as large as it can be.
    best = linprog(
        -np.eye(count + 1)[-1],
        A_ub=np.reshape(floors, (-1, count + 1)),
        b_ub=np.zeros(len(floors)),
        A_eq=np.column_stack([matrix, np.zeros(len(right))]),
        b_eq=right / scale,
        bounds=[*[(None, None)] * count, (0, 1)],
    )
    if not best.success or best.x[-1] <= 0:
        return None
    return {unknown: sp.Float(x * scale) for unknown, x in zip(face.unknowns, best.x, strict=False)}


def _fractions(terms: tuple[sp.Expr, ...], field: FracField) -> list[FracElement]:
    """The polynomial terms as one, since each sum of fractions costs a greatest common divisor."""
    polynomial, others = field.ring.zero, []
    for term in terms:
        coefficient, factors = term.as_coeff_mul()
        powers = dict(factor.as_base_exp() for factor in factors)
        if all(base.is_Symbol and n.is_Integer and n > 0 for base, n in powers.items()):
            exponents = tuple(int(powers.get(symbol, 0)) for symbol in field.symbols)
            polynomial += field.ring.term_new(exponents, sp.QQ.from_sympy(coefficient))
        else:
            others.append(field.from_expr(_rationalised(term)))
    return [field.raw_new(polynomial), *others]


def _rationalised(term: sp.Expr) -> sp.Expr:
    """Constants such as exp(-1) become long fractions, the same one wherever they occur."""
    constants = (part for part in term.atoms(sp.Function, sp.Pow, sp.NumberSymbol) if part.is_number)
    return term.xreplace({part: sp.Rational(part.evalf(30)) for part in constants})


def _without_positive_factor(polynomial: PolyElement, positive: list[bool]) -> PolyElement:
    lowest = [power * known for power, known in zip(polynomial.tail_degrees(), positive, strict=True)]
    return polynomial.quo_term((tuple(lowest), sp.QQ.one))


def _has_one_sign(polynomial: PolyElement, positive: list[bool]) -> bool:
    signed = all(known or not degree for degree, known in zip(polynomial.degrees(), positive, strict=True))
    return signed and len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def _is_finite(basis: list[PolyElement], unknowns: int) -> bool:
    """The solutions are finitely many exactly if some leading term is a power of each unknown alone."""
    return all(any(sum(p.LM) == p.LM[i] for p in basis) for i in range(unknowns))


def _saturated(basis: list[PolyElement], excluded: PolyElement, inverse: PolyElement) -> list[PolyElement]:
    """The basis of the solutions at which `excluded` has an inverse."""
    ring = inverse.ring
    eliminating = ring.clone(order=_inverse_first)
    larger = groebner([eliminating.from_dict(p) for p in [*basis, excluded * inverse - 1]], eliminating)
    return list(groebner([ring.from_dict(p) for p in larger if p.degrees()[-1] == 0], ring))


def _inverse_first(monomial: tuple[int, ...]) -> tuple[int, object]:
    return monomial[-1], sp.grevlex(monomial[:-1])


def _eliminant(unknown: PolyElement, basis: list[PolyElement]) -> PolyElement:
    """The first linear relation among the remainders of 1, x, x², ..."""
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
            return relation
        echelon[rest.LM] = rest, relation
        remainder, power = (remainder * unknown).rem(basis), power * unknown


def _real_roots(polynomial: PolyElement, positive: bool) -> list[sp.Expr]:
    if polynomial.is_linear:
        exact = [sp.QQ.to_sympy(-polynomial.const() / polynomial.LC)]
    else:
        exact = sp.Poly(polynomial.as_expr()).sqf_part().real_roots()
    roots = (root if root.is_Rational else root.evalf(DIGITS) for root in exact)
    return [root for root in roots if root > 0 or not positive]


def _vanishes(polynomial: PolyElement, values: tuple[sp.Expr, ...]) -> bool:
    terms = [
        sp.Mul(sp.QQ.to_sympy(coefficient), *(value**n for value, n in zip(values, powers, strict=False)))
        for powers, coefficient in polynomial.items()
    ]
    return bool(abs(sum(terms)) <= _ZERO * sum(map(abs, terms)))
