"""Factoring by FLINT, against sympy's own."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from reactdsl.symbolic.factoring import factor, lowest_terms

a, b, x = sp.symbols("a b x")
_ATOMS = st.sampled_from([a, b, x, sp.S(2), sp.S(-3), sp.S.Half, a - x, b + 1])
_RATIOS = st.recursive(
    _ATOMS,
    lambda parts: (
        st.builds(lambda p, q, r: p * q + r, parts, parts, parts)
        | st.builds(lambda p, q: p / (q**2 + 1), parts, parts)
    ),
    max_leaves=6,
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(_RATIOS)
def test_ratios_of_polynomials_have_the_factors_that_sympy_finds(expression):
    assert factor(expression) == sp.factor(expression)
    above, below = lowest_terms(expression)
    assert sp.cancel(above / below - expression) == 0


@pytest.mark.parametrize(
    "expression",
    [a * sp.exp(x) / 2 - b * sp.exp(x) / 2, (a**2 - 1) * sp.sqrt(a * b + a) + x * (a + 1), x**300 - x**299],
)
def test_other_expressions_keep_their_value(expression):
    values = {a: 3, b: 5, x: sp.Rational(7, 5)}
    assert factor(expression).is_Mul
    assert float(factor(expression).subs(values)) == pytest.approx(float(expression.subs(values)))


def test_factors_that_differ_only_in_a_huge_coefficient():
    x, y = sp.symbols("x y")
    product = (x + 10**12 * y) * (x + 3 * 10**12 * y)
    assert factor(sp.expand(product)) == product
