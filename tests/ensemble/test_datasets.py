"""The quick way to a dataset gives what xarray's public constructor does."""

import pytest
import xarray as xr

import reactdsl
from reactdsl.ensemble import datasets

MODEL = reactdsl.parse("param k = 1\nspecies X = 5\nX -> 0 @ k\nobserve time = 2*X\nstop gone when X == 0")
SWEEPS = [None, {"k": [1, 2], "X": [3, 4, 5]}, [{"k": 1, "X": 2}, {"k": 1, "X": 3}]]


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("keep", ["paths", "final", "summary", "outcomes"])
def test_both_ways_give_the_same_dataset(keep, sweep, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(datasets, "_by_merging")
        quick = MODEL.simulate(1, runs=3, seed=1, keep=keep, sweep=sweep)
    monkeypatch.setattr(datasets, "_KNOWN_SLOTS", set())
    public = MODEL.simulate(1, runs=3, seed=1, keep=keep, sweep=sweep)
    xr.testing.assert_identical(quick, public)
    xr.testing.assertions._assert_internal_invariants(quick, check_default_indexes=True)
    assert repr(quick) == repr(public)
    assert list(quick.variables) == list(public.variables)


def test_the_public_constructor_takes_over_from_a_private_one_that_has_changed(monkeypatch):
    monkeypatch.setattr(datasets, "_directly", lambda *_: xr.Dataset._construct_direct(unknown=1))
    assert MODEL.simulate(1, seed=1).sizes == {"run": 1, "time_": 101}


def test_results_do_not_share_the_attributes_of_their_coordinates():
    first = MODEL.simulate(1, seed=1)
    first["time_"].attrs["units"] = "s"
    first["time_"].encoding["dtype"] = "float32"
    second = MODEL.simulate(1, seed=1)
    assert (second["time_"].attrs, second["time_"].encoding) == ({}, {})
