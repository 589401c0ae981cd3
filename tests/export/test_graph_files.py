from xml.etree import ElementTree

import matplotlib.image
import networkx as nx
import pytest

import reactdsl

DIMERS = reactdsl.parse('model "a<b> \\ & $x$"\nbind: 2 node -> D @ k*(t < 1)\nD -> 0 @ q').structure()


def test_graphml_reads_back(here):
    DIMERS.save("graph.graphml")
    graph = nx.read_graphml("graph.graphml")
    assert sorted(graph.edges(data="stoichiometry")) == [("1", "D", 1), ("D", "2", 1), ("node", "1", 2)]
    assert graph.nodes["1"] == {"kind": "reaction", "label": "bind", "rate": "k*(t < 1)", "mass_action": True}


def test_dot_quotes_every_name(here):
    DIMERS.save("graph.dot")
    lines = (here / "graph.dot").read_text().splitlines()
    assert lines[0] == r'digraph "a<b> \\ & $x$" {'
    assert '  "node" -> "1" [label="2"];' in lines


def test_svg_holds_the_labels_as_text(here):
    DIMERS.save("graph.svg")
    labels = [element.text for element in ElementTree.parse("graph.svg").findall(".//{*}text")]
    assert sorted(labels) == ["2", "D", "k*(t < 1)", "node", "q"]


@pytest.mark.parametrize(
    "text",
    [
        "X -> 0 @ 1",
        "A -> B @ 1\nC -> D @ 1",
        "species N[1..11]\nfor i in 1..11, j in 1..11: N[i] -> 2 N[j] @ 1",
    ],
)
def test_pictures_are_not_blank(text, here):
    reactdsl.parse(text).structure().save("graph.png")
    assert 0.001 < (matplotlib.image.imread("graph.png")[..., 0] < 0.5).mean() < 0.5
