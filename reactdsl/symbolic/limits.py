"""The value of an expression at a point, and its limit where it has a removable singularity.

Plain substitution is not safe: sympy takes X (1 + K/X) at X = 0 to be 0, since the first factor is.
"""

import itertools
from collections.abc import Callable, Mapping

import sympy as sp

from reactdsl.symbolic.translation import UNDEFINED

Point = Mapping[sp.Symbol, sp.Expr]
# The sign of an expression in the parameters, or None if it is not known.
SignOf = Callable[[sp.Expr], int | None]


def value_at(expression: sp.Expr, point: Point, sign_of: SignOf) -> sp.Expr:
    """The expression with these values put in, or nan if any part of it has no real value there."""
    return _substituted(expression, point, sign_of, set())


def limit_at(expression: sp.Expr, point: Point, sign_of: SignOf) -> sp.Expr:
    """The value at a point, or else the limit along all rays on which the variables come down to it.

    The result is zoo if there is no such finite limit, and nan if that could not be decided.
    """
    singular: set[sp.Symbol] = set()
    value = _substituted(expression, point, sign_of, singular)
    if value is not sp.nan or not singular:
        return value
    if expression.is_Add or expression.is_Mul:
        # Smaller limits are much quicker, and often suffice.
        parts = (limit_at(arg, point, sign_of) for arg in expression.args)
        limits = list(itertools.takewhile(lambda part: not part.has(*UNDEFINED), parts))
        if len(limits) == len(expression.args):
            return expression.func(*limits)
    step = sp.Dummy("step", positive=True)
    directions = {symbol: sp.Dummy(symbol.name, positive=True) for symbol in singular}
    positive = {
        symbol: sp.Dummy(symbol.name, positive=True)
        for symbol in expression.free_symbols.union(*(point[s].free_symbols for s in singular)) - singular
        if sign_of(symbol) == 1
    }
    ray = {s: _exact(point[s]) + step * direction for s, direction in directions.items()}
    limit = _limit(expression.xreplace(ray).xreplace(positive), step)
    if limit is sp.nan:
        return limit
    if limit.has(*UNDEFINED, sp.I, sp.AccumBounds) or limit.has(*directions.values()):
        return sp.zoo
    limit = limit.xreplace({dummy: symbol for symbol, dummy in positive.items()})
    return limit_at(limit, {s: value for s, value in point.items() if s not in singular}, sign_of)


def _exact(value: sp.Expr) -> sp.Expr:
    return sp.Rational(value) if value.is_Float else value


def _limit(expression: sp.Expr, step: sp.Symbol) -> sp.Expr:
    """The limit as the step goes down to zero; for a ratio of polynomials, from their lowest terms."""
    if expression.is_rational_function(step):
        above, below = (sp.poly(part, step) for part in sp.fraction(sp.together(expression)))
        if above.is_zero or below.is_zero:
            return sp.zoo if below.is_zero else sp.S.Zero
        ((high,), top), ((low,), bottom) = above.terms()[-1], below.terms()[-1]
        return sp.S.Zero if high > low else sp.cancel(top / bottom) if high == low else sp.zoo
    expression = sp.expand_power_base(expression)
    if powers := [p for p in expression.atoms(sp.Pow) if p.base == step and not p.exp.is_number]:
        return _limit_with_exponents(expression, step, powers)
    if any(part.has(step) for part in expression.atoms(sp.Piecewise, sp.Min, sp.Max, sp.floor, sp.ceiling)):
        # sympy's limits of these are unreliable.
        return sp.nan
    try:
        limit = sp.limit(expression, step, 0, "+")
    except (NotImplementedError, ValueError, TypeError, sp.PoleError, sp.PolynomialError, RecursionError):
        return sp.nan
    return sp.nan if limit.has(sp.Limit, sp.nan) else limit if limit.has(*UNDEFINED) else sp.cancel(limit)


def _limit_with_exponents(expression: sp.Expr, step: sp.Symbol, powers: list[sp.Pow]) -> sp.Expr:
    """As in a Hill function. Each step^n with n > 0 goes to zero at its own pace, which must not matter."""
    paces: dict[sp.Expr, sp.Dummy] = {}
    replacements = {}
    for power in powers:
        shift, rest = power.exp.as_coeff_Add()
        times, exponent = rest.as_coeff_Mul()
        if not exponent.is_positive or exponent.has(step):
            return sp.nan
        replacements[power] = (
            step**shift * (step * paces.setdefault(exponent, sp.Dummy(positive=True))) ** times
        )
    limit = _limit(expression.xreplace(replacements), step)
    is_settled = not limit.has(*UNDEFINED, *paces.values()) and all(
        p.exp.as_coeff_Add()[0] >= 0 for p in powers
    )
    return limit if is_settled else sp.nan


def _substituted(node: sp.Basic, point: Point, sign_of: SignOf, singular: set[sp.Symbol]) -> sp.Basic:
    """Adds to `singular` the variables of each innermost part that has no value."""
    if not node.args:
        return point.get(node, node)
    if isinstance(node, sp.Piecewise):
        cases = []
        for value, condition in node.args:
            holds = _substituted(condition, point, sign_of, singular)
            if holds is not sp.false:
                cases.append((_substituted(value, point, sign_of, singular), holds))
            if holds is sp.true:
                break
        return sp.nan if any(part is sp.nan for case in cases for part in case) else sp.Piecewise(*cases)
    args = [_substituted(arg, point, sign_of, singular) for arg in node.args]
    if any(arg is sp.nan for arg in args):
        return sp.nan
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    result = node.func(*args)
    if result.is_Pow and result.base == 0:
        result = {1: sp.S.Zero, -1: sp.zoo}.get(sign_of(result.exp) or 0, result)
    is_partial = node.is_Pow or isinstance(node, sp.Function)
    if is_partial and (result.has(*UNDEFINED, sp.I) or (result.is_number and result.is_real is False)):
        singular.update(node.free_symbols.intersection(point))
        return sp.nan
    return result
