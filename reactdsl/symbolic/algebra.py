"""Arranging and differentiating sums. The work grows with the number of terms, as `simplify`'s does not."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set

import sympy as sp


def split(term: sp.Expr, variables: Set[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """The factors of a term that are free of the variables, and the others."""
    fixed, varying = [], []
    for factor in sp.Mul.make_args(term):
        if variables.isdisjoint(factor.free_symbols):
            fixed.append(factor)
        else:
            varying.append(factor)
    return sp.Mul(*fixed), sp.Mul(*varying)


def collected(terms: Iterable[sp.Expr], variables: Set[sp.Symbol]) -> sp.Expr:
    """The sum, with one term for each way of depending on the variables: (a - b) X + c Y."""
    alike = defaultdict(list)
    for term in terms:
        varying = (f for f in sp.Mul.make_args(term) if not variables.isdisjoint(f.free_symbols))
        alike[frozenset(varying)].append(term)
    sums = [
        sp.Add(*(split(term, variables)[0] for term in group)) * sp.Mul(*varying) if group[1:] else group[0]
        for varying, group in alike.items()
    ]
    return sp.Add(*sums)


def grouped(parts: Iterable[sp.Expr], variables: Set[sp.Symbol], lead: sp.Symbol | None = None) -> sp.Expr:
    """The sum, with the variables that its terms share taken out: X (r - X/K).

    If they share none, those that have the factor `lead` are still gathered: X (r - X/K) + m Y.
    """
    terms = sp.Add.make_args(sp.Add(*parts))
    if len(terms) == 1:
        return terms[0]
    powers = [_whole_powers(term, variables) for term in terms]
    shared = sp.S.One
    for base in powers[0]:
        exponents = [power.get(base, 0) for power in powers]
        if min(exponents) > 0 or max(exponents) < 0:
            shared *= base ** min(exponents, key=abs)
    if shared != 1:
        return shared * grouped((term / shared for term in terms), variables)
    own = {term for term, power in zip(terms, powers, strict=True) if power.get(lead, 0) > 0}
    if len(own) > 1:
        return grouped(own, variables) + collected((term for term in terms if term not in own), variables)
    return collected(terms, variables)


def multiplied_out(expression: sp.Expr, variables: Set[sp.Symbol]) -> list[sp.Expr]:
    """The terms once brackets around variables are opened. Denominators and functions stay whole."""
    if variables.isdisjoint(expression.free_symbols):
        return [expression]
    if expression.is_Add:
        terms = [term for arg in expression.args for term in multiplied_out(arg, variables)]
    elif expression.is_Mul:
        factors = [multiplied_out(arg, variables) for arg in expression.args]
        terms = [sp.Mul(*choice) for choice in itertools.product(*factors)]
    elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 1:
        base = multiplied_out(expression.base, variables)
        terms = base
        for _ in range(expression.exp - 1):
            terms = list(sp.Add.make_args(sp.Add(*(a * b for a in terms for b in base))))
    else:
        return [expression]
    return list(sp.Add.make_args(sp.Add(*terms)))


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative for real values, away from steps and kinks. sympy's own is for complex ones."""
    return chained(expression, {variable: sp.S.One})


def chained(expression: sp.Expr, known: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The derivative, given those of the symbols that are not constant."""
    if expression.is_Symbol:
        return known.get(expression, sp.S.Zero)
    if known.keys().isdisjoint(expression.free_symbols) or isinstance(expression, sp.floor | sp.ceiling):
        return sp.S.Zero
    args = expression.args
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((chained(value, known), condition) for value, condition in args))
    slopes = [chained(arg, known) for arg in args]
    if expression.is_Add:
        return sp.Add(*slopes)
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*args[:i], s, *args[i + 1 :]) for i, s in enumerate(slopes) if s != 0))
    if expression.is_Pow:
        base, exponent = args
        through_base = sp.Mul(exponent, base ** (exponent - 1), slopes[0])
        if slopes[1] == 0:
            return through_base
        # 0^X is flat, although log(0) has no value.
        return through_base + expression * sp.log(base).xreplace({sp.zoo: sp.S.Zero}) * slopes[1]
    if isinstance(expression, sp.Abs):
        return sp.Piecewise((slopes[0], args[0] >= 0), (-slopes[0], True))
    if isinstance(expression, sp.Min | sp.Max):
        other = expression.func(*args[1:])
        first_wins = args[0] <= other if isinstance(expression, sp.Min) else args[0] >= other
        return sp.Piecewise((slopes[0], first_wins), (chained(other, known), True))
    return expression.fdiff() * slopes[0]


def written_out(expression: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Without these names. Each definition comes after those that it uses."""
    for name in reversed(list(definitions)):
        expression = expression.xreplace({name: definitions[name]})
    return expression


def _whole_powers(term: sp.Expr, variables: Set[sp.Symbol]) -> dict[sp.Expr, int]:
    # Dividing by a choice of values divides by each of them, and one is often zero.
    pairs = (f.as_base_exp() for f in sp.Mul.make_args(term) if not isinstance(f, sp.Piecewise))
    return {
        base: int(exponent)
        for base, exponent in pairs
        if exponent.is_Integer and not variables.isdisjoint(base.free_symbols)
    }
