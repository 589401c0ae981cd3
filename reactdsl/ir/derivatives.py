"""Forward-mode differentiation of the lowered form, with respect to the state and to parameters.

The result is more nodes, so it can be differentiated again. At a step or a kink it is a one-sided derivative.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from reactdsl.expressions.nodes import Node, as_node, constant, in_order
from reactdsl.expressions.operations import OPERATIONS
from reactdsl.expressions.tree import ONE, Apply, Expr, Symbol

_Key = TypeVar("_Key", bound=Hashable)


def differentiate(
    outputs: Sequence[Node], seed: Callable[[Node], Mapping[_Key, Node]]
) -> list[dict[_Key, Node]]:
    """The derivatives of each output along any number of directions, leaving out those that are always 0.

    `seed` gives the derivatives of an input or a constant in the same form.
    """
    slopes: dict[Node, Mapping[_Key, Node]] = {}
    for node in in_order(outputs):
        slopes[node] = _chain_rule(node, [slopes[arg] for arg in node.args]) if node.args else seed(node)
    return [dict(slopes[node]) for node in outputs]


def jacobian(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[dict[int, Node]]:
    """The sparse rows of the Jacobian matrix, by the position of the input."""
    seeds = {node: {column: as_node(1)} for column, node in enumerate(inputs)}
    return differentiate(outputs, lambda node: seeds.get(node, {}))


class ParameterDerivatives:
    """Derivatives of constants with respect to some parameters or initial values. Called, it is a `seed`.

    What is defined from such a name follows it, as under `with_values`. `formulas` are a network's.
    """

    def __init__(self, formulas: Mapping[str, Expr], names: Iterable[str]) -> None:
        self._slopes: dict[Expr, Mapping[str, Node]] = {}
        seeds = {name: {name: constant(ONE)} for name in names}
        self._slopes |= {Symbol(name): seed for name, seed in seeds.items()}
        for name, formula in formulas.items():
            self._slopes[Symbol(name)] = {**self.of(formula), **seeds.get(name, {})}

    def __call__(self, node: Node) -> Mapping[str, Node]:
        return {} if node.constant is None else self.of(node.constant)

    def of(self, expression: Expr) -> Mapping[str, Node]:
        """Constants that hold the derivatives of an expression's value at the start."""
        if isinstance(expression, Apply) and expression not in self._slopes:
            node = Node(expression.op, tuple(map(constant, expression.args)), expression)
            self._slopes[expression] = _chain_rule(node, [self.of(arg) for arg in expression.args])
        return self._slopes.get(expression, {})


def _chain_rule(node: Node, of_args: Sequence[Mapping[_Key, Node]]) -> dict[_Key, Node]:
    by_direction: dict[_Key, dict[int, Node]] = defaultdict(dict)
    for place, slopes in enumerate(of_args):
        for direction, slope in slopes.items():
            by_direction[direction][place] = slope
    rule = OPERATIONS[node.op].derivative
    results = ((direction, rule(node, slopes)) for direction, slopes in by_direction.items())
    return {direction: slope for direction, slope in results if slope is not None}
