"""Reactions with equal jumps, merged into channels whose propensities are cheap to evaluate."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import TypeAlias

from reactdsl.expressions.tree import Expr, Symbol, add, apply, multiply, number
from reactdsl.network.network import Network, Reaction
from reactdsl.network.propensity import propensity, rate_coefficient, reactant_factors, reactants_needed
from reactdsl.solvers.stepping.emitter import FUSED_SUM

Jump: TypeAlias = tuple[tuple[int, int], ...]
_Term: TypeAlias = tuple[Expr, list[Expr]]


@dataclass(frozen=True)
class Channel:
    jump: Jump
    reactions: tuple[Reaction, ...]
    # The propensity is the sum of these two. Products come from reactions with constant rates, and cannot
    # be negative if those rates are not; the other propensities have to be checked at every step.
    products: tuple[Expr, ...]
    checked: tuple[Expr, ...]


def merge_channels(network: Network) -> list[Channel]:
    by_jump: dict[Jump, list[Reaction]] = defaultdict(list)
    for reaction in network.reactions:
        by_jump[network.jump(reaction)].append(reaction)
    # Sorting puts the channels of one species side by side, which shortens the choice among them.
    return [_channel(jump, by_jump[jump], network) for jump in sorted(by_jump)]


def _channel(jump: Jump, reactions: list[Reaction], network: Network) -> Channel:
    terms, checked = [], []
    for reaction in reactions:
        if network.is_constant(reaction.rate):
            terms.append(_term(reaction, network))
        else:
            checked.append(propensity(reaction, network.kinetics))
    return Channel(jump, tuple(reactions), tuple(_factored(terms)), tuple(checked))


def _term(reaction: Reaction, network: Network) -> _Term:
    """A constant, and factors whose product is 0 unless the reactants are there."""
    factors = reactant_factors(reaction, network.kinetics)
    for name, count in reactants_needed(reaction, network.kinetics):
        # X (X - 1) vanishes by itself when there are too few; X² and a rate given whole do not.
        if not reaction.mass_action or (count > 1 and network.kinetics == "power"):
            factors.append(apply(">=", Symbol(name), number(count)))
    fixed = [factor for factor in factors if network.is_constant(factor)]
    varying = [factor for factor in factors if not network.is_constant(factor)]
    return multiply([rate_coefficient(reaction, network.kinetics), *fixed]), varying


def _factored(terms: list[_Term]) -> list[Expr]:
    """Summands of the terms' sum, with shared factors pulled out: X (d + a (X - 1) + b Y)."""
    constants = [constant for constant, factors in terms if not factors]
    summands = [add(constants)] if constants else []
    popularity = Counter(factor for _, factors in terms for factor in dict.fromkeys(factors))
    groups: dict[Expr, list[_Term]] = defaultdict(list)
    for constant, factors in terms:
        if factors:
            shared = max(factors, key=popularity.__getitem__)
            rest = list(factors)
            rest.remove(shared)
            groups[shared].append((constant, rest))
    for shared, group in groups.items():
        inner = _factored(group)
        summands.append(apply("*", apply(FUSED_SUM, *inner) if len(inner) > 1 else inner[0], shared))
    return summands
