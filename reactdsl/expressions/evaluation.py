"""Numerical evaluation of expressions: exactly where the inputs are rational, otherwise through numpy."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.operations import MOST_BITS, OPERATIONS, bits_of
from reactdsl.expressions.tree import Expr, Number, Symbol

Floats: TypeAlias = NDArray[np.float64]
Constant: TypeAlias = Fraction | float
# The values of the names that vary: floats, or arrays that broadcast against each other.
Scope: TypeAlias = Mapping[str, Any]
Function: TypeAlias = Callable[[Scope], Any]

COMPARE: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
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
    operation, functions = OPERATIONS[expression.op].floating, [_callable(part) for part in parts]
    return lambda scope: operation(*[function(scope) for function in functions])


def compute(op: str, args: list[Constant]) -> Constant:
    if op == "if":
        return args[1] if args[0] else args[2]
    operation = OPERATIONS[op]
    if operation.exact and all(isinstance(arg, Fraction) for arg in args):
        try:
            exact = operation.exact(*args)
        except ZeroDivisionError:
            exact = None
        if exact is not None:
            result = exact if type(exact) is Fraction else Fraction(exact)
            return result if bits_of(result) <= MOST_BITS else to_float(result)
    with np.errstate(all="ignore"):
        return float(operation.floating(*map(to_float, args)))
