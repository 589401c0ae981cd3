"""Summaries against exact arithmetic and closed forms, however the runs were divided."""

import statistics
import tracemalloc
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import reactdsl
from reactdsl import ReactDSLWarning
from reactdsl.ensemble.summary import Tree, branches_of
from reactdsl.solvers.endings import ENDING
from reactdsl.solvers.runs import Runs

DECAY = reactdsl.parse("species X = 10\nX -> 0 @ 1\nstop gone when X == 0")


def summarised(values, cuts=(), order=None):
    runs = Runs(np.array(values, float)[None, :, None], np.zeros(len(values), ENDING))
    spans = list(pairwise(sorted({0, *cuts, len(values)})))
    tree = Tree()
    for start, stop in order.sample(spans, len(spans)) if order else spans:
        tree.add(branches_of(runs.part(start, stop), 1, start, np.ones(1), 3))
    summary = tree.summary()
    return summary.mean[0, 0], summary.deviation[0, 0]


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=70), st.sets(st.integers(0, 70)), st.randoms())
def test_no_bit_depends_on_the_cuts_or_their_order(values, cuts, order):
    assert summarised(values, {cut % len(values) for cut in cuts}, order) == summarised(values)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=70), st.sampled_from([0, 10**12]))
def test_counts_far_from_zero_keep_their_digits(counts, offset):
    mean, deviation = summarised([offset + count for count in counts])
    assert mean == float(offset + Fraction(sum(counts), len(counts)))
    assert deviation == pytest.approx(statistics.stdev(counts), rel=1e-14)


@given(st.floats(-1e100, 1e100), st.integers(2, 99))
def test_a_constant_is_its_own_mean(value, runs):
    assert summarised([value] * runs) == (value, 0)


def test_a_summary_holds_the_statistics_of_the_runs():
    model = reactdsl.parse("include extinction\nstop lost when X == 0\nstop won when Y == 0")
    runs, summary = (model.simulate(30, runs=3001, seed=2, keep=keep) for keep in ("paths", "summary"))
    assert np.allclose(summary["X_se"], stats.sem(runs["X"]), rtol=1e-12)
    ended = runs["stop_time"] <= runs["time"]
    masks = {label: ended & (runs["status"] == label) for label in ("lost", "won")} | {"unfinished": ~ended}
    for label, mask in masks.items():
        assert np.array_equal(summary[f"{label}_probability"], mask.mean("run"))
        for point in (0, 10, 100):
            limits = stats.binomtest(int(mask.isel(time=point).sum()), 3001).proportion_ci()
            found = [summary[f"{label}_probability_{end}"][point].item() for end in ("low", "high")]
            assert found == pytest.approx([limits.low, limits.high], rel=1e-8)
    duration = runs["stop_time"].fillna(30)
    assert summary["duration_mean"].item() == pytest.approx(duration.mean().item(), rel=1e-13)
    assert summary["duration_se"].item() == pytest.approx(stats.sem(duration), rel=1e-12)
    assert summary["n_events_mean"] == runs["n_events"].mean()
    assert model.simulate(30, runs=3001, seed=2, keep="outcomes").equals(summary.isel(time=-1, drop=True))


def test_unfinished_runs_are_censored():
    """The last of ten lifetimes has the distribution (1 - exp(-t))^10. About 57% go on past time 2.5."""
    summary = DECAY.simulate(2.5, runs=200_000, seed=1, keep="summary", points=201)
    exact = (1 - np.exp(-summary["time"])) ** 10
    assert abs(summary["gone_probability"] - exact).max() < 1.63 / np.sqrt(200_000)
    assert np.allclose(summary["unfinished_probability"] + summary["gone_probability"], 1)
    assert abs(summary["duration_mean"] - (1 - exact).integrate("time")) < 3.5 * summary["duration_se"]


def test_stop_times_when_all_runs_finish():
    outcomes = DECAY.simulate(99, runs=200_000, seed=1, keep="outcomes")
    assert outcomes["duration_mean"].item() == pytest.approx(2.929, abs=0.01)
    assert outcomes["duration_sd"].item() ** 2 == pytest.approx(1.550, abs=0.025)
    assert outcomes["gone_probability_low"].item() == pytest.approx(0.025 ** (1 / 200_000), rel=1e-12)


def test_runs_and_the_master_equation_name_the_same_outcome():
    exact = DECAY.simulate(2.5, method="master", keep="outcomes")
    assert exact["gone_probability"].item() == pytest.approx((1 - np.exp(-2.5)) ** 10, rel=1e-8)
    assert not exact.dims


def test_explosions_have_a_share_and_no_final_value():
    model = reactdsl.parse("species X = 1\nX -> 2X @ 2\nX -> 0 @ 1")
    with pytest.warns(ReactDSLWarning, match="of 20,000 runs"):
        outcomes = model.simulate(50, runs=20_000, seed=1, keep="outcomes", max_count=100)
    assert outcomes["exploded_probability"].item() == pytest.approx(0.5, abs=0.012)
    assert np.isnan(outcomes["X_mean"])


def test_the_models_names_win():
    text = "species duration = 4, n_events = 5\nduration -> 0 @ 0\nstop unfinished when duration == 4"
    outcomes = reactdsl.parse(text).simulate(1, runs=2, keep="outcomes")
    names = ["duration_mean", "duration__mean", "n_events_mean", "n_events__mean"]
    assert [outcomes[name] for name in names] == [4, 0, 5, 0]
    assert (outcomes["unfinished_probability"], outcomes["unfinished__probability"]) == (1, 0)


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        DECAY.simulate(1, runs=runs, seed=1, keep="summary", threads=1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(100)
    assert peak(500_000) < 1.2 * peak(50_000) < 20e6
