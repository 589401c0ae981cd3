"""Limits at 0/0, which must hold along every path."""

import pytest
import sympy as sp
from sympy import exp, nan, sqrt, zoo

from reactdsl.symbolic.limits import limit_at
from reactdsl.symbolic.signs import Signs

X, Y, Z, V, K, n = sp.symbols("X Y Z V K n")
ORIGIN = dict.fromkeys([X, Y, Z, V], sp.S.Zero)


@pytest.mark.parametrize(
    ("expression", "limit"),
    [
        (X * Y / (K * X + Y + X * Y), 0),
        (X / (X + Y), zoo),
        (K / X, zoo),
        (X * (1 + K / X), K),
        # One variable after the other would give 1, and no limit.
        (Y / X / (1 + Y / X), zoo),
        (Z * X / (X + Y), 0),
        # These go to zero along every ray, but not along Y = X^2 or near Y = X.
        (X**2 * Y / (X**4 + Y**2), nan),
        (X**2 / (X - Y), nan),
        (1 / (1 + (K / X) ** n * (1 + Y)), 0),
        (1 / (1 + (K / X) ** sp.Rational(5, 2)), 0),
        # These depend on n.
        (X**2 / (X**n + X**3), nan),
        (X ** (2 * n - 1) / (1 + 1 / (1 + K / X)), nan),
        (X * (1 - exp(-X - 2 * Y)) / (X + 2 * Y) ** 2 * Y, 0),
        ((1 + Y) * (1 - exp(-K * X)) / X, K),
        (V / (1 - exp(-V)), 1),
        # A count has one side, and a continuous variable two.
        (exp(-1 / X), 0),
        (exp(-1 / V), nan),
        (sqrt(V**2) / V, nan),
    ],
)
def test_limits_at_the_origin(expression, limit):
    assert limit_at(expression, ORIGIN, Signs([X, Y, Z, K, n]).of, {X, Y, Z}) == limit
