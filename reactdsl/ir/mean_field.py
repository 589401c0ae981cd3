"""The one numeric mean field. `derivatives.jacobian` of its `drift` is the one Jacobian."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

from reactdsl.expressions.nodes import Node, as_node, every, total, where
from reactdsl.ir.lowering import Lowered, LoweredReaction


def mean_field_rates(lowered: Lowered) -> list[Node]:
    """The limit of each propensity at large counts, for amounts that are not negative.

    A reaction has the rate 0 while a reactant is absent, unless the model has `rates signed`.
    """
    return [_rate(reaction, lowered.network.signed) for reaction in lowered.reactions]


def drift(lowered: Lowered, rates: Sequence[Node]) -> list[Node]:
    """The rate of change of each part of the state, given the rate of each reaction."""
    terms: dict[int, list[Node]] = defaultdict(list)
    for reaction, rate in zip(lowered.reactions, rates, strict=True):
        for slot, change in reaction.jump:
            terms[slot].append(rate if change == 1 else -rate if change == -1 else change * rate)
    equations = lowered.rate_equations
    return [
        equations[slot] if slot in equations else total(terms[slot]) for slot in range(1, len(lowered.frame))
    ]


def _rate(reaction: LoweredReaction, signed: bool) -> Node:
    # Constants come first, so that they are multiplied once and exactly.
    reactants = sorted(reaction.reactants, key=lambda reactant: reactant.count.constant is None)
    powers = [count if order == 1 else count**order for count, order, _ in reactants if order]
    rate = reduce(Node.__mul__, powers, reaction.coefficient)
    # Mass action with a constant rate vanishes by itself. Any other rate may be positive or undefined there.
    vanishes = reaction.coefficient.constant is not None and len(powers) == len(reactants)
    if signed or vanishes or not reactants:
        return rate
    return where(every(count > 0 for count, _, _ in reactants), rate, as_node(0))
