"""What `tau` and `langevin` share: lanes that do not affect each other, and the model as tables."""

import numpy as np
import pytest
from scipy import integrate, stats

import reactdsl
from reactdsl import ReactDSLWarning, SimulationError
from tests.support.statistics import assert_follows, assert_mean

both = pytest.mark.parametrize("method", ["tau", "langevin"])

# Runs of this leap, step exactly, meet 0, fire events and stop, each at times of their own.
MIXED = """
    species X = 40, G = 1
    param k = 1, supply = 900
    0 <-> X @ supply*k*(1 + sin(t)/2), 1
    0 <-> G @ 0.5, 1
    G -> G + X @= 50*G/(1 + X/500)
    when X > 1000: k = 0.02
    when X < 30: k = 1
    at 3: X = floor(X/2)
    stop crowded when G > 2.5
"""


def final(text, until, method, runs, **options):
    return reactdsl.parse(text).simulate(until, method=method, runs=runs, seed=1, keep="final", **options)


@both
def test_every_kernel_and_a_sweep_give_the_same_runs(method):
    model = reactdsl.parse(MIXED + "var V = 1\nV' = G - V\nX -> 0 @ V/10" * (method == "langevin"))
    options = {"until": 9, "method": method, "runs": 21, "seed": 1, "points": 13}
    runs = model.simulate(**options)
    assert runs.attrs["kernel"] == "lanes"
    assert set(runs["status"].values) == {"crowded", "reached_end"}
    for kernel in ("scalar", "stepping"):
        assert model.simulate(kernel=kernel, **options).equals(runs)
    swept = model.simulate(sweep={"supply": [5, 900, 4000]}, **options).sel(supply=900, drop=True)
    assert np.array_equal(swept["X"], runs["X"])
    assert np.array_equal(swept["n_events"], runs["n_events"])


@both
def test_thousands_of_reactions(method):
    """Each of 2,000 types turns into the next. The number of moves is Poisson."""
    text = "for i in 1..2001: species X[i] = 1e5*(i == 1)\nfor i in 1..2000: X[i] -> X[i + 1] @ 1"
    runs = final(text, 0.02, method, 8)
    for moves in range(3):
        fraction = stats.poisson(0.02).pmf(moves)
        error = np.sqrt(1e5 * fraction * (1 - fraction) / 8)
        assert runs[f"X[{1 + moves}]"].mean().item() == pytest.approx(1e5 * fraction, abs=4 * error)


@both
def test_many_rates_that_each_vary_in_their_own_way(method):
    """Too many to emit: the kernel interprets them."""
    text = "for i in 1..70: species X[i] = 3000\nfor i in 1..70: X[i] -> 0 @ exp(-t*i/70 - 1)"
    runs = final(text, 2, method, 40)
    speeds = np.arange(1, 71)[:, None] / 70
    survival = np.exp(np.expm1(-2 * speeds) / speeds / np.e)
    counts = np.array([runs[f"X[{i}]"].values for i in range(1, 71)])
    scores = (counts - 3000 * survival) / np.sqrt(3000 * survival * (1 - survival))
    assert_mean(scores, 0)
    assert_mean(scores**2, 1)


@both
def test_more_conditions_than_fit_in_a_word(method):
    text = """
        var n = 0, last = 0
        0 -> X @ 1000
        for i in 1..70: when X >= 100*i and last < i: n = n + i, last = i
        stop done when X >= 6650
    """
    assert np.all(final(text, 100, method, 8)["n"] == 66 * 67 / 2)


@both
def test_constant_factors_of_rates(method):
    """Constant reactants, a rate that is undefined without them, and a negative factor of a negative rate."""
    text = """
        const species F = 30, E = 0
        species X = 0
        param k = -40
        2F -> 2F + X @ 1
        E -> E + X @ sqrt(-1 - t)
        F -> F + X @= k*(-1 - t)/2
    """
    counts, mean = final(text, 2, method, 4000)["X"], 2 * 30 * 29 + 80
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean)


@pytest.mark.parametrize(("kinetics", "wait"), [("falling", 1 / 2), ("combinatorial", 1), ("power", 1 / 4)])
def test_exact_steps_under_each_convention_for_pairs(kinetics, wait):
    text = f"kinetics {kinetics}\nspecies X = 2\n2X -> 0 @ 1\nstop gone when X == 0"
    assert_follows(final(text, 1000, "tau", 20_000)["stop_time"], stats.expon(scale=wait))


def test_the_count_limit_ends_a_run_at_the_step_that_passes_it():
    with pytest.warns(ReactDSLWarning, match="exploded"):
        assert np.all(final("species X = 1\nX -> 2X @ 1", 100, "tau", 20, max_count=77)["X"] == 78)
    with pytest.warns(ReactDSLWarning, match="exploded"):
        counts = final("species X = 1\nX -> 2X @ 1", 100, "tau", 20, max_count=1e6)["X"]
    assert np.all((counts > 1e6) & (counts < 1.032e6))


def test_a_rate_that_fails_below_one_individual_is_the_one_blamed():
    with pytest.raises(SimulationError, match=r"'X -> 0 @ 1 - t' is negative"):
        final("species X = 1\nX -> 0 @ 1 - t\n0 -> X @ 1e-3\nat 1: X = 0.5", 3, "langevin", 1, dt=1e-6)


def test_a_condition_that_falls_and_turns_true_again_between_two_outputs():
    """X leaves 0 at the rate 1 whenever it is there, which it is with the probability exp(exp(-t) - 1)."""
    runs = final("var n = 0\n0 <-> X @ 1, 1\nwhen X >= 1: n = n + 1", 20, "tau", 20_000)
    assert_mean(runs["n"], integrate.quad(lambda t: np.exp(np.expm1(-t)), 0, 20)[0])
