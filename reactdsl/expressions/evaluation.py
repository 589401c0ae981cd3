"""Numerical evaluation of expressions: exactly where the inputs are rational, otherwise through numpy."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.tree import Expr, Number, Symbol

Floats: TypeAlias = NDArray[np.float64]
Constant: TypeAlias = Fraction | float
# The values of the names that vary: floats, or arrays that broadcast against each other.
Scope: TypeAlias = Mapping[str, Any]
Function: TypeAlias = Callable[[Scope], Any]

# Past this many bits a fraction becomes a float, so that 9^9^9^9 costs nothing.
_MOST_BITS = 4096

COMPARE: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _exact_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    if exponent.denominator != 1 or abs(exponent) * _bits(base) > _MOST_BITS:
        return None
    return base ** int(exponent)


def _zero_or_one(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: np.float64(1) * test(*args)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return np.where(value >= 0, gamma(value + 1.0), np.nan)


_EXACT: dict[str, Callable[..., Any]] = {
    **COMPARE,
    "+": lambda *terms: sum(terms),
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _exact_power,
    "mod": operator.mod,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "min": lambda *args: min(args),
    "max": lambda *args: max(args),
    "and": lambda *args: all(args),
    "or": lambda *args: any(args),
    "not": operator.not_,
}

FLOATING: dict[str, Callable[..., Any]] = {
    **{op: _zero_or_one(test) for op, test in COMPARE.items()},
    **{op: getattr(np, op) for op in ("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "mod")},
    **{op: getattr(np, op) for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{op: getattr(np, f"arc{op[1:]}") for op in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "factorial": _factorial,
    "+": lambda *terms: reduce(operator.add, terms),
    "neg": operator.neg,
    "*": operator.mul,
    "/": np.divide,
    "^": np.power,
    "pi": lambda: math.pi,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "and": _zero_or_one(lambda *args: reduce(np.logical_and, args)),
    "or": _zero_or_one(lambda *args: reduce(np.logical_or, args)),
    "not": _zero_or_one(np.logical_not),
    "if": np.where,
}


def to_float(value: Constant) -> float:
    try:
        # Three times as quick as float(), for a sweep's many points.
        return value.numerator / value.denominator if type(value) is Fraction else float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def evaluate(expression: Expr, constants: Mapping[str, Constant]) -> Constant:
    """The value of an expression whose names are all in `constants`. Overflow gives inf, and 0/0 nan."""
    value = _fold(expression, constants)
    if callable(value):
        raise LookupError("the expression has a name without a value")
    return value


def as_function(expression: Expr, constants: Mapping[str, Constant]) -> Function:
    """A function of the names that are not in `constants`. Call it under `np.errstate(all="ignore")`."""
    return _callable(_fold(expression, constants))


def _callable(part: Constant | Function) -> Function:
    if callable(part):
        return part
    value = to_float(part)
    return lambda _scope: value


def _fold(expression: Expr, constants: Mapping[str, Constant]) -> Constant | Function:
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Symbol):
        name = expression.name
        return constants[name] if name in constants else operator.itemgetter(name)
    parts = [_fold(arg, constants) for arg in expression.args]
    known = [part for part in parts if not callable(part)]
    if len(known) == len(parts):
        return compute(expression.op, known)
    operation, functions = FLOATING[expression.op], [_callable(part) for part in parts]
    return lambda scope: operation(*[function(scope) for function in functions])


def compute(op: str, args: list[Constant]) -> Constant:
    if op == "if":
        return args[1] if args[0] else args[2]
    if op in _EXACT and all(isinstance(arg, Fraction) for arg in args):
        try:
            exact = _EXACT[op](*args)
        except ZeroDivisionError:
            exact = None
        if exact is not None:
            result = exact if type(exact) is Fraction else Fraction(exact)
            return result if _bits(result) <= _MOST_BITS else to_float(result)
    with np.errstate(all="ignore"):
        return float(FLOATING[op](*map(to_float, args)))
