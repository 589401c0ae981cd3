"""A network as the sizes and tables that `stepping_layout` describes. They do not depend on values."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from reactdsl.network.network import Network


def stepping_arguments(network: Network, method: str) -> dict[str, Any]:
    slots = {name: slot for slot, name in enumerate(network.state, start=1)}
    jumps = [network.jump(reaction) for reaction in network.reactions]
    species = {record.name for record in network.species}
    all_plain = all(r.mass_action and network.is_constant(r.rate) for r in network.reactions)
    fields = {
        "species": len(network.variables),
        "slots": 1 + len(network.state),
        "reactions": len(network.reactions),
        "flows": len(network.flowing),
        "stops": len(network.stops),
        "conditions": len(network.conditions),
        "timed_events": len(network.events) - len(network.triggered),
        "rates_move": network.is_forced or bool(network.flowing),
        "needs_box": bool(network.conditions) or not all_plain,
        "whole_counts": method != "langevin",
    }
    tables: dict[str, Sequence[int]] = {
        "jump_starts": list(accumulate(map(len, jumps), initial=0)),
        "jump_slots": [1 + position for jump in jumps for position, _ in jump],
        "jump_changes": [change for jump in jumps for _, change in jump],
        "orders": [0, *_orders(network)],
        "is_count": [0, *(int(name in species) for name in network.state)],
        "flow_slots": [slots[item.name] for item in network.flowing],
        "triggered": [position for position, event in enumerate(network.events) if not event.timed],
        "event_starts": list(accumulate((len(event.assignments) for event in network.events), initial=0)),
        "targets": [slots[name] for event in network.events for name, _ in event.assignments],
    }
    return {"fields": fields, "tables": tables}


def _orders(network: Network) -> list[int]:
    """For each species, the highest order of a reaction that it enters; 0 if nothing depends on it."""
    orders = dict.fromkeys(network.names_behind(network.dynamics), 1)
    for reaction in network.reactions:
        order = sum(count for _, count in reaction.reactants) if reaction.mass_action else 1
        orders |= {name: max(order, orders.get(name, 1)) for name, _ in reaction.reactants}
    return [orders.get(name, 0) for name in network.variables]
