import subprocess
import sys

import numpy as np
import pytest

import reactdsl
from reactdsl import ReactDSLWarning, SimulationError


def solve(text, until, **options):
    return reactdsl.parse(text).simulate(until, method="ode", **options)


def test_logistic_growth_has_its_closed_form():
    path = reactdsl.load("logistic").simulate(30, method="ode", rtol=1e-11)
    assert path["X"].dims == ("time",)
    assert np.allclose(path["X"], 1000 / (1 + 99 * np.exp(-0.5 * path["time"])), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "rest"),
    [
        ("coexistence", (5000 / 7, 1500 / 7)),
        ("snowdrift", (964.286, 17.857)),
        ("dominance", (1000, 0)),
        ("coordination", (0, 500)),
        ("prisoners_dilemma", (0, 500)),
        ("extinction", (100, 0)),
        ("fluctuations", (1000 / 7, 300 / 7)),
    ],
)
def test_the_games_settle_where_the_paper_says(name, rest):
    end = reactdsl.load(name).simulate(5000, method="ode", keep="final")
    assert (end["X"].item(), end["Y"].item()) == pytest.approx(rest, abs=1e-3)


@pytest.mark.parametrize(("kinetics", "loss"), [("falling", 2), ("power", 2), ("combinatorial", 1)])
@pytest.mark.parametrize("rate", ["1", "1 + 0*X"])
def test_mean_field_of_pairs(kinetics, loss, rate):
    path = solve(f"species X = 5\n2X -> 0 @ {rate}", 4, kinetics=kinetics)
    assert np.allclose(path["X"], 5 / (1 + 5 * loss * path["time"]), rtol=1e-6)


def test_robertsons_stiff_problem():
    """The reference values at t = 1e11 are those of the Test Set for IVP Solvers."""
    text = "species A = 1, B = 0, C = 0\nA -> B @ 0.04\n2B -> B + C @ 3e7\nB + C -> A + C @ 1e4"
    end = solve(text, 1e11, keep="final", rtol=1e-10, atol=1e-20)
    assert [end[name].item() for name in "AB"] == pytest.approx(
        [2.083340149701255e-8, 8.333360770334713e-14], rel=1e-5, abs=0
    )


def test_the_default_tolerance_follows_tiny_units():
    path = solve("species X = 1e-15\nX -> 0 @ 1", 5)
    assert np.allclose(path["X"], 1e-15 * np.exp(-path["time"]), rtol=1e-6, atol=0)


def test_demand_beyond_supply_takes_only_the_supply():
    end = solve("species X = 1, Y = 0\n0 -> X @ 0.5\nX -> Y @= 1", 10, keep="final")
    assert (end["X"].item(), end["Y"].item()) == pytest.approx((0, 6), abs=1e-7)


def test_an_absent_catalyst_stops_a_reaction():
    assert solve("E -> E + P @= 1\nE -> 0 @ 1/E", 10, keep="final")["P"] == 0


def test_a_rate_that_settles_at_zero_is_not_called_negative():
    assert solve("0 -> X @= 7 - X", 1e4, keep="final")["X"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("X <= 5", np.log(2)),
        ("X == 5", np.log(2)),
        ("X < 1e-6", np.log(1e7)),
        ("4.999 < X < 5", np.log(2)),
        ("not high and Y > 8", np.log(5)),
        ("floor(X) == 3", np.log(2.5)),
        ("Y > 0", 0),
    ],
)
def test_stops_are_located(condition, time):
    text = f"species X = 10, Y = 0\nX -> Y @ 1\nlet high = X > 5\nstop here when {condition}"
    path = solve(text, 50)
    assert path["status"] == "here"
    assert path["stop_time"].item() == pytest.approx(time, rel=1e-5, abs=1e-9)
    assert path["X"][-1].item() == pytest.approx(10 * np.exp(-time), rel=1e-4)


@pytest.mark.parametrize("condition", ["X == 0", "X <= 0", "Y >= 10", "X == 0 and Z > 1", "mod(Z, 4) == 5"])
def test_a_threshold_that_is_only_approached_stops_nothing(condition):
    text = f"species X = 10, Y = 0, Z = 0\nX -> Y @ 1\n0 -> Z @ 0.01\nstop never when {condition}"
    assert solve(text, 2000)["status"] == "reached_end"


def test_a_given_count_limit_is_located():
    with pytest.warns(ReactDSLWarning, match="exploded"):
        assert solve("species X = 1\nX -> 2X @ 1", 50, max_count=1e3)["stop_time"] == pytest.approx(
            np.log(1e3)
        )


def test_a_rate_that_chatters_is_an_error_not_a_hang():
    with pytest.raises(SimulationError, match="cannot get further at time 1"):
        solve("species X = 0\n0 -> X @= X < 1\nX -> 0 @= X >= 1", 1000)


def test_a_new_model_waits_for_no_compiler():
    solve("X -> 0 @ 1", 1)
    script = "import sys, reactdsl; reactdsl.load('logistic').simulate(method='ode'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "llvmlite" in modules
    assert not {"numba", "reactdsl.solvers.ode.steps", "sympy", "matplotlib"} & set(modules)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [("100 if 50 < T < 51 else 0", 100), ("1e4*exp(-((T - 50)/0.01)^2)", 100 * np.sqrt(np.pi))],
)
def test_a_pulse_that_a_species_sets_off(rate, integral):
    assert solve(f"0 -> T @ 1\n0 -> X @ {rate}", 100, keep="final")["X"] == pytest.approx(integral, rel=1e-5)


def test_a_brief_condition_on_a_species():
    assert solve("var n = 0\n0 -> T @ 1\nwhen sin(T) > 0.999: n = n + 1", 100, keep="final")["n"] == 16


def test_a_population_comes_back_from_a_deep_trough():
    text = "param b = 0\nspecies X = 1000\nX -> 0 @ 1\nX -> 2X @ b\nat 80: b = 2"
    assert solve(text, 160, keep="final")["X"] == pytest.approx(1000, rel=1e-4)


def test_a_large_stiff_network():
    """Each pair relaxes a million times faster than it decays, at half the rate of its second member."""
    text = "species A[1..250] = 2, B[1..250] = 0\nfor i in 1..250: A[i] <-> B[i] @ 1e6, 1e6\n"
    end = solve(text + "for i in 1..250: B[i] -> 0 @ i/250", 4, keep="final")
    assert [end[f"A[{i}]"].item() for i in (1, 250)] == pytest.approx(np.exp([-2 / 250, -2]), rel=1e-5)
