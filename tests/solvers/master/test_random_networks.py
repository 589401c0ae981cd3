"""The long run of random networks against their course in time, and elimination against many digits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import simpson

import reactdsl
from reactdsl.solvers.master.elimination import Elimination
from reactdsl.solvers.master.extended import Extended
from tests.support.precise import mean_exit_times

NAMES = "XYZ"


def model_of(start, rules, kinetics):
    def side(counts):
        return " + ".join(f"{n} {name}" for n, name in zip(counts, NAMES, strict=True) if n) or "0"

    lines = [f"species {name} = {count}" for name, count in zip(NAMES, start, strict=True)]
    lines += [f"{side(left)} -> {side(right)} @ {rate}" for left, right, rate in rules]
    return reactdsl.parse("\n".join([f"kinetics {kinetics}", *lines]))


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 4, st.sampled_from([0.1, 0.5])), max_size=3), st.integers(1, 6)
)
def test_open_networks_settle_to_their_stationary_distribution_and_pass_as_their_curve_says(extra, burst):
    """Two routes that share no solver: elimination, and stepping through time."""
    rules = [((0, 0, 0), (burst, 0, 0), 0.5), ((1, 0, 0), (0, 1, 0), 1.0), ((0, 1, 0), (0, 0, 0), 1.0)]
    rules += [
        ((a, b, 0), (c, d, 0), rate / 4 ** (a + b)) for a, b, c, d, rate in extra if c + d <= a + b <= 2
    ]
    model = model_of((0, 0, 0), rules, "falling")
    settled, late = model.stationary(), model.simulate(60, method="master", keep="final")
    for name in ("X_mean", "Y_mean", "X_sd", "Y_sd"):
        assert settled[name].item() == pytest.approx(late[name].item(), rel=1e-6)
    mean_time = model.passage("Y >= 2").mean_time
    curve = model.passage("Y >= 2", until=25 * mean_time, points=301).curve
    assert simpson(1 - curve["probability"], x=curve["time"]) == pytest.approx(mean_time, rel=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 45), st.sampled_from([1, 30, 250]))
def test_elimination_keeps_every_digit_whatever_the_graph_and_the_rates(seed, size, decades):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-decades, 0, (size, size)) * (random.random((size, size)) < 3 / size)
    np.fill_diagonal(rates, 0)
    exits = 10 ** random.uniform(-2 * decades - 1, -decades, size).clip(-300)
    elimination = Elimination(sparse.csr_array(rates), exits, random.integers(0, 6, (size, 2)) * 1.0)
    expected = mean_exit_times(range(size), lambda i: [*enumerate(rates[i]), (None, exits[i])], digits=1500)
    for state in {0, size // 2, size - 1}:
        total = elimination.solve(Extended.of(np.arange(size) == state)).sum()
        assert float(total) == pytest.approx(float(expected[state]), rel=1e-13)
