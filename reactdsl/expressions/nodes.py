"""The values of the lowered form: a graph without names, in which a part that is used twice exists once.

Arithmetic on nodes makes more nodes, so rules for derivatives and bounds read like formulas. Arithmetic on
constants makes a constant, which stays an expression so that it can be worked out exactly.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

from reactdsl.expressions.tree import ONE, ZERO, Apply, Expr, Number, apply, number

INPUT, CONSTANT = "input", "constant"


class Node:
    """An input, a constant or an operation. `==` is identity; `equals` compares values."""

    __slots__ = ("args", "constant", "op")

    def __init__(self, op: str = INPUT, args: tuple[Node, ...] = (), constant: Expr | None = None) -> None:
        self.op, self.args, self.constant = op, args, constant

    @property
    def literal(self) -> Fraction | None:
        """The value, if it is a number as written, and so the same for all values of the parameters."""
        return self.constant.value if isinstance(self.constant, Number) else None

    def __add__(self, other: Term) -> Node:
        return call("+", self, other)

    def __radd__(self, other: Term) -> Node:
        return call("+", other, self)

    def __sub__(self, other: Term) -> Node:
        return call("+", self, call("neg", other))

    def __rsub__(self, other: Term) -> Node:
        return call("+", other, -self)

    def __mul__(self, other: Term) -> Node:
        return call("*", self, other)

    def __rmul__(self, other: Term) -> Node:
        return call("*", other, self)

    def __truediv__(self, other: Term) -> Node:
        return call("/", self, other)

    def __rtruediv__(self, other: Term) -> Node:
        return call("/", other, self)

    def __pow__(self, other: Term) -> Node:
        return call("^", self, other)

    def __neg__(self) -> Node:
        return call("neg", self)

    def __abs__(self) -> Node:
        return call("abs", self)

    def __lt__(self, other: Term) -> Node:
        return call("<", self, other)

    def __le__(self, other: Term) -> Node:
        return call("<=", self, other)

    def __gt__(self, other: Term) -> Node:
        return call(">", self, other)

    def __ge__(self, other: Term) -> Node:
        return call(">=", self, other)

    def __and__(self, other: Term) -> Node:
        return call("and", self, other)

    def __or__(self, other: Term) -> Node:
        return call("or", self, other)

    def __invert__(self) -> Node:
        return call("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a node has no value yet; use where()")

    def equals(self, other: Term) -> Node:
        return call("==", self, other)


Term: TypeAlias = Node | float


def constant(expression: Expr) -> Node:
    """An expression in numbers and names that keep their value throughout a run."""
    return Node(CONSTANT, (), expression)


def as_node(value: Term) -> Node:
    return value if isinstance(value, Node) else _number(value)


@lru_cache(maxsize=256)
def _number(value: float) -> Node:
    if math.isfinite(value):
        return constant(number(value))
    return constant(apply("/", ZERO if math.isnan(value) else ONE if value > 0 else number(-1), ZERO))


def call(op: str, *operands: Term) -> Node:
    args = tuple([as_node(operand) for operand in operands])
    constants = tuple([arg.constant for arg in args if arg.constant is not None])
    return constant(Apply(op, constants)) if len(constants) == len(args) else Node(op, args)


def where(condition: Node, then: Term, otherwise: Term) -> Node:
    return call("if", condition, then, otherwise)


def combine(op: str, operands: Iterable[Term], empty: float) -> Node:
    """`+`, `and`, `or`, `min` or `max` of any number of operands."""
    operands = list(operands) or [empty]
    return call(op, *operands) if len(operands) > 1 else as_node(operands[0])


def total(terms: Iterable[Term]) -> Node:
    return combine("+", terms, 0)


def every(conditions: Iterable[Node]) -> Node:
    return combine("and", conditions, 1)


def some(conditions: Iterable[Node]) -> Node:
    return combine("or", conditions, 0)


def in_order(results: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """All that the results need, each after its arguments. It does not look at or behind what is `known`."""
    ordered: dict[Node, None] = {}
    # Definitions can be chained far deeper than Python recurses.
    pending = [(node, False) for node in reversed(list(results))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            ordered[node] = None
        elif node not in ordered and node not in known:
            pending.append((node, True))
            pending += [(arg, False) for arg in reversed(node.args)]
    return list(ordered)


def dependents(results: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """The sources, and all that depend on one among the results and their parts."""
    reached = set(sources)
    for node in in_order(results, frozenset(reached)):
        if not reached.isdisjoint(node.args):
            reached.add(node)
    return reached


def replaced(results: Iterable[Node], replacements: dict[Node, Node]) -> list[Node]:
    """The results, with other nodes in the place of some. `replacements` gains every part."""
    results = list(results)
    for node in in_order(results, replacements):
        args = tuple([replacements[arg] for arg in node.args])
        replacements[node] = node if args == node.args else call(node.op, *args)
    return [replacements[node] for node in results]
