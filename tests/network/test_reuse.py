"""What `with_values` carries over from one model to the next must equal what a fresh model works out."""

import json
import pickle

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import reactdsl
from reactdsl.language.arguments import given_value
from reactdsl.language.printer import model_text
from reactdsl.network.network import Network
from reactdsl.network.values import evaluate_values

TEXT = """
param a = 1, b = 2*a, c = b/3 + a, dose = 4, twice = 2*dose, later = 1/a, open
require a < b + 5
species X = 10*b, Y = 3
const species F = Y + 1
var v = c
size 100*c
until 2*a
X -> Y @ c*open
Y + F -> X + F @ twice/100
at later: dose = dose + 1
observe Z = X/c + twice
"""
MODEL = reactdsl.parse(TEXT)
CHANGES = st.dictionaries(
    st.sampled_from(["a", "b", "c", "twice", "later", "open", "X", "Y", "F", "v"]),
    st.sampled_from([1, 2, 7, 0.1, "1/3", "sqrt(2)", 0, -1]),
    min_size=1,
    max_size=3,
)


def unshared(network):
    return Network(**network.__getstate__())


def outcome(function, argument):
    try:
        return function(argument)
    except reactdsl.ModelError as error:
        return str(error)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(CHANGES, min_size=1, max_size=3))
def test_a_chain_of_changes_gives_the_values_views_and_errors_of_a_fresh_network(chain):
    model = MODEL
    for changes in chain:
        formulas = {n: given_value(n, value) for n, value in changes.items()}
        fresh = unshared(model._network.with_formulas(formulas))
        expected, model = outcome(evaluate_values, fresh), outcome(model.with_values, changes)
        if isinstance(expected, str) or isinstance(model, str):
            assert model == expected
            return
        network = model._network
        assert (model._values.at_start, model._values.constants) == (expected.at_start, expected.constants)
        assert list(network.formulas.items()) == list(fresh.formulas.items())
        assert (network.varying, network.structure) == (fresh.varying, fresh.structure)
        assert model.text == model_text(fresh)


def test_calls_in_turn_leave_nothing_behind_for_each_other():
    changes = [{"open": 1}, {"open": 2, "b": 3}, {"open": 1, "twice": 5}, {"open": 0.5, "a": 2}, {"open": 1}]
    for change in changes:
        model = MODEL.with_values(change)
        result = model.simulate(seed=1)
        expected = reactdsl.parse(model.text).simulate(seed=1)
        xr.testing.assert_identical(result, expected.assign_attrs(source=TEXT))
        assert result.attrs["values"] == json.dumps(dict(model.values))
        assert result.Z[0, 0] == pytest.approx(model.values["X"] / model.values["c"] + model.values["twice"])


def test_a_changed_model_can_be_pickled():
    model = MODEL.with_values(open=1)
    result = model.simulate(seed=1)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(model)).simulate(seed=1), result)
