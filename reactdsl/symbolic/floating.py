"""sympy expressions as numpy functions. `lambdify` would put the model's names into source code."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from reactdsl.network.evaluation import COMPARE, Floats

_Function = Callable[[Floats], Any]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": np.power,
    "Abs": np.abs,
    "Min": min,
    "Max": max,
    "And": lambda *conditions: all(conditions),
    "Or": lambda *conditions: any(conditions),
    "Not": operator.not_,
    "ITE": lambda condition, then, otherwise: then if condition else otherwise,
    "ExprCondPair": lambda value, condition: (value, condition),
    "Piecewise": lambda *pairs: next((value for value, holds in pairs if holds), np.nan),
    "ceiling": np.ceil,
    "factorial": lambda value: special.gamma(value + 1),
    "gamma": special.gamma,
    "polygamma": special.polygamma,
}


def as_numpy(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> Callable[[Floats], Floats]:
    """A function from the values of the variables, which are the only symbols, to those of the expressions."""
    positions = {variable: position for position, variable in enumerate(variables)}
    functions = [_function(expression, positions) for expression in expressions]

    def evaluate(state: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([function(state) for function in functions], dtype=np.float64)

    return evaluate


def _function(expression: sp.Basic, positions: dict[sp.Symbol, int]) -> _Function:
    if expression.is_Symbol:
        return operator.itemgetter(positions[expression])
    if expression.is_Atom:
        real = np.float64(bool(expression) if expression.is_Boolean else float(expression))
        return lambda _state: real
    name = type(expression).__name__
    operation = COMPARE[expression.rel_op] if expression.is_Relational else _OPERATIONS.get(name)
    operation = operation or getattr(np, name)
    args = [_function(arg, positions) for arg in expression.args]
    return lambda state: operation(*[arg(state) for arg in args])
