import numpy as np
import pytest
from hypothesis import given

import reactdsl
from tests.support.networks import networks


@pytest.mark.parametrize(
    ("text", "complexes", "classes", "rank", "deficiency", "reversible"),
    [
        ("E + S <-> C @ a, b\nC -> E + P @ c", 3, 1, 2, 0, False),
        ("A -> B @ a\nB -> C @ b\nC -> A @ c", 3, 1, 2, 0, True),
        ("X -> 2X @ a\nX + Y -> 2Y @ b\nY -> 0 @ c", 6, 3, 2, 1, False),
        # Edelstein's network, and Schlögl's.
        ("A <-> 2A @ a, b\nA + B <-> C @ c, d\nC <-> B @ e, f", 5, 2, 2, 1, True),
        ("const species A = 1, B = 1\nspecies X\nA + 2X <-> 3X @ a, b\nB <-> X @ c, d", 4, 2, 1, 1, True),
        ("A + B -> C @ a\nC -> B + A @ b", 2, 1, 1, 0, True),
    ],
)
def test_textbook_networks(text, complexes, classes, rank, deficiency, reversible):
    found = reactdsl.parse(text).structure()
    assert (len(found.complexes), len(found.linkage_classes)) == (complexes, classes)
    assert (found.rank, found.deficiency, found.weakly_reversible) == (rank, deficiency, reversible)


@pytest.mark.parametrize(
    ("text", "laws"),
    [
        ("E + S <-> C @ a, b\nC -> E + P @ c", [{"E": 1, "C": 1}, {"S": 1, "C": 1, "P": 1}]),
        ("2H + O -> W @ k", [{"H": 1, "W": 2}, {"O": 1, "W": 1}]),
        ("species C, A, B\nA + B -> C @ k", [{"C": 1, "A": 1}, {"C": 1, "B": 1}]),
        ("0 -> A + B @ k", [{"A": 1, "B": -1}]),
        ("3A -> 2B @ k", [{"A": 2, "B": 3}]),
        ("0 -> A @ k", []),
    ],
)
def test_conservation_laws_are_whole_and_positive_where_they_can_be(text, laws):
    assert list(reactdsl.parse(text).structure().conservation_laws) == laws


@given(networks())
def test_the_laws_span_the_left_null_space(network):
    found = reactdsl.parse(network.text).structure()
    matrix = np.array([np.subtract(products, reactants) for reactants, products, *_ in network.reactions]).T
    laws = np.array([[law.get(name, 0) for name in network.names] for law in found.conservation_laws])
    assert (found.stoichiometry == matrix).all()
    assert found.rank == np.linalg.matrix_rank(matrix) == len(network.names) - len(laws)
    assert found.deficiency >= 0
    if len(laws):
        assert not (laws @ matrix).any()
        assert np.linalg.matrix_rank(laws) == len(laws)
