"""Expressions as a straight-line program, which compiled code runs on each state that it finds.

A program is data, so no model waits for a compiler.
"""

from functools import reduce

import numpy as np

from reactdsl.backends.bytecode import OPCODES
from reactdsl.expressions.tree import Apply, Expr, Symbol
from reactdsl.network.values import Values

_MIRRORED = {">": "<", ">=": "<="}
_CHAINED = {"+", "and", "or", "min", "max"}


class Program:
    """Registers hold the state, then constants and results. An instruction is (op, result, a, b, c)."""

    def __init__(self, values: Values, expressions: list[Expr]) -> None:
        network = values.network
        self._values = values
        self._registers = [0.0] * len(network.state)
        self._instructions: list[list[int]] = []
        self._known: dict[Expr, int] = {Symbol(name): place for place, name in enumerate(network.state)}
        for name, formula in network.definitions_for(expressions).items():
            self._known[Symbol(name)] = self._register(formula)
        self.results = [self._register(expression) for expression in expressions]
        self.registers = np.array(self._registers)
        self.instructions = np.array(self._instructions, np.int32).reshape(-1, 5)

    def _register(self, expression: Expr) -> int:
        if expression not in self._known:
            if self._values.network.is_constant(expression):
                self._known[expression] = len(self._registers)
                self._registers.append(self._values.constant(expression))
            else:
                assert isinstance(expression, Apply)
                self._known[expression] = self._operation(expression)
        return self._known[expression]

    def _operation(self, expression: Apply) -> int:
        op, operands = expression.op, [self._register(arg) for arg in expression.args]
        if op in _MIRRORED:
            return self._emit(_MIRRORED[op], *reversed(operands))
        if op in _CHAINED:
            return reduce(lambda left, right: self._emit(op, left, right), operands)
        return self._emit(op, *operands)

    def _emit(self, op: str, *operands: int) -> int:
        result = len(self._registers)
        self._registers.append(0.0)
        self._instructions.append([OPCODES.index(op), result, *operands, *[0] * (3 - len(operands))])
        return result
