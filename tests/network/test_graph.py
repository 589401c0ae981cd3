import networkx as nx

import reactdsl


def test_the_graph_runs_from_reactants_through_reactions_to_products():
    model = reactdsl.parse("bind: 2A + E -> B + E @ k\nB -> 0 @= 3")
    graph = model.graph()
    assert nx.is_bipartite(graph)
    assert set(graph.edges(data="stoichiometry")) == {
        ("A", 0, 2),
        ("E", 0, 1),
        (0, "B", 1),
        (0, "E", 1),
        ("B", 1, 1),
    }
    assert dict(graph.nodes(data="kind")) == {**dict.fromkeys("AEB", "species"), 0: "reaction", 1: "reaction"}
    assert graph.nodes[0]["label"] == "bind"
    graph.clear()
    assert len(model.graph()) == 5
