"""Expression trees as sympy objects, built node by node so that no name can mean anything to sympy."""

from collections.abc import Callable, Mapping
from fractions import Fraction

import sympy as sp

from reactdsl.errors import Place, model_error
from reactdsl.network.evaluation import COMPARE, Constant
from reactdsl.network.expression import CONDITIONS, Apply, Expr, Number, Symbol

# sympy works out powers of numbers at once and exactly, and nothing can interrupt it.
_MOST_BITS = 10_000
_LARGEST_FACTORIAL = 1000
UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)


def rational(value: Constant) -> sp.Rational:
    """A float counts as the decimal that it prints as."""
    exact = Fraction(repr(float(value))) if isinstance(value, float) else value
    return sp.Rational(exact.numerator, exact.denominator)


def translate(expression: Expr, meanings: Mapping[str, sp.Expr], place: Place | None = None) -> sp.Expr:
    """The expression, with each name in `meanings` replaced and any other as a symbol without assumptions."""
    try:
        result = _value(expression, meanings)
    except OverflowError:
        raise model_error("this holds a power or a factorial too large to work with exactly", place) from None
    except (TypeError, ValueError):
        # sympy refuses to compare what is not a real number.
        result = sp.nan
    if result.has(*UNDEFINED, sp.I):
        hint = "look for a division by zero, or a root or logarithm of a negative number"
        raise model_error("this has no finite real value", place, hint)
    return result


def translate_condition(expression: Expr, meanings: Mapping[str, sp.Expr]) -> sp.Basic:
    if not (isinstance(expression, Apply) and expression.op in CONDITIONS):
        return sp.Ne(_value(expression, meanings), 0)
    if expression.op in _CONNECTIVES:
        return _CONNECTIVES[expression.op](*(translate_condition(arg, meanings) for arg in expression.args))
    return _RELATIONS[expression.op](*(_value(arg, meanings) for arg in expression.args))


def _value(expression: Expr, meanings: Mapping[str, sp.Expr]) -> sp.Expr:
    if isinstance(expression, Number):
        return rational(expression.value)
    if isinstance(expression, Symbol):
        return meanings[expression.name] if expression.name in meanings else sp.Symbol(expression.name)
    op, args = expression.op, expression.args
    if op in CONDITIONS:
        return sp.Piecewise((1, translate_condition(expression, meanings)), (0, True))
    if op == "if":
        condition = translate_condition(args[0], meanings)
        if condition in (sp.true, sp.false):
            return _value(args[1 if condition else 2], meanings)
        return sp.Piecewise((_value(args[1], meanings), condition), (_value(args[2], meanings), True))
    operation = _OPERATIONS.get(op) or getattr(sp, op)
    return operation(*[_value(arg, meanings) for arg in args])


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Rational:
        bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=1)
        if abs(exponent) * bits > _MOST_BITS:
            raise OverflowError
    return base**exponent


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
    "abs": sp.Abs,
    "ceil": sp.ceiling,
    "mod": lambda value, modulus: value - modulus * sp.floor(value / modulus),
    "min": sp.Min,
    "max": sp.Max,
    "factorial": _factorial,
}
