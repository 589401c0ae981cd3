import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import reactdsl
from reactdsl import ModelError, ReactDSLWarning, SimulationError, UsageError
from reactdsl.solvers.master import limits
from tests.support.precise import birth_death_extinction_time

DECAY = reactdsl.parse("species X = 10\nX -> 0 @ 1")
BRANCHING = reactdsl.parse("species X = 3\nX -> 2X @ birth\nX -> 0 @ 1")


def test_the_last_of_ten_deaths():
    passage = DECAY.passage("X == 0", until=8, points=17)
    assert passage.probability == pytest.approx(1, abs=1e-15)
    assert passage.mean_time == pytest.approx(sum(1 / n for n in range(1, 11)), rel=1e-14)
    assert passage.curve["probability"].values == pytest.approx(
        (1 - np.exp(-passage.curve["time"].values)) ** 10, abs=1e-14
    )


@pytest.mark.parametrize(("kinetics", "wait"), [("falling", 1 / 2), ("combinatorial", 1), ("power", 1 / 4)])
def test_each_meaning_of_2x(kinetics, wait):
    model = reactdsl.parse("species X = 2\n2X -> 0 @ 1").with_kinetics(kinetics)
    assert model.passage("X == 0").mean_time == pytest.approx(wait)
    assert model.with_values(X=3).passage("X == 0").probability == 0


def test_a_constant_rate_stops_at_zero():
    assert reactdsl.parse("species X = 3\nX -> 0 @= 1").passage("X == 0").mean_time == pytest.approx(3)


def test_a_start_that_already_meets_a_condition():
    there = DECAY.passage("X > 5", before="X > 6", until=1)
    assert (there.probability, there.mean_time, there.error) == (1, 0, 0)
    assert np.all(there.curve["probability"] == 1)
    barred = DECAY.passage("X == 0", before="X > 5", until=1)
    assert barred.probability == barred.curve["probability"].max() == 0


def test_a_target_that_cannot_be_reached():
    passage = DECAY.passage("X == 11")
    assert (passage.probability, passage.error) == (0, 0)
    assert math.isnan(passage.mean_time)
    passed = reactdsl.parse("0 -> 2X @ 1").passage("X == 3")
    assert (passed.probability, passed.error, passed.attrs["error_kind"]) == (0, 0, "bound")
    with pytest.warns(ReactDSLWarning, match="not proved"):
        endless = reactdsl.parse("0 -> 2X @ 1").passage("mod(X, 2) == 1")
    assert (endless.probability, endless.error) == (0, pytest.approx(1))


def test_stop_conditions_end_the_process_but_yield_to_the_target():
    walk = reactdsl.parse("species X = 3\n0 -> X @ 1\nX -> 0 @= 1\nstop ruined when X == 0")
    assert walk.passage("X == 10").probability == pytest.approx(0.3)
    assert walk.passage("X == 0", before="X == 10").probability == pytest.approx(0.7)
    assert walk.passage("X == 10").mean_time == pytest.approx((10**2 - 3**2) / 6)


def test_a_process_that_may_escape_for_ever():
    passage = BRANCHING.with_values(birth=2, X=1).passage("X == 0", until=3, points=4)
    assert passage.probability == pytest.approx(1 / 2, rel=1e-12)
    # Given that it dies out, it is the process with the two rates swapped.
    assert passage.mean_time == pytest.approx(math.log(2), rel=1e-12)
    growth = np.exp(np.arange(4))
    assert passage.curve["probability"].values == pytest.approx((growth - 1) / (2 * growth - 1), abs=1e-9)


def test_two_types_that_may_escape():
    model = reactdsl.parse("species X = 3, Y = 1\nX -> 2X @ 2\nX -> 0 @ 1\nY -> 2Y @ 3\nY -> 0 @ 1")
    assert model.passage("X + Y == 0").probability == pytest.approx(1 / 24, rel=1e-9)


def test_a_far_target_is_not_taken_for_an_escape():
    passage = BRANCHING.with_values(birth=2).passage("X == 30000 or X == 0")
    assert passage.probability == pytest.approx(1, rel=1e-9)


def test_a_far_capacity_is_not_taken_for_an_escape():
    assert reactdsl.load("logistic").with_values(M=30_000, X=1).passage(
        "X == 0"
    ).probability == pytest.approx(1)


def test_a_probability_below_the_range_of_a_float():
    passage = BRANCHING.with_values(birth=0.5, X=1).passage("X >= 5000")
    assert passage.log10_probability == pytest.approx(-5000 * math.log10(2), abs=1e-10)


def test_a_part_that_goes_on_after_the_target_is_lost():
    alone = BRANCHING.with_values(birth=0.9).passage("X >= 30")
    beside = reactdsl.parse(
        BRANCHING.with_values(birth=0.9).text + "\nspecies Y\n0 -> Y @ 10\nY -> 0 @ 1"
    ).passage("X >= 30")
    assert alone.probability == pytest.approx((0.9**-3 - 1) / (0.9**-30 - 1), rel=1e-12)
    assert (beside.probability, beside.mean_time) == pytest.approx(
        (alone.probability, alone.mean_time), rel=1e-9
    )


def test_a_well_behind_a_barrier_decides_the_mean_time():
    """Only one run in 1e600 crosses the barrier near 1760, but then it stays for longer still."""
    model = reactdsl.parse("species X = 2\nX -> 0 @ 1\n2X -> 3X @ 1/1500\n3X -> 2X @ 1/(1500*12000)")
    expected = birth_death_extinction_time(
        lambda n: mpmath.mpf(n * (n - 1)) / 1500,
        lambda n: n + mpmath.mpf(n * (n - 1) * (n - 2)) / 18e6,
        2,
        13_000,
    )
    assert expected > 1e100
    assert model.passage("X == 0").log10_mean_time == pytest.approx(float(mpmath.log10(expected)), abs=1e-9)


def test_a_well_too_large_to_solve_is_owned_up_to():
    model = reactdsl.parse("species X = 2\nX -> 0 @ 1\n2X -> 3X @ 1/1500\n3X -> 2X @ 1e-15")
    with pytest.warns(ReactDSLWarning, match="too large to solve"):
        assert model.passage("X == 0").probability == pytest.approx(1)


def test_the_curve_of_a_metastable_population_is_exponential():
    model = reactdsl.load("logistic").with_values(M=600, X=300)
    mean_time = model.passage("X == 0").mean_time
    assert mean_time > 1e80
    curve = model.passage("X == 0", until=4 * mean_time, points=301).curve
    assert curve.attrs["error_kind"] == "estimate"
    assert curve["probability"].values == pytest.approx(stats.expon.cdf(curve["time"] / mean_time), abs=1e-9)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-6])
def test_the_estimate_covers_the_error_at_a_loose_tolerance(rtol):
    passage = reactdsl.load("extinction").passage("N == 0", rtol=rtol)
    assert abs(passage.mean_time / 6190.1419009 - 1) - 1e-10 <= passage.error <= rtol


def test_a_long_curve_agrees_with_the_short_one():
    curve = reactdsl.load("extinction").passage("N == 0", until=20_000, points=401).curve
    assert curve["probability"].sel(time=[50, 100]).values == pytest.approx([0.352076, 0.509961], abs=5e-7)
    assert np.all(np.diff(curve["probability"]) >= 0)


def test_too_many_states_are_refused_with_a_size_and_what_is_known(monkeypatch):
    monkeypatch.setattr(limits, "MOST_STATES", 500_000)
    with pytest.raises(SimulationError, match=r"roughly 5e\+09 states(.|\n)*from 0.1666667 to 1(.|\n)*ssa"):
        reactdsl.load("logistic").with_values(M=1e10, X=1).passage("X == 0")


def test_an_infinite_mean_time_is_not_given_as_a_number():
    with pytest.raises(SimulationError, match=r"without bound.*from 0\.9999.*not settled"):
        BRANCHING.with_values(birth=1).passage("X == 0")


def test_factors_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "spare_memory", lambda: 8e6)
    with pytest.raises(SimulationError, match="too large"):
        reactdsl.load("extinction").passage("N == 0")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"to": "Z == 0"}, ModelError, "has no 'Z'"),
        ({"to": "X == "}, ModelError, "<condition>"),
        ({"to": True}, UsageError, "as text"),
        ({"to": "t > 3"}, UsageError, "depends on time"),
        ({"to": "X == 0", "points": 5}, UsageError, "need until"),
        ({"to": "X == 0", "until": -1}, UsageError, "positive"),
        ({"to": "X == 0", "rtol": 1e-30}, UsageError, "at least 1e-12"),
        ({"to": "X == 0", "rtol": 2}, UsageError, "at most"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        DECAY.passage(**arguments)


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("0 -> X @ t", ModelError, "do not change with time"),
        ("0 -> X @ 1\nat 1: X = 0", ModelError, "do not change with time"),
        ("0 -> X @ k", ModelError, "'k' has no value"),
        ("species X = 0.5\n0 -> X @ 1", ModelError, "whole number"),
        ("0 -> X @= 5.5 - X", SimulationError, r"negative \(-0.5\) in a reachable state, with X = 6"),
    ],
)
def test_models_that_are_refused(text, error, words):
    with pytest.raises(error, match=words):
        reactdsl.parse(text).passage("X == 100")


def test_a_chain_without_cycles_can_have_many_species():
    """Each of 30 particles passes through four stages, and the last to finish ends the passage."""
    text = "species A = 30, B, C, D\nA -> B @ 1\nB -> C @ 1\nC -> D @ 1\nD -> 0 @ 1"
    passage = reactdsl.parse(text).passage("A + B + C + D == 0")
    expected = integrate.quad(lambda t: 1 - stats.gamma.cdf(t, 4) ** 30, 0, 60, epsabs=1e-11)[0]
    assert passage.mean_time == pytest.approx(expected, rel=1e-9)
    assert passage.attrs["error_kind"] == "bound"
