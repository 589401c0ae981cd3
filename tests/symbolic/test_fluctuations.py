"""Moment equations and the linear-noise approximation."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy.integrate import quad

import reactdsl
from tests.support.algebra import assert_same, at
from tests.support.networks import networks

GENE = "0 -> m @ a\nm -> m + p @ b\nm -> 0 @ g\np -> 0 @ h"
a, b, g, h, omega = sp.symbols("a b g h omega")


@settings(max_examples=20)
@given(networks())
def test_exact_moments_follow_the_master_equation(network):
    derived = reactdsl.parse(network.text).derive("moments", order=3, numbers=True)
    # The equations are linear in the distribution, so one of two states tests them all.
    states = [dict(zip(network.names, counts, strict=False)) for counts in ((1, 0, 2), (4, 3, 5))]
    averages = {
        symbol: sum(at(quantity, s) for s in states) / 2 for symbol, quantity in derived.averages.items()
    }
    for symbol, change in zip(derived.variables, derived.drift, strict=True):
        quantity, expected = derived.averages[symbol], 0
        for state in states:
            for jump, rate in network.jumps(tuple(state.values())):
                after = {name: count + n for (name, count), n in zip(state.items(), jump, strict=True)}
                expected += rate * (at(quantity, after) - at(quantity, state)) / 2
        assert change.xreplace(averages) == expected


def distribution_moment(closure, powers):
    """Of a pair that is normal, or whose logarithms are, from the moment-generating function."""
    u, v = sp.symbols("u v")
    generating = sp.exp(u + 2 * v + (3 * u**2 + 2 * u * v + 2 * v**2) / 2)
    if closure == "log-normal":
        return generating.subs({u: powers[0], v: powers[1]})
    return generating.diff(u, powers[0], v, powers[1]).subs({u: 0, v: 0})


@pytest.mark.parametrize("closure", ["normal", "log-normal"])
@pytest.mark.parametrize("order", [2, 3])
def test_a_closure_is_exact_for_its_own_distribution(closure, order):
    derived = reactdsl.parse("2X + Y -> 3X @ k\nX -> Y @ q").derive("moments", order=order, closure=closure)
    true = {
        symbol: distribution_moment(closure, [sp.degree(quantity, name) for name in sp.symbols("X Y")])
        for symbol, quantity in derived.averages.items()
    }
    assert len(derived.replaced) >= 4
    assert all(value.xreplace(true) == true[symbol] for symbol, value in derived.replaced.items())
    assert derived.drift.free_symbols == {*derived.variables, *sp.symbols("k q")}
    assert "approximation" in derived.notes[0]


def test_other_rates_have_exact_equations_but_no_closure():
    model = reactdsl.parse("S -> 0 @= V*S/(K + S)")
    assert "d<S>/dt = -V <S/(K + S)>" in model.derive("moments", order=1).text()
    with pytest.raises(reactdsl.ModelError, match="polynomials"):
        model.derive("moments", closure="normal")


def test_moments_of_densities_and_continuous_variables():
    model = reactdsl.parse("size M\nvar V\nV' = X/M - V\n0 -> X @ M*V")
    derived = model.derive("moments", scaled=True)
    x, v, xx, xv, vv = derived.variables
    assert_same(derived.drift, [v, x - v, 2 * xv + v / sp.Symbol("M"), vv + xx - xv, 2 * xv - 2 * vv])
    assert xx.name == "mean_X_X"
    assert derived.unclosed == ()


def test_gene_expression_has_its_known_fano_factor_and_spectrum():
    (point,) = reactdsl.parse(GENE).derive("lna").stationary
    assert_same(point.covariance[1, 1] / point.state["p"], 1 + b / (g + h))
    assert_same(point.spectrum["m"], 2 * a / (g**2 + omega**2))
    assert_same(point.spectrum["p"], (2 * a * b / g + b**2 * point.spectrum["m"]) / (h**2 + omega**2))


@pytest.mark.parametrize("scaled", [False, True])
def test_the_coexistence_point(scaled):
    (point,) = reactdsl.load("coexistence").derive("lna", scaled=scaled).stationary
    covariance = np.array(point.covariance, dtype=float) * (2000**2 if scaled else 1)
    assert covariance.ravel() == pytest.approx([3142.857, -1457.143, -1457.143, 1182.857], abs=1e-3)
    for position, spectrum in enumerate(point.spectrum.values()):
        integral, _ = quad(sp.lambdify(omega, spectrum), -np.inf, np.inf, epsabs=0)
        assert integral / (2 * math.pi) == pytest.approx(float(point.covariance[position, position]))


def test_a_rare_species_keeps_its_variance_beside_a_common_one():
    (point,) = reactdsl.parse("0 -> X @ 1e15\nX -> Y @ 1\nY -> 0 @ 1e20").derive("lna").stationary
    assert [float(entry) for entry in point.covariance] == pytest.approx(
        [1e15, 0, 0, 1e-5], rel=1e-9, abs=1e-18
    )


@pytest.mark.parametrize("symbolic", [False, True])
def test_a_conserved_total_gives_multinomial_fluctuations(symbolic):
    model = reactdsl.parse("param n = 60\nspecies A = n, B, C\nA -> B @ 1\nB -> C @ 2\nC -> A @ 2")
    (point,) = model.derive("lna", symbolic=symbolic).stationary
    shares = np.array([0.5, 0.25, 0.25])
    covariance = np.array(at(point.covariance, model.values), dtype=float)
    assert covariance == pytest.approx(60 * (np.diag(shares) - np.outer(shares, shares)))


@pytest.mark.parametrize(
    ("text", "reason"),
    [("X -> 2X @ 1", "No isolated stable point"), ("0 -> X @ t\nX -> 0 @ 1", "depend on time")],
)
def test_without_a_stable_point_the_general_equations_remain(text, reason):
    derived = reactdsl.parse(text).derive("lna")
    assert derived.stationary == ()
    assert derived.diffusion[0] != 0
    assert reason in derived.notes[0]
