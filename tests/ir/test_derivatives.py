import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import reactdsl
from reactdsl.backends.arrays import ArrayFunction
from reactdsl.expressions.nodes import as_node
from reactdsl.expressions.operations import FUNCTIONS
from reactdsl.ir.derivatives import ParameterDerivatives, differentiate, jacobian
from reactdsl.ir.lowering import lower
from tests.support.trees import TREES


def slope(node, along):
    return jacobian([node], [along])[0].get(0, as_node(0))


@pytest.mark.parametrize("name", [name for name, arity in FUNCTIONS.items() if arity == 1])
def test_first_and_second_derivatives_of_each_function(name):
    values, at = reactdsl.parse(f"observe f = {name}(t)")._values, 1.3 if name == "acosh" else 0.7
    lowered = lower(values.network)
    first = slope(*lowered.named(["f"]), lowered.time)
    exact = [float(mpmath.diff(getattr(mpmath, name, abs), at, order)) for order in (1, 2)]
    found = ArrayFunction(values, lowered.frame, [first, slope(first, lowered.time)])(at)
    assert found == pytest.approx(exact, rel=1e-13, abs=1e-15)


@settings(max_examples=600)
@given(TREES)
def test_derivatives_agree_with_differences_wherever_those_have_converged(expression):
    values = reactdsl.parse("observe f = t")._values
    lowered = lower(values.network)
    node = lowered.node(expression)
    function = ArrayFunction(values, lowered.frame, [node, slope(node, lowered.time)])
    times = np.array([-2.31, -0.77, 0.37, 1.21, 2.73])
    with np.errstate(all="ignore"):
        value, exact = function.table(times)
        coarse, fine = (
            (function.table(times + h)[0] - function.table(times - h)[0]) / (2 * h) for h in (2e-5, 1e-5)
        )
        converged = (np.abs(coarse - fine) < 1e-6 * (1 + np.abs(fine))) & (np.abs(value) < 1e4)
        # A part that sits on a pole of its derivative, as sqrt(t - t) does, gives no number.
        assert not np.any(converged & (np.abs(exact - fine) > 1e-4 * (1 + np.abs(fine))))


def test_parameters_are_followed_through_what_is_defined_from_them():
    text = "param k = 3, K = k^2, c = 5\nspecies X = 2*K\nlet q = K/c\nobserve f = q*X^k + c"
    values = reactdsl.parse(text)._values
    lowered, seed = lower(values.network), ParameterDerivatives(values.network.formulas, ["k", "K"])
    (slopes,) = differentiate(lowered.named(["f"]), seed)
    start = seed.of(values.network.formulas["X"])
    found = ArrayFunction(values, lowered.frame, [slopes["k"], slopes["K"], start["k"], start["K"]])(0.0, 2.0)
    assert found == pytest.approx([6 / 5 * 8 + 9 / 5 * 8 * np.log(2), 8 / 5, 12, 2], rel=1e-15)


def test_the_jacobian_is_sparse_and_long_chains_of_definitions_are_no_limit():
    text = "species X[1..3] = 1\nX[1] -> 0 @ 1\nlet f[1] = X[2]\nfor i in 2..3000: let f[i] = f[i - 1] + X[2]"
    values = reactdsl.parse(text)._values
    lowered = lower(values.network)
    (row,) = jacobian(lowered.named(["f[3000]"]), lowered.counts)
    assert list(row) == [1]
