"""Nodes cut into formulas. The formulas of a family differ only in their operands, and share one *shape*."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from reactdsl.expressions.intervals import Interval, point
from reactdsl.expressions.nodes import Node, as_node, call, every, in_order, where
from reactdsl.ir.bounds import Bounds
from reactdsl.ir.program import Constants, Program, program_of

# An operation and its arguments, each a shape, the position of an operand, or the node of a constant.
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
    """The results, followed by the partial sums in them. A long `min`, `max`, `and` or `or` is split too."""
    new: dict[Node, Node] = {}
    partial: list[Node] = []
    for node in in_order(results):
        args = [new[arg] for arg in node.args]
        while len(node.args) > _LONGEST_SUM and len(args) > _PARTIAL_SUM:
            count = -(-len(args) // _PARTIAL_SUM)
            args = [
                call(node.op, *args[len(args) * i // count : len(args) * (i + 1) // count])
                for i in range(count)
            ]
            partial += args
        new[node] = node if tuple(args) == node.args else Node(node.op, tuple(args))
    return [*(new[node] for node in results), *partial]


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
    if largest and sum(sizes.values()) > _MOST_OPERANDS:
        return formulas_of(results, 0)
    return _with_shared_constants(formulas)


def _with_shared_constants(formulas: dict[Node, Formula]) -> dict[Node, Formula]:
    """A constant that all formulas of a shape have in one place becomes part of the shape."""
    families = defaultdict(list)
    for node, formula in formulas.items():
        families[formula.shape].append(node)

    def substituted(part: Any, leaves: dict[int, Any]) -> Any:
        return (
            tuple([substituted(p, leaves) for p in part])
            if isinstance(part, tuple)
            else leaves.get(part, part)
        )

    for shape, nodes in families.items():
        columns = list(zip(*[formulas[node].operands for node in nodes], strict=True))
        kept = [i for i, column in enumerate(columns) if not column[0].constant or len(set(column)) > 1] or [
            0
        ]
        leaves = {i: kept.index(i) if i in kept else column[0] for i, column in enumerate(columns)}
        shared = substituted(shape, leaves)
        for node in nodes:
            formulas[node] = Formula(shared, [formulas[node].operands[i] for i in kept])
    return formulas


class _FormulaBounds(Bounds):
    """Both bounds of a formula are NaN only if its value surely is, so that its readers can be decided."""

    def is_still(self, interval: Interval) -> Node:
        return super().is_still(interval) | (_is_nan(interval.low) & _is_nan(interval.high))

    def marked(self, result: Node) -> Interval:
        low, high = self.of([result])[0]
        is_undefined = every([_is_nan(result), *map(self.is_still, self._moving.values())])
        return Interval(
            where(is_undefined, math.nan, low),
            where(is_undefined, math.nan, where(_is_nan(high), math.inf, high)),
        )


def _is_nan(value: Node) -> Node:
    return ~value.equals(value)


class _UnsignedBounds(_FormulaBounds):
    """Products and quotients need only two of their four corners if no input is negative."""

    def assumptions_for(self, result: Node) -> list[Node]:
        unsigned: dict[Node, dict[Node, None]] = {}
        assumed, positive = dict[Node, None](), []
        for node in in_order([result]):
            if node.args and not (node.op in ("+", "*", "/") and all(arg in unsigned for arg in node.args)):
                continue
            unsigned[node] = {leaf: None for arg in node.args for leaf in unsigned[arg]} or {node: None}
            if node.op in ("*", "/") and not all(arg.is_point for arg in self.of(node.args)):
                (a, b), is_product = self.of(node.args), node.op == "*"
                ends = (a.low * b.low, a.high * b.high) if is_product else (a.low / b.high, a.high / b.low)
                self._intervals[node] = Interval(*ends)
                assumed |= unsigned[node]
                positive += [] if is_product else [b.low > 0]
        return [*(leaf >= 0 for leaf in assumed), *positive]


def shape_programs(
    shape: Shape, has_interval: Sequence[bool], is_weight: bool, constants: Constants
) -> tuple[Program, Program | None]:
    """The program for a value, or for its bounds if any operand has an interval; and a shortcut for it.

    The upper ends of intervals follow the operands. A weight follows the bounds, or replaces the value.
    """
    operands = [Node() for _ in has_interval]

    def node_of(part: Any) -> Node:
        if isinstance(part, tuple):
            return Node(part[0], tuple(map(node_of, part[1:])))
        return part if isinstance(part, Node) else leaves[part]

    def program(bounds: Interval, *last: Node) -> Program:
        low, high = bounds
        weights = [where(low >= 0, high, math.nan)] * is_weight
        outputs = [low, high, *weights] if moving else weights or [result]
        return program_of([*operands, *(item.high for item in moving.values())], [*outputs, *last], constants)

    moving = {node: Interval(node, Node()) for node, has in zip(operands, has_interval, strict=True) if has}
    # `Bounds` trusts what moves to be a number, but an operand is another formula's value and may be NaN.
    leaves = [Node("+", (node,)) if node in moving else node for node in operands]
    result, unsigned = node_of(shape), _UnsignedBounds(moving)
    if not moving:
        return program(point(result)), None
    assumptions, usual = unsigned.assumptions_for(result), unsigned.of([result])[0]
    shortcut = program(usual, every([*assumptions, usual.low <= usual.high]))
    return program(_FormulaBounds(moving).marked(result)), shortcut
