"""Putting definitions in an order in which they can be evaluated."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

_MOST_CYCLES = 20


def dependency_order(uses: Mapping[str, Iterable[str]]) -> tuple[list[str], list[list[str]]]:
    """The keys, each after the keys that it uses, and the cycles that had to be cut to get there.

    A cycle reads "a uses b uses a", and starts at its earliest key.
    """
    graph = {name: [used for used in used_names if used in uses] for name, used_names in uses.items()}
    cycles: list[list[str]] = []
    while len(cycles) < _MOST_CYCLES:
        try:
            return list(TopologicalSorter(graph).static_order()), cycles
        except CycleError as error:
            members = error.args[1][:0:-1]
            first = members.index(next(filter(set(members).__contains__, uses)))
            cycles.append([*members[first:], *members[: first + 1]])
            graph.update({name: [] for name in members})
    return list(uses), cycles
