import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import reactdsl
from reactdsl.expressions.evaluation import evaluate
from reactdsl.network.propensity import propensity
from tests.support.algebra import assert_same, at
from tests.support.expressions import AWKWARD
from tests.support.networks import networks

X, Y, M, k, t = sp.symbols("X Y M k t")


@settings(max_examples=40)
@given(networks())
def test_transition_rates_are_the_propensities_at_every_state(network):
    model = reactdsl.parse(network.text)
    transitions = model.derive("master", numbers=True).transitions
    assert len({step.jump for step in transitions}) == len(transitions)
    for state, step in itertools.product(
        itertools.product((0, 1, 2, 4), repeat=len(network.names)), transitions
    ):
        expected = sum(rate for change, rate in network.jumps(state) if change == step.jump)
        assert at(step.rate, dict(zip(network.names, state, strict=True))) == expected


@settings(max_examples=60)
@given(networks(), st.data())
def test_drift_and_diffusion_are_the_moments_of_the_simulators_jumps(network, data):
    model = reactdsl.parse(network.text)
    derived = model.derive("langevin")
    # A note says where a formula stops being the propensity. Without one, it holds at every state.
    counts = {name: data.draw(st.integers(3 if derived.notes else 0, 9)) for name in network.names}
    changes, rates = map(np.array, zip(*network.jumps(tuple(counts.values())), strict=True))
    simulated = [
        evaluate(propensity(r, network.kinetics), model.values | counts) for r in model._network.reactions
    ]
    assert simulated == pytest.approx(rates)
    drift, diffusion, noise = (
        at(m, model.values, counts) for m in (derived.drift, derived.diffusion, derived.noise)
    )
    assert list(drift) == list(rates @ changes)
    assert diffusion == sp.Matrix(changes.T * rates @ changes) == noise * noise.T


@settings(max_examples=20)
@given(networks())
def test_densities_are_a_change_of_variables(network):
    model = reactdsl.parse(network.text + "\nsize 2*M")
    counts, densities = model.derive("fokker-planck"), model.derive("fokker-planck", scaled=True)
    change = {variable: 2 * M * variable for variable in counts.variables}
    assert_same(densities.drift, counts.drift.xreplace(change) / (2 * M))
    assert_same(densities.diffusion, counts.diffusion.xreplace(change) / (2 * M) ** 2)


@settings(max_examples=20)
@given(networks().filter(lambda network: len(network.names) > 1))
def test_frequencies_follow_the_chain_rule(network):
    model = reactdsl.parse(network.text)
    counts, derived = model.derive("mean-field"), model.derive("frequencies")
    state = dict(zip(network.names, (3, 7, 11), strict=False))
    expected = sp.Matrix(list(derived.meanings.values())).jacobian(counts.variables) * counts.drift
    assert at(derived.drift.xreplace(derived.meanings), model.values, state) == at(
        expected, model.values, state
    )


@pytest.mark.parametrize("text", AWKWARD)
def test_awkward_expressions_keep_their_values_and_slopes(text):
    derived = reactdsl.parse(f"species X, Y, Z\n0 -> Z @= {text}").derive("mean-field")
    rate, slope = derived.drift[2], derived.jacobian[2, 0]
    assert float(at(rate, {"X": 3, "Y": 2, "k": 0.5})) == pytest.approx(AWKWARD[text])
    below, above = (float(at(rate, {"X": x, "Y": 2.1, "k": 0.5})) for x in (3.299999, 3.300001))
    assert float(at(slope, {"X": 3.3, "Y": 2.1, "k": 0.5})) == pytest.approx(
        (above - below) / 2e-6, 1e-5, 1e-7
    )


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("X -> 0 @= k", "k [X >= 1]"),
        ("kinetics power\n2X -> 0 @ k", "k X^2 [X >= 2]"),
        ("kinetics power\n2X -> X @ k", "k X^2"),
        ("X -> Y @= V*X/(K + X)", "V X/(K + X)"),
        ("X -> Y @= X^n/(K^n + X^n)", "X^n/(K^n + X^n)"),
        ("X + Y -> 2X @ 1/(X + Y)", "X Y/(X + Y)"),
        ("X -> Y @= Y/(X + Y)", "Y/(X + Y) [X >= 1]"),
        ("X -> Y @= X^n/(X + Y)", "X^n/(X + Y) [X >= 1]"),
        ("species X, Y, Z\nX -> 0 @ 1/(Y + Z)", "X/(Y + Z) [X >= 1]"),
        ("const species F = 3\nspecies X\nF -> X @= k", "k [F >= 1]"),
    ],
)
def test_the_master_equation_shows_a_condition_only_where_it_is_needed(text, rate):
    assert f"] = {rate}\n" in reactdsl.parse(text).derive("master").text()


@pytest.mark.parametrize(("kind", "region"), [("fokker-planck", "X >= 1"), ("mean-field", "X > 0")])
def test_smooth_equations_say_where_they_hold(kind, region):
    derived = reactdsl.parse("X -> 0 @= k").derive(kind)
    assert list(derived.drift) == [-k]
    assert region in derived.notes[0]


@pytest.mark.parametrize(
    ("reaction", "scales"),
    [
        ("2X -> X @ k/M", True),
        ("2X -> X @ k/(M - 1)", True),
        ("0 -> X @= M*exp(-X/M)", True),
        ("0 -> X @= M*X^n/((k*M)^n + X^n)", True),
        ("const species F = 9\nspecies X\nF + X -> 2X @ k/M", True),
        ("2X -> X @ k", False),
        ("0 -> X @ k", False),
        ("X -> 2X @ exp(-X)", False),
    ],
)
def test_rates_that_do_not_scale_are_named(reaction, scales):
    model = reactdsl.parse(f"size M\n{reaction}")
    derived = model.derive("mean-field", scaled=True)
    assert ["do not scale with the size M" in note for note in derived.notes] == ([] if scales else [True])
    values = {"X": 0.3, "M": 7, "k": 2, "n": 3, "F": 9}
    in_counts = at(model.derive("mean-field").drift[0], values | {"X": 2.1})
    assert float(at(derived.drift[0], values)) == pytest.approx(float(in_counts) / 7)


def test_names_mean_nothing_to_sympy():
    derived = reactdsl.parse("S + I -> E @ beta*N*gamma*lambda\nparam t\n0 -> P @ t").derive("master")
    assert derived.transitions[0].rate == sp.Mul(*sp.symbols("S I beta N gamma lambda"))
    assert str(derived.equation.lhs) == "Derivative(p(S, I, E, P, tau), tau)"


def test_decimals_stay_exact_and_values_go_in_on_request():
    model = reactdsl.parse("param k = 0.1, q = 3*k\n0 -> X @ 0.3\nX -> 0 @ q*p")
    p = sp.Symbol("p")
    assert model.derive("mean-field").drift[0] == sp.Rational(3, 10) - 3 * k * p * X
    assert model.derive("mean-field", numbers=True).drift[0] == sp.Rational(3, 10) - 3 * p * X / 10


def test_time_and_continuous_variables():
    derived = reactdsl.parse("var V = 1\nV' = k*V - X\n0 -> X @ V*sin(t)^2").derive()
    volume = sp.Symbol("V")
    rate = volume * sp.sin(t) ** 2
    assert list(derived["fokker-planck"].drift) == [rate, k * volume - X]
    assert derived["fokker-planck"].diffusion == sp.diag(rate, 0)
    assert derived["master"].flows == {volume: k * volume - X}
    assert "- ∂/∂V ((k V - X) P)" in derived["master"].text()


@pytest.mark.parametrize("kind", ["master", "fokker-planck", "langevin", "mean-field", "moments", "lna"])
def test_events_are_said_to_be_left_out(kind):
    model = reactdsl.parse("param k = 1, q = 2*k\n0 -> X @ q\nX -> 0 @ 1\nat 5: k = 3\nstop full when X > 9")
    derived = model.derive(kind)
    assert "events that set k are left out" in derived.notes[0]
    assert "stop conditions (full)" in derived.notes[1]
    assert "2 k" in derived.text()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("X -> 0 @ k", {"scaled": True}, "has no size"),
        ("X -> 0 @ k", {"kind": "frequencies"}, "two or more species"),
        ("X -> 0 @ k", {"kind": "mastre"}, "did you mean 'master'"),
        ("X -> 0 @ k", {"kind": 3}, "no derivation"),
        ("X -> 0 @ k", {"order": 3}, "option of the derivation 'moments'"),
        ("X -> 0 @ k", {"kind": "moments", "order": 0}, "order"),
        ("X -> 0 @ k", {"time_limit": -1}, "time_limit"),
        ("X -> 0 @ k", {"kind": "lna", "symbolic": False}, "'k' has no value"),
        ("X -> 0 @ k/(X - X)", {}, "no finite real value"),
        ("X -> 0 @ k*9^9^9^9", {}, "too large"),
        (
            "let a0 = X\n" + "".join(f"let a{i + 1} = exp(-a{i})\n" for i in range(400)) + "X -> 0 @ a400",
            {},
            "nested too deeply",
        ),
        ("const species X = 1\nX -> 0 @ k", {}, "nothing in"),
        (
            "let a0 = X\n"
            + "".join(f"let a{i + 1} = a{i} + sin(a{i})\n" for i in range(40))
            + "X -> 0 @ a40",
            {},
            "parts",
        ),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(reactdsl.ReactDSLError, match=message):
        reactdsl.parse(text).derive(**options)
