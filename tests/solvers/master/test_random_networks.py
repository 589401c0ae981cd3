"""Random small networks, against an independent solver, dense linear algebra and simulation."""

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import simpson

import reactdsl
from reactdsl.solvers.master.elimination import Elimination
from reactdsl.solvers.master.extended import Extended
from tests.support import master_equation
from tests.support.precise import mean_exit_times
from tests.support.statistics import assert_follows

NAMES = "XYZ"
sides = st.lists(st.integers(0, 2), max_size=2).map(lambda picks: tuple(picks.count(i) for i in range(3)))
# Nothing multiplies, so counts stay small enough for the plain solver.
reactions = st.tuples(sides, sides, st.sampled_from([0.1, 0.25, 0.5, 1.0])).filter(
    lambda r: r[0] != r[1] and sum(r[1]) <= max(sum(r[0]), 1)
)
networks = st.tuples(
    st.tuples(*[st.integers(0, 5)] * 3),
    st.lists(reactions, min_size=2, max_size=6),
    st.sampled_from(["falling", "combinatorial", "power"]),
)


def model_of(start, rules, kinetics):
    def side(counts):
        return " + ".join(f"{n} {name}" for n, name in zip(counts, NAMES, strict=True) if n) or "0"

    lines = [f"species {name} = {count}" for name, count in zip(NAMES, start, strict=True)]
    lines += [f"{side(left)} -> {side(right)} @ {rate}" for left, right, rate in rules]
    return reactdsl.parse("\n".join([f"kinetics {kinetics}", *lines]))


def plain_rules(rules, kinetics):
    return [(left, right, master_equation.mass_action(rate, left, kinetics)) for left, right, rate in rules]


@settings(max_examples=30)
@given(networks)
def test_the_joint_law_is_that_of_an_independent_solver(network):
    start, rules, kinetics = network
    result = model_of(*network).simulate(0.5, method="master", keep="final")
    index, expected = master_equation.distribution(start, plain_rules(rules, kinetics), 0.5, most=22)
    found = np.zeros(len(expected))
    for *state, probability in zip(*(result[name].values for name in [*NAMES, "probability"]), strict=True):
        if max(state) <= 22:
            found[index[tuple(state)]] = probability
    assert np.abs(found - expected).sum() < result["error"] + 2 * abs(1 - expected.sum()) + 1e-12


@settings(max_examples=6)
@example(
    (
        (1, 4, 0),
        [((1, 0, 0), (2, 0, 0), 1.0), ((1, 1, 0), (0, 2, 0), 0.25), ((0, 1, 0), (0, 0, 1), 0.5)],
        "falling",
    )
)
@given(networks)
def test_simulated_runs_fit_the_joint_law(network):
    model = model_of(*network)
    law = model.simulate(1.5, method="master", keep="final")
    assume(law.sizes["state"] > 3)
    runs = model.simulate(1.5, runs=100_000, seed=7, keep="final")
    codes, samples = (
        (data["X"].values * 1000 + data["Y"].values) * 1000 + data["Z"].values for data in (law, runs)
    )
    assert np.isin(samples, codes).all()
    assert_follows(np.searchsorted(codes, samples), law["probability"].values)


@settings(max_examples=40)
@given(networks, st.integers(0, 6))
def test_passage_in_finite_networks_matches_dense_algebra(network, level):
    start, rules, kinetics = network
    rules = [rule for rule in rules if sum(rule[0])]
    assume(rules and start[0] != level)
    plain, model = plain_rules(rules, kinetics), model_of(start, rules, kinetics)
    index, _ = master_equation.distribution(start, plain, 0.0)
    rates = np.zeros((len(index),) * 2)
    for state, i in index.items():
        for left, right, propensity in plain:
            if (after := tuple(np.add(state, right) - left)) in index:
                rates[i, index[after]] += propensity(state)
    goal = np.array([state[0] == level for state in index])
    hopeful = goal.copy()
    for _ in index:
        hopeful |= rates @ hopeful > 0
    passage, free = model.passage(f"X == {level}"), hopeful & ~goal
    if not hopeful[0]:
        assert passage.probability == 0
        return
    matrix = (np.diag(rates.sum(axis=1)) - rates)[free][:, free]
    chances = np.linalg.solve(matrix, rates[free] @ goal)
    assert passage.probability == pytest.approx(chances[0], rel=1e-7)
    assert passage.mean_time == pytest.approx(np.linalg.solve(matrix, chances)[0] / chances[0], rel=1e-7)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 4, st.sampled_from([0.1, 0.5])), max_size=3), st.integers(1, 6)
)
def test_open_networks_settle_to_their_stationary_law_and_pass_as_their_curve_says(extra, burst):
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
