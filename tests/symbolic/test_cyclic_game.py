"""Rock, paper, scissors with mutation, against what is known of it."""

import numpy as np
import pytest
import sympy as sp

import reactdsl
from reactdsl.export.equations.equilibria_page import verdict
from reactdsl.report.simplex import is_game_of_three, simplex
from reactdsl.symbolic.equilibria.records import Equilibrium
from tests.support.algebra import assert_same, at
from tests.support.commands import reactdsl_command
from tests.support.typesetting import compile_latex, needs_pdflatex

GAME = reactdsl.parse(
    "param w = 1, l = 0.5, mu = 0.01, b = 1, K = 500\nspecies R = 300, P = 100, S = 100\nlet N = R + P + S\n"
    + "".join(
        f"let f{x} = b + (w*{z} - l*{y})/N\n{x} -> 2{x} @ (1 - 2*mu)*f{x}\n{x} -> 0 @ N/K\n"
        f"{x} -> {x} + {y} @ mu*f{x}\n{x} -> {x} + {z} @ mu*f{x}\n"
        for x, y, z in ("RPS", "PSR", "SRP")
    )
)
win, loss, mu, b, K, N = sp.symbols("w l mu b K N")


def test_frequencies_follow_the_replicator_mutator_equation():
    derived = GAME.derive("frequencies")
    u = sp.Matrix(sp.symbols("u_R u_P u_S"))
    fitness = b * sp.ones(3, 1) + sp.Matrix([[0, -loss, win], [win, 0, -loss], [-loss, win, 0]]) * u
    births, mean = u.multiply_elementwise(fitness), u.dot(fitness)
    mutation = mu * sp.ones(3) + (1 - 3 * mu) * sp.eye(3)
    assert_same(derived.drift, [*(mutation * births - mean * u), N * (mean - N / K)])
    assert "dN/dt   = N (phi - N/K)\n" in derived.text()


def test_only_the_empty_state_needs_a_condition():
    derived = GAME.derive("master")
    assert ">=" not in derived.text()
    assert "Unless R + P + S > 0, the rates T[R+1], T[P+1], T[S+1] are zero." in derived.text()
    assert {at(t.rate, dict.fromkeys("RPS", 0)) for t in derived.transitions} == {0}


def test_the_symmetric_point_and_its_stability():
    _, point = GAME.equilibria(at={"P": "R", "S": "N/3"})
    assert_same(point.state.values(), [K * (b + (win - loss) / 3) / 3] * 3)
    field = GAME.derive("mean-field")
    for values in ({"l": 0.5}, {"l": 1.1}, {"l": 1.3}):
        values = {"w": 1, "mu": 0.01, "b": 1, "K": 500} | values
        state = {sp.Symbol(name): value for name, value in point.state.items()}
        slopes = at(field.drift.jacobian(field.variables).xreplace(state), values)
        expected = np.linalg.eigvals(np.array(slopes, dtype=float))
        found = [complex(at(value, values)) for value in point.eigenvalues]
        assert sorted(found, key=np.imag) == pytest.approx(sorted(expected, key=np.imag))
        assert bool(at(point.stable_if, values)) == (expected.real.max() < 0)


def test_a_point_is_listed_only_if_it_is_fixed():
    model = reactdsl.parse("X -> 2X @ r\nX -> 0 @ r*X/K")
    assert [point.state for point in model.equilibria(at={"X": "K"})] == [{"X": K}]
    assert [point.state for point in model.equilibria(at={"X": 0})] == [{"X": 0}]
    assert "No fixed point was found." in model.equilibria(at={"X": "K/2"}).text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"Q": 1}}, "no variable 'Q'"),
        ({"at": {"R": "q"}}, "has no 'q'"),
        ({"at": {"R": "t"}}, "cannot depend on time"),
        ({"at": {"R": [1, 2]}}, "one number"),
        ({"at": "R=1"}, "as a mapping"),
        ({"at": {"R": 1}, "symbolic": False}, "closed forms"),
        ({"numbers": ["nu"]}, "no name 'nu'"),
        ({"symbolic": True, "time_limit": 1e-3}, "leave out --symbolic.*\n.*--at P=R --at S=R"),
    ],
)
def test_refusals_say_what_to_do(options, message):
    with pytest.raises(reactdsl.ReactDSLError, match=message):
        GAME.equilibria(**options)


def test_only_the_named_values_are_put_in():
    derived = GAME.with_values(mu=0).derive("mean-field", numbers=["mu"])
    assert_same(derived.drift, GAME.derive("mean-field").drift.subs(mu, 0))
    closed = reactdsl.parse("param n = 9, k = 1\nspecies A = n, B = 0\nA <-> B @ k, 1")
    (point,) = closed.equilibria(symbolic=True, numbers=["n"])
    assert_same(point.state["A"], 9 / (1 + sp.Symbol("k")))


def test_a_value_that_is_set_is_put_in_or_warned_of():
    text = "param k = 1, q = 2\nspecies X = 1\nX -> 0 @ k*q"
    idle = reactdsl_command("equilibria", "-", "--symbolic", "--set", "k=3", stdin=text)
    assert "gives to k is not put in" in idle.stderr
    assert "--numbers" in idle.stderr
    put = reactdsl_command("derive", "-", "mean-field", "--set=k=3", "--set=X=5", "--set-numbers", stdin=text)
    assert "dX/dt = -3 q X" in put.stdout
    assert put.stderr == "warning: --set changes nothing for X: this result does not depend on the start\n"


@needs_pdflatex
def test_a_fragment_breaks_across_pages(tmp_path):
    body = GAME.derive("mean-field").latex()
    preamble = r"\documentclass{article}\usepackage{amsmath}\textheight=8cm"
    compile_latex(rf"{preamble}\begin{{document}}{body}\end{{document}}", tmp_path)


def test_a_saddle_with_a_spiral_is_a_saddle_focus():
    assert verdict(Equilibrium({}, (1 + 2j, 1 - 2j, -1), "unstable")) == "unstable (saddle-focus)"
    assert verdict(Equilibrium({}, (1, -1), "unstable")) == "unstable (saddle)"


def test_the_simplex_shows_frequencies():
    assert is_game_of_three(GAME._network)
    assert not is_game_of_three(reactdsl.parse("0 -> A @ 1\nA -> B @ 1\nB -> C @ 1")._network)
    empty = Equilibrium(dict.fromkeys("RPS", 0.0), (), "undetermined")
    even = Equilibrium(dict.fromkeys("RPS", 7.0), (-1,), "stable")
    path = np.array([[0.0, 0.0], [5.0, 0.0], [0.0, 2.0]])
    (axes,) = simplex("RPS", np.array([3.0, 1.0, 0.0]), [empty, even], path).axes
    assert {line.get_label(): line.get_xydata().ravel().tolist() for line in axes.lines} == {
        "mean field": pytest.approx([1, 0, 0.5, 3**0.5 / 2]),
        "start": pytest.approx([0.25, 0]),
        "stable": pytest.approx([0.5, 3**0.5 / 6]),
    }
    assert [text.get_text() for text in axes.texts] == ["R", "P", "S", "2"]
