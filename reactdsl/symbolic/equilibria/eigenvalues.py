"""The eigenvalues of a Jacobian with parameters, and when they all have negative real parts."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from reactdsl.symbolic import factoring
from reactdsl.symbolic.equilibria.elimination import quadratic_roots
from reactdsl.symbolic.equilibria.simplification import factored


@dataclass(frozen=True)
class Spectrum:
    eigenvalues: tuple[sp.Expr, ...]
    # The polynomial whose roots are the other eigenvalues, if there are any.
    characteristic: sp.Poly | None
    # These are all positive exactly if the point is linearly stable.
    conditions: tuple[sp.Expr, ...]


def spectrum(jacobian: sp.Matrix, root: sp.Symbol) -> Spectrum:
    """The eigenvalues in closed form up to quadratic factors, and the conditions for stability."""
    eigenvalues, conditions, unsolved = list[sp.Expr](), list[sp.Expr](), sp.S.One
    for factor in _characteristic_factors(jacobian, root):
        if pair := _complex_pair(factor):
            eigenvalues += pair
            conditions.append(factored(factor.all_coeffs()[1]))
            continue
        conditions += map(factored, _hurwitz_conditions(factor))
        if factor.degree() > 2:
            unsolved *= factor.as_expr()
        else:
            eigenvalues += quadratic_roots(factor) if factor.degree() == 2 else [factored(-factor.TC())]
    characteristic = None if unsolved == 1 else sp.Poly(unsolved, root, domain="EX")
    return Spectrum(tuple(eigenvalues), characteristic, tuple(conditions))


def _complex_pair(factor: sp.Poly) -> list[sp.Expr]:
    """The roots a ± b i, if a quadratic's discriminant is minus a square, as in a cyclic game."""
    if factor.degree() != 2:
        return []
    _, b, c = factor.all_coeffs()
    number, rest = factoring.factor(b**2 - 4 * c).as_coeff_Mul()
    powers = [part.as_base_exp() for part in sp.Mul.make_args(rest) if part != 1]
    if number >= 0 or not all(n.is_even and base.is_rational_function() for base, n in powers):
        return []
    imaginary = sp.Mul(sp.I, sp.sqrt(-number) / 2, *(base ** (n // 2) for base, n in powers))
    return [factoring.factor(-b / 2) + sign * imaginary for sign in (1, -1)]


def _characteristic_factors(jacobian: sp.Matrix, root: sp.Symbol) -> Iterator[sp.Poly]:
    """The monic irreducible factors of the characteristic polynomial, each as often as it occurs."""
    for block in jacobian.strongly_connected_components():
        part = jacobian[block, block]
        # Roots and functions count as further symbols, which keeps the arithmetic that of polynomials.
        opaque = [p for p in part.atoms(sp.Pow, sp.Function) if not (p.is_Pow and p.exp.is_Integer)]
        hidden = factoring.placeholders(opaque)
        matrix = DomainMatrix.from_Matrix(part.xreplace(hidden)).to_field()
        coefficients = [matrix.domain.to_sympy(coefficient) for coefficient in matrix.charpoly()]
        whole = sp.numer(sp.together(sum(c * root**n for n, c in enumerate(reversed(coefficients)))))
        for factor, times in (part.as_base_exp() for part in sp.Mul.make_args(factoring.factor(whole))):
            if factor.has(root):
                leading, *others = sp.Poly(factor, root).all_coeffs()
                shown = [
                    factored((c / leading).xreplace({d: item for item, d in hidden.items()})) for c in others
                ]
                yield from [sp.Poly([1, *shown], root, domain="EX")] * times


def _hurwitz_conditions(polynomial: sp.Poly) -> list[sp.Expr]:
    """All positive exactly if all roots have negative real parts, by the criterion of Liénard and Chipart."""
    coefficients, degree = polynomial.all_coeffs(), polynomial.degree()
    hurwitz = sp.Matrix(
        degree, degree, lambda i, j: coefficients[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0
    )
    minors = [hurwitz[:size, :size].det(method="berkowitz") for size in range(degree - 1, 1, -2)]
    return [*coefficients[1:], *minors]
