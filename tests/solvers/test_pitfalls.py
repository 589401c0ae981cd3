"""What goes wrong in simulators of reaction networks, each with its right answer."""

import numpy as np
import pytest
from scipy import stats

import reactdsl
from reactdsl import ModelError, ReactDSLWarning, SimulationError
from tests.support.statistics import assert_follows, assert_mean

KINETICS = ["falling", "combinatorial", "power"]


@pytest.fixture(params=[None, "stepping", "rejection"])
def final(request):
    """Final states from each exact kernel."""
    defaults = {"runs": 40_000, "seed": 1, "keep": "final", "kernel": request.param}
    return lambda text, until, **options: reactdsl.parse(text).simulate(until, **defaults | options)


def mean_field(text, until, **options):
    return reactdsl.parse(text).simulate(until, method="ode", keep="final", **options)


def test_names_that_other_libraries_own(final):
    template = "param {rate} = 1\nspecies {name} = 100, S = 0\n{name} -> S @ {rate}"
    infected = final(template.format(name="I", rate="gamma"), 1)["I"].values
    assert_follows(infected, stats.binom(100, np.exp(-1)))
    for name, rate in [("E", "beta"), ("N", "lambda"), ("t", "pi")]:
        text = template.format(name=name, rate=rate)
        assert np.array_equal(final(text, 1)[name], infected)
        assert mean_field(text, 1)[name] == pytest.approx(36.787944)


@pytest.mark.parametrize(("text", "rate"), [("param lambda = 3\n0 -> X @ lambda", 3), ("0 -> X @ 2^3", 8)])
def test_pythons_keywords_and_operators_do_not_leak_in(final, text, rate):
    assert_follows(final(text, 2)["X"], stats.poisson(2 * rate))
    assert mean_field(text, 2)["X"] == pytest.approx(2 * rate)


@pytest.mark.parametrize("kinetics", KINETICS)
@pytest.mark.parametrize("rate", ["@ 1", "@= 1", "@ 1/X", "@= 1 + sqrt(X - 2)"])
def test_counts_never_go_below_zero(final, kinetics, rate):
    assert np.all(final(f"species X = 3\n2X -> 0 {rate}", 1000, runs=500, kinetics=kinetics)["X"] == 1)


@pytest.mark.parametrize("reaction", ["2X -> 0 @ 1", "3X -> X @ 1", "0 -> X @= -X", "X -> 0 @ -0.0"])
@pytest.mark.parametrize("runs", [1, 20])
def test_a_total_propensity_of_minus_zero_ends_the_run(final, reaction, runs):
    assert np.all(final(reaction, 10, runs=runs)["n_events"] == 0)


@pytest.mark.parametrize(("kinetics", "wait"), [("falling", 1 / 2), ("combinatorial", 1), ("power", 1 / 4)])
def test_each_convention_for_pairs(final, kinetics, wait):
    text = f"kinetics {kinetics}\nspecies X = 2\n2X -> 0 @ 1\nstop gone when X == 0"
    assert_follows(final(text, 1000)["stop_time"], stats.expon(scale=wait))


@pytest.mark.parametrize(
    ("kinetics", "rate", "left"),
    [("falling", "@ 1", 1), ("combinatorial", "@ 1", 1), ("power", "@ 1", 0), ("power", "@= X^2", 1)],
)
def test_only_under_power_can_the_last_individual_meet_itself(final, kinetics, rate, left):
    assert np.all(final(f"species X = 3\n2X -> X {rate}", 1000, runs=500, kinetics=kinetics)["X"] == left)


def test_a_constant_rate_does_not_consume_what_is_not_there(final):
    text = "species X = 3\nX -> 0 @= 1"
    assert np.all(final(text, 100)["X"] == 0)
    assert_follows(final(text + "\nstop gone when X == 0", 100)["stop_time"], stats.gamma(3))
    assert mean_field(text, 100)["X"] == pytest.approx(0, abs=1e-11)
    assert mean_field(text + "\nstop gone when X == 0", 100)["stop_time"] == pytest.approx(3)


@pytest.mark.parametrize(
    "options",
    [{"runs": 1}, {"runs": 100}, {"kernel": "stepping"}, {"kernel": "rejection"}, {"method": "ode"}],
)
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "species X = 800\nboom: 0 -> X @= exp(X)",
            r"'boom: 0 -> X @= exp\(X\)' is infinite.*at time 0, with X = 800",
        ),
        (
            "species X = 0\n0 -> X @ 1\n0 -> X @= 2.5 - X",
            r"'0 -> X @= 2.5 - X' is negative.*at time \d.*X = [23]",
        ),
        ("species X = 0\n0 -> X @ 1\n0 -> X @= sqrt(2.5 - X)", r"sqrt\(2.5 - X\)' is not a number.*X = [23]"),
        ("species X = 5\nX -> 2X @ 3\nX -> 2X @ -1", r"'X -> 2 X @ -1' is negative.*X = 5"),
        ("species X = 1e9\n2X -> X @ 1e300", r"'2 X -> X @ 1e300' is infinite"),
    ],
)
def test_an_impossible_propensity_names_reaction_time_and_state(text, words, options):
    with pytest.raises(SimulationError, match=words):
        reactdsl.parse(text).simulate(100, seed=1, **options)


def test_a_fault_after_the_end_or_a_stop_is_no_fault(final):
    assert np.all(final("0 -> X @= 2.5 - X\nstop full when X == 3", 1000, runs=100)["status"] == "full")
    assert final("0 -> X @= 20.5 - X", 1e-3, runs=100)["X"].max() < 5


def test_large_counts_do_not_overflow(final):
    text = "species X = 3e6\n3X -> 0 @ 1e-18\nstop fired when X < 3e6"
    assert_follows(final(text, 100)["stop_time"], stats.expon(scale=1 / 27))


def test_stopped_runs_are_booked_rightly(final):
    text = "species X = 10\nX -> 0 @ 1\nstop gone when X == 0"
    times = final(text, 1000)["stop_time"].values
    assert_mean(times, 2.928968)
    assert_mean((times - 2.928968) ** 2, 1.549768)

    runs = final(text, 3)
    gone = runs["status"].values == "gone"
    assert_mean(gone, (1 - np.exp(-3)) ** 10)
    assert np.array_equal(runs["stop_time"].values[gone], times[times <= 3])
    assert set(runs["status"].values[~gone]) == {"reached_end"}
    assert np.all(np.isnan(runs["stop_time"].values[~gone]))
    assert np.array_equal(runs["n_events"], 10 - runs["X"])


@pytest.mark.parametrize("options", [{"runs": 1}, {"runs": 20}, {"method": "ode"}])
def test_a_stop_that_holds_at_the_start_and_the_first_of_two_wins(options):
    text = "species X = 4\nX -> 0 @ 1\nstop never when X > 9\nstop first when X > 1\nstop second when X > 2"
    runs = reactdsl.parse(text).simulate(5, seed=1, **options)
    assert np.all(runs["status"] == "first")
    assert np.all(runs["stop_time"] == 0)
    assert np.all(runs["X"] == 4)


def test_no_hidden_cap_on_steps(final):
    runs = final("0 -> X @ 1e5", 10, runs=12)
    assert_follows((runs["X"] - 1e6) / 1e3, stats.norm())
    assert np.array_equal(runs["n_events"], runs["X"])


@pytest.mark.parametrize("options", [{"runs": 1}, {"runs": 16}, {"kernel": "rejection"}, {"method": "ode"}])
@pytest.mark.parametrize(("reaction", "earliest", "latest"), [("2X -> 3X", 0.02, 0.5), ("X -> 2X", 12, 230)])
def test_an_explosion_ends_with_a_status(reaction, earliest, latest, options):
    with pytest.warns(ReactDSLWarning, match="exploded"):
        runs = reactdsl.parse(f"species X = 10\n{reaction} @ 1").simulate(1000, seed=1, **options)
    assert np.all(runs["status"] == "exploded")
    assert np.all((earliest < runs["stop_time"]) & (runs["stop_time"] < latest))
    assert np.all(np.isnan(runs["X"]) == (runs["time"] > runs["stop_time"]))


@pytest.mark.parametrize("limit", [1, 31, 32, 33, 127, 128, 129, 1000])
@pytest.mark.parametrize("runs", [1, 40])
def test_the_count_limit_is_sharp(final, limit, runs):
    with pytest.warns(ReactDSLWarning, match="exploded"):
        result = final("0 -> X @ 1", 1e6, runs=runs, max_count=limit)
    assert np.all(result["X"] == limit + 1)
    assert np.all(result["n_events"] == limit + 1)


def test_fractions_of_individuals_are_refused_unless_rounded(final):
    text = "species X = 2.5, Y = 1e-21\nX -> Y @ 0"
    with pytest.raises(ModelError, match=r"(?s)'X' starts at 2.5.*'Y' starts at 1e-21.*--round"):
        final(text, 1)
    with pytest.warns(ReactDSLWarning, match="Y from 1e-21 to 0"):
        rounded = final(text, 1, runs=1, round_counts=True)
    assert (rounded["X"], rounded["Y"]) == (3, 0)
    assert mean_field(text, 1)["X"] == 2.5


def test_fifty_competing_types():
    """With equal rates, the total of the types is one logistic population."""
    types = range(50)
    lines = [f"species N{i} = 2\nN{i} -> 2 N{i} @ 0.6\nN{i} -> 0 @ 0.1" for i in types]
    lines += [f"N{i} + N{j} -> N{j} @ 1/(a*M)" for i in types for j in types]
    lines += ["param a = 1, M = 400", "observe X = " + " + ".join(f"N{i}" for i in types)]
    total = reactdsl.parse("\n".join(lines)).simulate(2, runs=4000, seed=1, keep="final")["X"]
    single = reactdsl.load("logistic").with_values(M=400, X=100)
    assert_mean(total, single.simulate(2, runs=200_000, seed=2, keep="final")["X"].mean().item())
    assert mean_field("\n".join(lines), 2)["X"] == pytest.approx(200 / (1 + np.exp(-1)))
