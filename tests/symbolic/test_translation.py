"""Built-in functions reach the algebra from the table of operations."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import reactdsl
from reactdsl.expressions.intervals import increasing
from reactdsl.expressions.nodes import call
from reactdsl.expressions.operations import FUNCTIONS, OPERATIONS, Operation


def erf_slope(node, slopes):
    return 2 / math.sqrt(math.pi) * call("exp", -node.args[0] * node.args[0]) * slopes[0]


def expit_slope(node, slopes):
    return node * (1 - node) * slopes[0]


@pytest.mark.parametrize(
    "row",
    [
        Operation("erf", 1, special.erf, erf_slope, increasing),
        Operation("sigmoid", 1, special.expit, expit_slope, increasing, aliases={"numpy": "expit"}),
    ],
    ids=["known to sympy", "unknown to sympy"],
)
def test_a_new_function_takes_one_row(row, monkeypatch):
    monkeypatch.setitem(OPERATIONS, row.name, row)
    monkeypatch.setitem(FUNCTIONS, row.name, 1)
    model = reactdsl.parse(f"species X = 20\n0 -> X @= 1 + {row.name}(X/2)\nX -> 0 @ 1")

    def drift(x):
        return 1 + row.floating(x / 2) - x

    root = optimize.brentq(drift, 1, 2, xtol=1e-14)
    slope = (drift(root + 1e-6) - drift(root - 1e-6)) / 2e-6
    with pytest.warns(reactdsl.ReactDSLWarning, match="numerical search"):
        (point,) = model.equilibria()
    assert (point.state["X"], *point.eigenvalues) == pytest.approx((root, slope))
    derived, module = model.derive("mean-field"), {"__name__": "field"}
    exec(derived.python(), module)
    assert module["jacobian"](0, [root]) == pytest.approx(np.array([[slope]]))
    assert f"{row.name}(X/2)" in derived.text()
    assert rf"\operatorname{{{row.name}}}" in derived.latex()
    (fluctuations,) = model.derive("lna").stationary
    assert float(fluctuations.covariance[0, 0]) == pytest.approx(-root / slope)


@pytest.mark.parametrize("rate", ["1 + 9/(1 + (4/D)^2)", "1 + 9/(1 + D^-2)", "1 + exp(-1/D)"])
def test_a_division_by_a_constant_zero_is_infinite_as_in_a_run(rate):
    model = reactdsl.parse(f"const species D = 0\nspecies X\n0 -> X @ {rate}\nX -> 0 @ 1")
    assert model.equilibria()[0].state == {"X": 1}
    assert float(model.simulate(50, method="ode").X[-1]) == pytest.approx(1)
