import pytest
import sympy.core.random


@pytest.fixture(autouse=True)
def seeded_algebra():
    """sympy factors by trying random points, and a rare choice takes minutes."""
    sympy.core.random.seed(0)
