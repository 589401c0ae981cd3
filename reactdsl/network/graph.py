"""The network as a networkx graph."""

import networkx as nx

from reactdsl.network.network import Network
from reactdsl.network.notation import equation_text, expression_text


def reaction_graph(network: Network) -> nx.DiGraph:
    """The bipartite graph from reactants to reactions to products.

    Species are keyed by name and reactions by position, so the two can never collide.
    """
    graph = nx.DiGraph(name=network.name)
    for species in network.species:
        graph.add_node(species.name, kind="species", constant=species.constant)
    for position, reaction in enumerate(network.reactions):
        graph.add_node(
            position,
            kind="reaction",
            label=reaction.name or equation_text(reaction),
            rate=expression_text(reaction.rate),
            mass_action=reaction.mass_action,
        )
        graph.add_edges_from((name, position, {"stoichiometry": n}) for name, n in reaction.reactants)
        graph.add_edges_from((position, name, {"stoichiometry": n}) for name, n in reaction.products)
    return graph
