"""From expression trees to sympy, node by node, so that sympy never interprets a model's names."""

from collections.abc import Callable, Mapping
from fractions import Fraction

import sympy as sp

from reactdsl.errors import Place, model_error
from reactdsl.expressions.evaluation import COMPARE, Constant
from reactdsl.expressions.tree import CONDITIONS, Apply, Expr, Number, Symbol

# sympy works out powers of numbers at once and exactly, and nothing can interrupt it.
_MOST_BITS = 10_000
_LARGEST_FACTORIAL = 1000
_PARTIAL = frozenset({"^", "sqrt", "log", "log10", "asin", "acos", "acosh", "atanh"})
UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)


def rational(value: Constant) -> sp.Rational:
    """A float counts as the decimal that it prints as."""
    exact = Fraction(repr(float(value))) if isinstance(value, float) else value
    return sp.Rational(exact.numerator, exact.denominator)


def translate(expression: Expr, meanings: Mapping[str, sp.Expr], place: Place | None = None) -> sp.Expr:
    """The expression, with each name in `meanings` replaced and any other as a symbol without assumptions."""
    return _checked(lambda: _value(expression, meanings), place)


def translate_condition(expression: Expr, meanings: Mapping[str, sp.Expr], place: Place | None) -> sp.Basic:
    return _checked(lambda: _condition(expression, meanings), place)


def _checked(make: Callable[[], sp.Basic], place: Place | None) -> sp.Basic:
    try:
        result = make()
    except OverflowError:
        raise model_error("this holds a power or a factorial too large to work with exactly", place) from None
    except (TypeError, ValueError):
        # sympy refuses to compare what is not a real number.
        result = sp.nan
    if result.has(*UNDEFINED, sp.I):
        hint = "look for a division by zero, or a root or logarithm of a negative number"
        raise model_error("this has no finite real value", place, hint)
    return result


def _condition(expression: Expr, meanings: Mapping[str, sp.Expr]) -> sp.Basic:
    if not (isinstance(expression, Apply) and expression.op in CONDITIONS):
        return sp.Ne(_value(expression, meanings), 0)
    if expression.op in _CONNECTIVES:
        return _CONNECTIVES[expression.op](*(_condition(arg, meanings) for arg in expression.args))
    return _RELATIONS[expression.op](*(_value(arg, meanings) for arg in expression.args))


def _value(expression: Expr, meanings: Mapping[str, sp.Expr]) -> sp.Expr:
    if isinstance(expression, Number):
        return rational(expression.value)
    if isinstance(expression, Symbol):
        return meanings[expression.name] if expression.name in meanings else sp.Symbol(expression.name)
    op, args = expression.op, expression.args
    if op in CONDITIONS:
        return sp.Piecewise((1, _condition(expression, meanings)), (0, True))
    if op == "if":
        condition = _condition(args[0], meanings)
        if condition in (sp.true, sp.false):
            return _value(args[1 if condition else 2], meanings)
        return sp.Piecewise((_value(args[1], meanings), condition), (_value(args[2], meanings), True))
    operation = _OPERATIONS.get(op) or getattr(sp, op)
    result = operation(*[_value(arg, meanings) for arg in args])
    # sympy leaves asin(2) and (-8)^(1/3) as they are, with no sign that they are complex.
    if op in _PARTIAL and result.is_number and result.evalf().is_real is False:
        return sp.nan
    return result


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Rational:
        bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=1)
        if abs(exponent) * bits > _MOST_BITS:
            raise OverflowError
    return base**exponent


def _absolute(value: sp.Expr) -> sp.Expr:
    """sympy takes symbols to be complex, and would write abs(exp(X)) with the real part of X."""
    result = sp.Abs(value)
    if result.has(sp.re, sp.im, sp.arg, sp.conjugate):
        return sp.Piecewise((value, value >= 0), (-value, True))
    return result


def _factorial(value: sp.Expr) -> sp.Expr:
    if value.is_Rational and value > _LARGEST_FACTORIAL:
        raise OverflowError
    return sp.factorial(value)


_RELATIONS: dict[str, Callable[..., sp.Basic]] = {**COMPARE, "==": sp.Eq, "!=": sp.Ne}
_CONNECTIVES = {"and": sp.And, "or": sp.Or, "not": sp.Not}
# The other built-in functions have the same name in sympy.
_OPERATIONS: dict[str, Callable[..., sp.Expr]] = {
    "+": sp.Add,
    "neg": lambda value: -value,
    "*": sp.Mul,
    "/": lambda above, below: above / below,
    "^": _power,
    "pi": lambda: sp.pi,
    "log10": lambda value: sp.log(value) / sp.log(10),
    "abs": _absolute,
    # sympy would write tan(pi/2 - X) with cot, which the language lacks.
    "tan": lambda value: sp.tan(value).replace(sp.cot, lambda angle: 1 / sp.tan(angle)),
    "ceil": sp.ceiling,
    "mod": lambda value, modulus: value - modulus * sp.floor(value / modulus),
    "min": sp.Min,
    "max": sp.Max,
    "factorial": _factorial,
}
