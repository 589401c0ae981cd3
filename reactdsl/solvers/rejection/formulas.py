"""Nodes cut into formulas. The formulas of a family differ only in their operands, and share one *shape*."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from reactdsl.expressions.intervals import Interval
from reactdsl.expressions.nodes import Node, as_node, call, in_order
from reactdsl.ir.bounds import Bounds
from reactdsl.ir.program import Constants, Program, program_of

# An operation and its arguments, each a shape, the position of an operand, or the node of a whole exponent.
Shape: TypeAlias = tuple[Any, ...]

# A longer sum becomes a tree of partial sums, so that a new term costs the logarithm of its length.
_LONGEST_SUM, _PARTIAL_SUM = 16, 8
# In nodes; and the operands of all shapes, beyond which compiling would take seconds.
_LARGEST_FORMULA, _MOST_OPERANDS = 64, 1000
# These are part of a shape, so that they are multiplied out.
_EXPONENTS: dict[Any, Node] = {power: as_node(power) for power in range(1, 9)}


class Formula(NamedTuple):
    shape: Shape
    operands: list[Node]


def with_partial_sums(results: Sequence[Node]) -> list[Node]:
    """Also for a long `min`, `max`, `and` or `or`."""
    new: dict[Node, Node] = {}
    for node in in_order(results):
        args = [new[arg] for arg in node.args]
        while len(node.args) > _LONGEST_SUM and len(args) > _PARTIAL_SUM:
            parts = [args[first : first + _PARTIAL_SUM] for first in range(0, len(args), _PARTIAL_SUM)]
            args = [call(node.op, *part) if len(part) > 1 else part[0] for part in parts]
        new[node] = node if tuple(args) == node.args else Node(node.op, tuple(args))
    return [new[node] for node in results]


def formulas_of(results: Sequence[Node], largest: int = _LARGEST_FORMULA) -> dict[Node, Formula]:
    """Those of the results and of each part that is shared or large, each after its operands."""
    nodes = [node for node in in_order(results) if node.args]
    uses = Counter([arg for node in nodes for arg in node.args])
    uses.update([*results, *results])
    # The size of each node that is written out in the formula of its one user.
    inner: dict[Node, int] = {}
    for node in nodes:
        size = 1 + sum([inner.get(arg, 1) for arg in node.args])
        if size > largest:
            size = 1 + len(node.args)
            for arg in node.args:
                inner.pop(arg, None)
        if uses[node] == 1:
            inner[node] = size

    def shape_of(node: Node, operands: list[Node]) -> Shape:
        shape: list[Any] = [node.op]
        for arg in node.args:
            if arg in inner:
                shape.append(shape_of(arg, operands))
            elif node.op == "^" and len(shape) == 2 and arg.literal in _EXPONENTS:
                shape.append(_EXPONENTS[arg.literal])
            elif arg.constant is None and arg in operands:
                shape.append(operands.index(arg))
            else:
                shape.append(len(operands))
                operands.append(arg)
        return tuple(shape)

    formulas = {}
    for node in nodes:
        if node not in inner:
            operands: list[Node] = []
            formulas[node] = Formula(shape_of(node, operands), operands)
    sizes = {shape: len(operands) for shape, operands in formulas.values()}
    # Single operations have few shapes, however irregular a model is.
    return formulas_of(results, 0) if largest and sum(sizes.values()) > _MOST_OPERANDS else formulas


def shape_program(shape: Shape, has_interval: Sequence[bool], constants: Constants) -> Program:
    """From the operands to the value; or, with the upper ends of those that have intervals, to its bounds."""
    operands = [Node() for _ in has_interval]

    def node_of(part: Any) -> Node:
        if isinstance(part, tuple):
            return Node(part[0], tuple(map(node_of, part[1:])))
        return part if isinstance(part, Node) else operands[part]

    moving = {node: Interval(node, Node()) for node, has in zip(operands, has_interval, strict=True) if has}
    outputs = Bounds(moving).of([node_of(shape)])[0] if moving else [node_of(shape)]
    return program_of([*operands, *(interval.high for interval in moving.values())], outputs, constants)
