"""Parts of a network that are jump processes of their own, and so can be solved alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from reactdsl.expressions.tree import Expr
from reactdsl.network.network import Network, Reaction
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values, evaluate_values


def relevant_part(values: Values, conditions: Sequence[Expr]) -> Values:
    """The model without the species that have no influence on these conditions or on its stop conditions."""
    network = values.network
    needed = network.names_behind([*conditions, *(stop.condition for stop in network.stops)])
    changing = defaultdict(list)
    for reaction in network.reactions:
        for name in _changed(network, reaction):
            changing[name].append(reaction)
    pending, kept = needed & set(changing), set[Reaction]()
    while pending:
        found = {reaction for name in pending for reaction in changing[name]} - kept
        behind = network.names_behind(propensity(reaction, network.kinetics) for reaction in found)
        pending, needed, kept = behind - needed, needed | behind, kept | found
    return restricted(network, needed) if kept and not needed >= set(network.variables) else values


def independent_parts(values: Values, conditions: Sequence[Expr]) -> list[tuple[Values, list[Expr]]]:
    """The smallest parts that no reaction or condition links, each with its conditions."""
    network = values.network
    moving = {name for reaction in network.reactions for name in _changed(network, reaction)}
    links = [network.names_behind([item]) for item in (*conditions, *(s.condition for s in network.stops))]
    for reaction in network.reactions:
        if changed := _changed(network, reaction):
            links.append(changed | network.names_behind([propensity(reaction, network.kinetics)]))
    groups: list[set[str]] = []
    for link in filter(None, (link & moving for link in links)):
        merged = link.union(*(group for group in groups if group & link))
        groups = [*(group for group in groups if not group & link), merged]
    if len(groups) < 2:
        return [(values, list(conditions))]
    parts = []
    for group in groups:
        others = moving - group
        stops = tuple(stop for stop in network.stops if not network.names_behind([stop.condition]) & others)
        own = [condition for condition in conditions if not network.names_behind([condition]) & others]
        parts.append((restricted(replace(network, stops=stops), set(network.variables) - others), own))
    return parts


def restricted(network: Network, names: set[str]) -> Values:
    """The model in which only these species change."""
    species = tuple(item if item.name in names else replace(item, constant=True) for item in network.species)
    reactions = tuple(reaction for reaction in network.reactions if _changed(network, reaction) & names)
    return evaluate_values(replace(network, species=species, reactions=reactions))


def _changed(network: Network, reaction: Reaction) -> set[str]:
    return {network.variables[place] for place, _ in network.jump(reaction)}
