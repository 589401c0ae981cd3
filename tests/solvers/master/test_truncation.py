"""The truncation finds what matters, and the stated error covers the true one."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import reactdsl
from reactdsl import ReactDSLWarning, SimulationError
from reactdsl.solvers.master import curve, limits
from tests.support.precise import birth_death_extinction_time

SWITCH = "\nspecies A = 1, B\nA <-> B @ 1e6, 1e6"
FIXATION = "species X = 3, Y = 7\nX + Y -> 2X @ 1\nX + Y -> 2Y @ 1"
NEUTRAL = "species X = K/2, Y = K/2\nX -> 2X @ 1\nY -> 2Y @ edge\nX -> 0 @ (X + Y)/K\nY -> 0 @ (X + Y)/K"
TWO_WELLS = "species X\n0 -> X @ 20 + 4000*X^4/(X^4 + 1000^4)\nX -> 0 @ 1"
STIFF = "species S = 1, C, D, X\nS -> C @ 2*A\nS -> D @ 1\nC -> X @ 1e-3\nD -> X @ 1e-7\n"
STIFF += "species A = 1, B\nA <-> B @ 1e9, 1e9"


def birth_death_distribution(up, down):
    return special.softmax(np.append(0, np.cumsum(np.log(up[:-1] / down[1:]))))


def test_closed_classes_of_several_states():
    # The switch plays a part in the rates, so that it cannot be left out.
    for text in FIXATION, FIXATION.replace("@ 1", "@ A + B"):
        model = reactdsl.parse(text + SWITCH)
        passage = model.passage("Y == 0")
        assert (passage.probability, passage.mean_time) == pytest.approx((0.3, 0.784259), abs=1e-6)
        assert model.stationary()["X_mean"] == pytest.approx(3, rel=1e-12)


def test_a_hidden_well_beside_a_switch():
    found = reactdsl.parse(TWO_WELLS + SWITCH).stationary()
    assert found["X_mean"] == pytest.approx(4004.4659, abs=1e-4)
    assert found.attrs["error_kind"] == "bound"
    assert "caveat" not in found.attrs


def test_a_well_that_exists_only_on_average_over_a_switch():
    text = "species X\n0 -> X @ 20 + 8000*B*X^4/(X^4 + 1000^4)\nX -> 0 @ 1"
    assert reactdsl.parse(text + SWITCH).stationary()["X_mean"] == pytest.approx(4004.4659, abs=1e-3)


def test_a_narrow_well_that_no_sample_meets():
    birth = "20 + 1e280*(700 <= X < 703)"
    found = reactdsl.parse(f"species X\n0 -> X @ {birth}\nX -> 0 @ 1").stationary()
    n = np.arange(2000.0)
    expected = birth_death_distribution(20 + 1e280 * ((n >= 700) & (n < 703)), n)
    assert found["X_mean"] == pytest.approx(expected @ n, rel=1e-10)


def test_a_hidden_well_of_two_species():
    """Only the mean field shows this one: the drift condition's level is too high to take in."""
    text = "species X, M\n0 -> M @ 1 + 60*X^8/(X^8 + 25^8)\nM -> 0 @ 1\nM -> M + X @ 1\nX -> 0 @ 1"
    found, fenced = (reactdsl.parse(text).stationary(given=fence) for fence in (None, "X < 170 and M < 170"))
    from_above = reactdsl.parse(text).with_values(X=60, M=60).stationary()
    assert found["X_mean"] == pytest.approx(fenced["X_mean"].item(), rel=1e-6)
    assert found["X_mean"] == pytest.approx(from_above["X_mean"].item(), rel=1e-6)


@pytest.mark.parametrize("factor", ["1", "(A + B)"])
def test_a_well_beside_a_much_faster_switch(factor):
    text = (
        f"species X = 2\nX -> 2X @ {factor}*1e-4*(0.5 + 2.5*X^2/(X^2 + 1000^2))\nX -> 0 @ 1e-4*(1 + X/3000)"
    )
    assert reactdsl.parse(text + SWITCH).passage("X == 0").log10_mean_time == pytest.approx(430.895, abs=1e-3)


@settings(max_examples=5)
@given(st.integers(30, 400), st.floats(1.5, 6), st.integers(2, 6), st.sampled_from([1e-2, 1e-5, 1e-9]))
def test_the_bound_on_a_mean_time_holds_with_or_without_a_second_well(half, peak, power, rtol):
    text = f"species X = 2\nX -> 2X @ 0.5 + {peak!r}*X^{power}/(X^{power} + {half}^{power})\n"
    passage = reactdsl.parse(text + f"X -> 0 @ 1 + X/{half}").passage("X == 0", rtol=rtol)
    expected = birth_death_extinction_time(
        lambda n: n * (0.5 + mpmath.mpf(peak) * n**power / (n**power + half**power)),
        lambda n: n + mpmath.mpf(n * n) / half,
        2,
        12 * half,
    )
    assert passage.attrs["error_kind"] == "bound"
    assert abs(passage.mean_time / expected - 1) <= passage.error <= rtol


@settings(max_examples=12)
@given(st.integers(30, 400), st.floats(1, 5), st.sampled_from([1e-2, 1e-5, 1e-9]))
def test_the_bound_on_a_stationary_distribution_holds(half, peak, rtol):
    text = f"species X\n0 -> X @ 3 + {half}*{peak!r}*X^4/(X^4 + {half}^4)\nX -> 0 @ 1"
    found, n = reactdsl.parse(text).stationary(rtol=rtol), np.arange(12.0 * half + 2000)
    difference = birth_death_distribution(3 + half * peak * n**4 / (n**4 + half**4), n)
    difference[found["X_count"].values.astype(int)] -= found["X_marginal"].values
    assert found.attrs["error_kind"] == "bound"
    assert np.abs(difference).sum() - 1e-11 <= found["error"] <= rtol


def test_a_target_that_recurs_far_out():
    passage = reactdsl.parse("0 -> X @ 1\n0 -> 2X @ 1").passage("mod(X, 5000) == 3")
    assert abs(passage.probability - 1) <= passage.error < 1e-9
    assert passage.attrs["error_kind"] == "estimate"
    assert "not ruled out" in passage.attrs["caveat"]


def test_neutral_competition():
    passage = reactdsl.parse(NEUTRAL).with_values(K=150, edge=1).passage("Y == 0", before="X == 0")
    assert (passage.probability, passage.mean_time) == pytest.approx((0.5, 102.774608), abs=1e-6)
    assert passage.attrs["error_kind"] == "bound"
    equal = reactdsl.load("competition").with_values(a=1, b=1, c=1, d=1, M=200)
    assert equal.passage("Y == 0", before="X == 0").probability == pytest.approx(0.1, rel=1e-9)


def test_the_slightest_edge_decides_which_type_lasts():
    found = reactdsl.parse(NEUTRAL).with_values(K=40, edge=1.0001).stationary()
    alone = reactdsl.parse(NEUTRAL).with_values(K=40, edge=1.0001, X=0).stationary()
    assert found["X_mean"] == 0
    assert found["decay_rate"] == pytest.approx(alone["decay_rate"].item(), rel=1e-9)


def test_neutral_cycles():
    text = "species A = 100, B = 100, C = 100\nA + B -> 2A @ 1/900\nB + C -> 2B @ 1/900\nC + A -> 2C @ 1/900"
    assert reactdsl.parse(text).passage("A*B*C == 0").mean_time == pytest.approx(518.15535, abs=1e-5)


def test_a_source_that_is_a_product_of_counts():
    text = "0 <-> A @ 1, 1\n0 <-> B @ 1, 1\nA + B -> A + B + C @ 1\nC -> 0 @ 1"
    assert reactdsl.parse(text).stationary(rtol=1e-5)["C_mean"] == pytest.approx(1, abs=1e-4)


def test_an_outbreak_that_may_die_out_while_its_hosts_go_on():
    text = "species S = 20, I = 1\n0 <-> S @ 2, 0.1\nS + I -> 2I @ 1.5/20\nI -> 0 @ 1"
    passage = reactdsl.parse(text).passage("I >= 10")
    assert passage.probability == pytest.approx(0.0641799058, abs=1e-10)
    assert passage.attrs["error_kind"] == "bound"


def test_the_curve_of_a_population_that_may_explode():
    passage = reactdsl.parse("species X = 1\nX -> 2X @ 1.5\nX -> 0 @ 1").passage("X == 0", until=50)
    growth = np.exp(passage.curve["time"] / 2)
    assert np.all(
        abs(passage.curve["probability"] - (growth - 1) / (1.5 * growth - 1)) <= passage.curve["error"]
    )
    assert abs(passage.probability * 1.5 - 1) <= passage.error < 1e-9
    assert passage.attrs["error_kind"] == "bound"


def test_escape_through_two_stages():
    model = reactdsl.parse("species E = 1, I\nE -> I @ 1\nI -> I + E @ 1.2\nI -> 0 @ 1")
    passage = model.passage("E + I == 0")
    assert abs(passage.probability * 1.2 - 1) <= passage.error < 1e-9


def test_an_escape_that_is_not_proved_says_so():
    model = reactdsl.parse("species X = 1\nX -> 2X @ 4*A\nX -> 0 @ 1" + SWITCH)
    with pytest.warns(ReactDSLWarning, match="not proved"):
        passage = model.passage("X == 0")
    assert passage.probability == pytest.approx(0.5, abs=1e-5)
    assert passage.error >= 0.99


def test_the_curve_is_given_where_the_mean_time_is_infinite():
    with pytest.warns(ReactDSLWarning, match="only the curve"):
        passage = reactdsl.parse("species X = 1\nX -> 2X @ 1\nX -> 0 @ 1").passage("X == 0", until=5)
    assert passage.curve["probability"][-1] == pytest.approx(5 / 6, abs=1e-9)
    assert math.isnan(passage.mean_time)


@pytest.mark.parametrize("stepping", [True, False])
def test_a_stiff_curve_is_within_its_error(stepping, monkeypatch):
    monkeypatch.setattr(curve, "_MOST_STEPPING_WORK", 2e10 * stepping)
    found = reactdsl.parse(STIFF.replace("2*A", "A + B")).passage("X >= 1", until=1e8).curve
    times = found["time"].values
    surviving = sum((2 * np.exp(-k * times) - k * np.exp(-2 * times)) / (2 - k) / 2 for k in (1e-3, 1e-7))
    assert np.all(abs(found["probability"] - (1 - surviving)) <= found["error"] + 3e-16)
    assert found["error"].max() < 1e-10


def test_a_ring_of_many_switches():
    """In the voter model the boundaries of one cluster move as a fair random walk."""
    text = """
    for i in 1..70: species C[i] = (i == 1), D[i] = (i > 1)
    for i in 1..70: D[i] -> C[i] @ C[mod(i - 2, 70) + 1] + C[mod(i, 70) + 1]
    for i in 1..70: C[i] -> D[i] @ D[mod(i - 2, 70) + 1] + D[mod(i, 70) + 1]
    """
    passage = reactdsl.parse(text).passage("sum(C[i] for i in 1..70) == 70")
    assert (passage.probability, passage.mean_time) == pytest.approx((1 / 70, (70**2 - 1) / 12), rel=1e-11)


def test_an_unrelated_counter_changes_nothing():
    model = reactdsl.load("logistic")
    counted = reactdsl.parse(model.text + "\nspecies C\nX -> X + C @ 1")
    assert counted.passage("X == 0").mean_time == model.passage("X == 0").mean_time


def test_a_slow_counter_has_no_stationary_distribution():
    with pytest.raises(SimulationError, match="without bound"):
        reactdsl.parse("species C\n0 -> C @ 1e-12" + SWITCH).stationary()


def test_a_distant_fence_gives_a_decay_rate():
    found = reactdsl.parse("0 <-> X @ 20, 1").stationary(given="X < 3000")
    assert found["log10_decay_rate"] == pytest.approx(
        stats.poisson.logpmf(2999, 20) / math.log(10) + 1.3, abs=0.01
    )


def test_a_well_too_large_to_weigh_is_a_warning(monkeypatch):
    monkeypatch.setattr(limits, "MOST_STATES", 100_000)
    text = "species X\n0 -> X @ 20 + 1e8*X^4/(X^4 + 1e7^4)\nX -> 0 @ 1"
    with pytest.warns(ReactDSLWarning, match="too large to solve"):
        found = reactdsl.parse(text).stationary()
    assert found["error"] == math.inf
    assert "too large" in found.attrs["caveat"]


def test_a_switch_that_is_lost_in_the_end_is_still_bounded():
    text = "species Y\n0 -> Y @ 1 + 4*A\nY -> 0 @ 1\nB -> 0 @ 1e-4"
    found = reactdsl.parse(text + SWITCH).stationary()
    assert (found["Y_mean"], found.attrs["error_kind"]) == (pytest.approx(1), "bound")


def test_a_hidden_well_beside_an_unrelated_species():
    found = reactdsl.parse(TWO_WELLS + SWITCH + "\nspecies Y\n0 <-> Y @ 300, 1").stationary()
    assert (found["X_mean"], found["Y_mean"], found["A_mean"]) == pytest.approx(
        (4004.4659, 300, 0.5), abs=1e-4
    )
    assert found.attrs["error_kind"] == "bound"
    assert abs(found["probability"].sum() - 1) <= found["error"] <= 1e-9


@pytest.mark.parametrize("counter", ["0 -> C @ 1", "X -> X + C @ 1", "A -> B + C @ 1"])
def test_a_counter_beside_a_hidden_well_has_no_stationary_distribution(counter):
    with pytest.raises(SimulationError, match="without bound"):
        reactdsl.parse(f"{TWO_WELLS}{SWITCH}\nspecies C\n{counter}").stationary()


def test_a_counter_that_stops_counting_settles():
    text = "species X = 1, C\nX -> X + C @ 3\nX -> 0 @ 1"
    assert reactdsl.parse(text + SWITCH).stationary()["C_mean"] == pytest.approx(3, rel=1e-7)


def test_the_decay_rates_of_independent_parts_add_up():
    text = "species X = 1, Y = 1, Z\nX -> 2X @ 0.5\nX -> 0 @ 1\nY -> 2Y @ 0.25\nY -> 0 @ 1\n0 <-> Z @ 2, 1"
    found = reactdsl.parse(text + "\nstop lost when X == 0").stationary(given="Y > 0")
    names = "decay_rate", "X_mean", "Y_mean", "Z_mean"
    assert [found[name] for name in names] == pytest.approx([1.25, 2, 4 / 3, 2], rel=1e-8)
    assert (found.attrs["law"], found.attrs["error_kind"]) == ("quasi-stationary", "estimate")


def test_parts_that_can_all_come_to_rest_are_absorbed_together():
    found = reactdsl.parse("species X = 1, Y = 1\nX -> 0 @ 1\nY -> 0 @ 3").stationary()
    assert [found[name] for name in ("decay_rate", "X_mean", "Y_mean")] == pytest.approx([1, 1, 0])


def test_rates_past_the_range_of_the_proof_do_not_hide_a_well():
    inside = "(3000 <= X < 3400)"
    text = f"species X\n0 -> X @ 20\nX -> 0 @ 1\n0 -> X @= 1e250 if {inside} else 0\n"
    found = reactdsl.parse(text + f"X -> 0 @= 2*(1e210 if {inside} else 0)").stationary()
    n = np.arange(4000.0)
    fast = (n >= 3000) & (n < 3400)
    assert found["X_mean"] == pytest.approx(birth_death_distribution(20 + 1e250 * fast, n + 2e210 * fast) @ n)


def test_a_population_that_can_no_longer_lose_its_last_member():
    text = "species X = 5, A = 1\nX -> 2X @ 1\n2X -> X @ 0.1\nX -> 0 @ A\nA -> 0 @ 0.1"
    passage, n = reactdsl.parse(text).passage("X == 0"), np.arange(1.0, 100)
    up, down = n * (n < 99), n + 0.1 * n * (n - 1)
    generator = np.diag(up + down + 0.1) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
    probabilities = np.linalg.solve(generator, 1.0 * (n == 1))
    mean_time = np.linalg.solve(generator, probabilities)[4] / probabilities[4]
    assert (passage.probability, passage.mean_time) == pytest.approx((probabilities[4], mean_time), rel=1e-11)
    assert passage.error < 1e-9
    assert passage.attrs["error_kind"] == "bound"
    never = reactdsl.parse(text).with_values(A=0).passage("X == 0", until=50)
    assert never.curve["probability"].max() == never.curve["error"].max() == 0
    assert (never.probability, never.error, never.attrs["error_kind"]) == (0, 0, "bound")


def test_a_counter_settles_in_survivors_only_if_counting_ends_them():
    text = "species X = 1, C\nX -> 2X @ 0.5\nX -> 0 @ 1\nX -> X + C @ 1"
    with pytest.raises(SimulationError, match="without bound"):
        reactdsl.parse(text).stationary()
    found = reactdsl.parse("species X = 1, C\nX -> C @ X == 1\n2X -> 3X @ 1").stationary()
    assert (found["C_mean"], found["decay_rate"]) == (0, pytest.approx(1))
