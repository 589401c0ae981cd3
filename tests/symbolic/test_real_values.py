"""sympy works with complex numbers, and models with real ones."""

import math

import pytest
from scipy.optimize import brentq

import reactdsl


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("abs(exp(X))", math.exp),
        ("abs(-2^sqrt(X))", lambda x: 2 ** math.sqrt(x)),
        ("3*X + tan(pi/2 - 1/(1 + X))", lambda x: 3 * x + math.tan(math.pi / 2 - 1 / (1 + x))),
        ("X + 0^X", lambda x: x),
        ("X + (X > 9)^X", lambda x: x),
    ],
)
def test_rates_that_sympy_would_rewrite(rate, function):
    def drift(x):
        return 3 - x * function(x)

    root = brentq(drift, 0.1, 5, xtol=1e-14)
    slope = (drift(root + 1e-6) - drift(root - 1e-6)) / 2e-6
    model = reactdsl.parse(f"species X = 1\n0 -> X @ 3\nX -> 0 @ {rate}")
    with pytest.warns(reactdsl.ReactDSLWarning, match="numerical search"):
        (point,) = model.equilibria()
    assert (point.state["X"], *point.eigenvalues) == pytest.approx((root, slope))
    module = {"__name__": "field"}
    exec(model.derive("mean-field").python(), module)
    assert module["jacobian"](0, [root])[0, 0] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("X -> 0 @ asin(2)", "no finite real value"),
        ("X -> 0 @ (-8)^(1/3)", "no finite real value"),
        ("require a > sqrt(-1)", "no finite real value"),
        ("require a > 1/0", "no finite real value"),
        ("require a < factorial(5000)", "too large"),
    ],
)
def test_what_has_no_real_value_is_refused_at_its_place(statement, words):
    with pytest.raises(reactdsl.ModelError, match=rf":2:\d+: error: .*{words}"):
        reactdsl.parse(f"0 <-> X @ a, 1\n{statement}").equilibria()


def test_no_fixed_point_lies_where_a_rate_has_no_real_value():
    model = reactdsl.parse("0 -> X @ 3\nX -> 0 @ min(X, asin(Y))\n0 <-> Y @ 2, 1")
    assert len(model.equilibria(symbolic=True)) == 0
