"""Simplifying the expressions at a fixed point."""

import sympy as sp

from reactdsl.symbolic import factoring
from reactdsl.symbolic.limits import Point
from reactdsl.symbolic.signs import Signs
from reactdsl.symbolic.system import System
from reactdsl.symbolic.tidying import tidy
from reactdsl.symbolic.translation import UNDEFINED


def at_point(matrix: sp.Matrix, state: Point, system: System) -> sp.Matrix:
    """The matrix at a state, by its limit where an entry has a removable singularity."""
    return matrix.applyfunc(lambda entry: factored(system.limit_at(entry, state)))


def factored(expression: sp.Expr) -> sp.Expr:
    """The expression in factors, with squares of roots expanded and no needless minus sign."""
    if expression.has(sp.Piecewise, *UNDEFINED):
        return expression
    if expression.has(sp.exp, sp.tanh):
        return tidy(expression)
    if any(power.exp == sp.S.Half for power in expression.atoms(sp.Pow)):
        numerator, denominator = sp.fraction(sp.together(expression))
        has_root = any(power.exp == sp.S.Half for power in numerator.atoms(sp.Pow))
        expression = (sp.expand(numerator) if has_root else numerator) / denominator
    product = factoring.factor(expression)
    if product.as_coeff_Mul()[0] < 0:
        # -x/(a - b) reads better as x/(b - a).
        powers = sorted((f.as_base_exp() for f in product.args), key=lambda power: power[1] != -1)
        for base, exponent in powers:
            if base.is_Add and exponent in (1, -1) and any(t.could_extract_minus_sign() for t in base.args):
                others = (factor for factor in product.args if factor != base**exponent)
                return sp.Mul(-sp.Mul(*others), (-base) ** exponent)
    return product


def without_radicals(expressions: list[sp.Expr], signs: Signs) -> list[sp.Expr]:
    """Expressions of the same signs, with each factor p + q √d replaced where that is possible.

    Its product with p - q √d is free of the root. So if either has a known sign, so has the other.
    """

    def simpler(factor: sp.Expr) -> sp.Expr:
        if factor.func is sp.tanh:
            return factor.args[0]
        roots = [power for power in factor.atoms(sp.Pow) if power.exp == sp.S.Half]
        line = factor.as_poly(roots[0]) if factor.is_Add and len(roots) == 1 else None
        if line is None or line.degree() != 1:
            return factor
        q, p = line.all_coeffs()
        p_sign, q_sign, gap = signs.of(p), signs.of(q), sp.expand(q**2 * roots[0].base - p**2)
        if q_sign and (p_sign == q_sign or signs.of(gap) == 1):
            return sp.Integer(q_sign)
        if p_sign and signs.of(gap) == -1:
            return sp.Integer(p_sign)
        return q_sign * gap if p_sign and q_sign else factor

    return [
        sp.Mul(*(simpler(f.base) ** f.exp if f.is_Pow and f.exp.is_Integer else simpler(f) for f in factors))
        for factors in (sp.Mul.make_args(factoring.factor(expression)) for expression in expressions)
    ]
