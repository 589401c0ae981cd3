"""The statements that let a model from another format be printed."""

import math

import pytest

import reactdsl
from reactdsl import ModelError


def test_a_parameter_can_be_an_output_and_stay_a_constant():
    model = reactdsl.parse("param V = 2, w = [3, 4]\nobserve V\nfor i in 2..2: observe w[i]\n0 -> X @ 1/V")
    assert model.outputs == ("X", "V", "w[2]")
    assert model._network.is_constant(model._network.reactions[0].rate)
    end = model.with_values(V=4).simulate(1, method="ode", keep="final")
    assert (end["X"], end["V"], end["w[2]"]) == pytest.approx((0.25, 4, 4))


def test_time_and_pi_stay_within_reach_of_a_model_that_hides_them():
    model = reactdsl.parse("param t = 5, pi = 3\n0 -> X @ t*time() + pi*pi()")
    assert "@ t*time() + pi*pi()" in model.text
    assert model.simulate(2, method="ode")["X"][-1] == pytest.approx(10 + 6 * math.pi)


def test_the_new_keywords_can_still_be_species():
    assert reactdsl.parse("rates + deterministic -> 0 @ 1").species == ("rates", "deterministic")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("observe X", "'X' is not a parameter"),
        ("rates sined", "did you mean 'signed'"),
        ("rates signed\nrates positive", "given twice"),
        ("species X = -1", "cannot be negative"),
    ],
)
def test_faults(text, words):
    with pytest.raises(ModelError, match=words):
        reactdsl.parse(f"X -> 0 @ 1\n{text}")
