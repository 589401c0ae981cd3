"""What follows from the arrows alone, whatever the rates are."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from reactdsl.network.conservation import conservation_laws
from reactdsl.network.network import Network, Side


@dataclass(frozen=True, eq=False)
class Structure:
    """Constant species take no part: with F constant, F + X -> 2X counts as X -> 2X."""

    species: tuple[str, ...]
    # A row for each species and a column for each reaction.
    stoichiometry: NDArray[np.int64]
    rank: int
    # The weights of species in sums that no reaction changes. Every other such sum follows from these.
    conservation_laws: tuple[dict[str, int], ...]
    # The distinct sides of the reactions.
    complexes: tuple[dict[str, int], ...]
    # The positions in `complexes` of those that reactions connect.
    linkage_classes: tuple[tuple[int, ...], ...]
    weakly_reversible: bool
    deficiency: int
    _network: Network = field(repr=False)


def structure(network: Network) -> Structure:
    species = network.variables
    positions = {name: position for position, name in enumerate(species)}

    def complex_of(side: Side) -> Side:
        return tuple(sorted((term for term in side if term[0] in positions), key=lambda t: positions[t[0]]))

    graph = nx.DiGraph([(complex_of(r.reactants), complex_of(r.products)) for r in network.reactions])
    numbers = {side: number for number, side in enumerate(graph)}
    classes = sorted(
        tuple(sorted(map(numbers.__getitem__, c))) for c in nx.weakly_connected_components(graph)
    )
    stoichiometry = np.zeros((len(species), len(network.reactions)), dtype=np.int64)
    for column, reaction in enumerate(network.reactions):
        for row, change in network.jump(reaction):
            stoichiometry[row, column] = change
    laws = conservation_laws(network)
    rank = len(species) - len(laws)
    return Structure(
        species=species,
        stoichiometry=stoichiometry,
        rank=rank,
        conservation_laws=tuple({species[i]: weight for i, weight in law.items()} for law in laws),
        complexes=tuple(dict(side) for side in graph),
        linkage_classes=tuple(classes),
        weakly_reversible=nx.number_strongly_connected_components(graph) == len(classes),
        deficiency=len(graph) - len(classes) - rank,
        _network=network,
    )
