import pickle
from fractions import Fraction

import numpy as np
import pytest

import reactdsl
from reactdsl import ModelError

MODEL = reactdsl.parse(
    "param k = 0.5, K = 2*k, M = 100, q\nrequire k > 0\nspecies X = 0.1*M, Y = M - X\nX -> Y @ K"
)


def test_values_follow_what_they_are_defined_from():
    assert MODEL.values == {"k": 0.5, "K": 1, "M": 100, "X": 10, "Y": 90}
    assert MODEL.with_values({"k": 2}, M=50, q=1).values == {"k": 2, "K": 4, "M": 50, "q": 1, "X": 5, "Y": 45}


def test_a_value_that_was_set_stays_and_the_original_is_untouched():
    assert MODEL.with_values(K=7, X=1).with_values(k=3, M=10).values == {
        "k": 3,
        "K": 7,
        "M": 10,
        "X": 1,
        "Y": 9,
    }
    assert MODEL.values["K"] == 1
    with pytest.raises(TypeError):
        MODEL.values["K"] = 2


@pytest.mark.parametrize(
    "value", [0.25, np.float32(0.25), np.array(0.25), Fraction(1, 4), "1/4", " 25×10^−2 "]
)
def test_kinds_of_value(value):
    assert MODEL.with_values(k=value).values["k"] == 0.25


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"k": -1}, "k > 0 does not hold"),
        ({"m": 1}, "did you mean 'M'"),
        ({"X": 101}, "initial count of 'Y' is -1"),
        ({"k": float("nan")}, "finite number"),
        ({"k": 10**400}, "finite number"),
        ({"k": [1, 2]}, "one finite number"),
        ({"k": None}, "one finite number"),
        ({"k": "0,5"}, "write 0.5"),
        ({"k": "fast"}, "must be a number"),
        ({"k": "__import__('os')"}, "error"),
    ],
)
def test_bad_values(values, words):
    with pytest.raises(ModelError, match=words):
        MODEL.with_values(values)


def test_decimals_are_exact():
    model = reactdsl.parse("param a = floor(0.29*100)\nrequire 0.1 + 0.2 == 0.3\nspecies X = 1 - 0.7 - 0.3")
    assert model.values == {"a": 29, "X": 0}


def test_a_count_within_rounding_error_is_whole():
    assert MODEL.with_values(X=0.1 * 3 * 10).values["X"] == 3
    assert MODEL.with_values(X=1e-21).values["X"] == 1e-21
    assert MODEL.with_values(M=1e10, X=1e9 + 0.5).values["X"] == 1e9 + 0.5


def test_long_chains_of_definitions():
    text = "param p0 = 1\n" + "".join(f"param p{i + 1} = p{i} + 1\n" for i in range(3000)) + "X -> 0 @ 1"
    assert reactdsl.parse(text).values["p3000"] == 3001


def test_a_model_can_go_to_another_process():
    model = reactdsl.load("extinction")
    runs = model.simulate(runs=5, seed=1)
    assert pickle.loads(pickle.dumps(model)).simulate(runs=5, seed=1).identical(runs)
