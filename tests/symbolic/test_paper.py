"""The equations of Huang, Hauert and Traulsen (2015), typed in from the paper."""

import functools
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import reactdsl
from tests.support.algebra import assert_same, at

X, Y, a, b, c, d, M, birth, death, t = sp.symbols("X Y a b c d M birth death t")
r = birth - death
GAME = reactdsl.load("competition")
AS_IN_THE_SUPPLEMENT = GAME.with_kinetics("power")
RATES = {
    (1, 0): birth * X,
    (0, 1): birth * Y,
    (-1, 0): death * X + X**2 / (a * M) + X * Y / (b * M),
    (0, -1): death * Y + Y**2 / (d * M) + X * Y / (c * M),
}
DRIFT = [X * (r - X / a - Y / b), Y * (r - X / c - Y / d)]
VARIANCES = [X * (birth + death + X / a + Y / b) / M, Y * (birth + death + X / c + Y / d) / M]


@functools.cache
def closed_forms():
    return GAME.equilibria(symbolic=True)


@pytest.mark.parametrize("kinetics", ["falling", "power"])
def test_rate_equations_and_jacobian(kinetics):
    derived = GAME.with_kinetics(kinetics).derive("mean-field")
    assert derived.variables == (X, Y)
    assert_same(derived.drift, [X * (r - X / (a * M) - Y / (b * M)), Y * (r - X / (c * M) - Y / (d * M))])
    assert_same(
        derived.jacobian,
        [r - 2 * X / (a * M) - Y / (b * M), -X / (b * M), -Y / (c * M), r - X / (c * M) - 2 * Y / (d * M)],
    )


def test_the_types_keep_their_own_growth_rates_by_name():
    birth_x, death_x = sp.symbols("birth_x death_x")
    derived = GAME.derive("mean-field", keep_names=True)
    assert_same(derived.drift[0], X * (birth_x - death_x - X / (a * M) - Y / (b * M)))
    assert "birth_x = birth\n" in derived.text()


def test_transition_rates():
    derived = {step.jump: step.rate for step in AS_IN_THE_SUPPLEMENT.derive("master").transitions}
    assert derived.keys() == RATES.keys()
    assert_same([derived[jump] for jump in RATES], RATES.values())


def test_a_last_individual_does_not_die_of_competition_by_default():
    derived = {step.jump: step.rate for step in GAME.derive("master").transitions}
    assert_same(derived[-1, 0], death * X + X * (X - 1) / (a * M) + X * Y / (b * M))


def test_master_equation():
    p = sp.Function("P")
    gains = [
        RATES[1, 0].subs(X, X - 1) * p(X - 1, Y, t),
        RATES[0, 1].subs(Y, Y - 1) * p(X, Y - 1, t),
        RATES[-1, 0].subs(X, X + 1) * p(X + 1, Y, t),
        RATES[0, -1].subs(Y, Y + 1) * p(X, Y + 1, t),
    ]
    equation = AS_IN_THE_SUPPLEMENT.derive("master").equation
    assert equation.lhs == p(X, Y, t).diff(t)
    assert sp.expand(equation.rhs - sum(gains) + sum(RATES.values()) * p(X, Y, t)) == 0


def test_scaled_transition_rates():
    derived = {
        step.jump: step.rate for step in AS_IN_THE_SUPPLEMENT.derive("master", scaled=True).transitions
    }
    assert_same(derived[-1, 0], M * (death * X + X**2 / a + X * Y / b))


def test_corrected_fokker_planck_equation():
    derived = AS_IN_THE_SUPPLEMENT.derive("fokker-planck", scaled=True)
    assert_same(derived.drift, DRIFT)
    assert_same(derived.diffusion, sp.diag(*VARIANCES))
    assert derived.notes == ()


def test_corrected_stochastic_equations_have_two_noises():
    derived = AS_IN_THE_SUPPLEMENT.derive("langevin", scaled=True)
    assert_same(derived.drift, DRIFT)
    assert_same(derived.noise.applyfunc(lambda entry: entry**2), sp.diag(*VARIANCES))


def test_four_equilibria_and_their_eigenvalues():
    shared = M * r / (b * c - a * d)
    # The eigenvalues inside are those of the supplement's matrix r [[A, .], [., B]].
    first, second = -c * (b - d) / (b * c - a * d), -b * (c - a) / (b * c - a * d)
    product = (b - d) * (c - a) / (b * c - a * d)
    expected = [
        ((0, 0), 2 * r, r**2),
        ((a * M * r, 0), -r - (a - c) * r / c, r * (a - c) * r / c),
        ((0, d * M * r), -r - (d - b) * r / b, r * (d - b) * r / b),
        ((a * c * (b - d) * shared, b * d * (c - a) * shared), r * (first + second), r**2 * product),
    ]
    assert closed_forms().complete
    for point, (state, trace, determinant) in zip(closed_forms(), expected, strict=True):
        assert_same(point.state.values(), state)
        assert_same([sp.Add(*point.eigenvalues), sp.Mul(*point.eigenvalues)], [trace, determinant])


def test_stability_conditions():
    grows = birth > death
    expected = [death > birth, grows & (a > c), grows & (d > b), grows & (b > d) & (c > a)]
    assert [point.stable_if for point in closed_forms()] == expected


payoffs = st.fractions(Fraction(1, 20), 5, max_denominator=40)


@given(payoffs, payoffs, payoffs, payoffs)
def test_the_interior_point_exists_in_coexistence_and_coordination_games(a, b, c, d):
    assume(a != c and b != d)
    values = {"a": a, "b": b, "c": c, "d": d, "birth": 2, "death": 1}
    assert bool(at(closed_forms()[3].feasible_if, values)) == ((b > d) == (c > a))


@settings(max_examples=200)
@given(payoffs, payoffs, payoffs, payoffs)
def test_the_six_rankings_of_a_coexistence_game(a, d, gain_x, gain_y):
    b, c = d + gain_x, a + gain_y
    sizes = capacities(a, b, c, d)
    assume(len(set(sizes.values())) == 4)
    assert rankings(a, b, c, d) == [" ".join(sorted(sizes, key=sizes.get, reverse=True))]


def test_every_ranking_occurs():
    games = [(4, 2, 5, 1), (8, 14, 14, 7), (8, 8, 60, 7), (1, 5, 2, 4), (7, 14, 14, 8), (7, 60, 8, 8)]
    found = [rankings(*game) for game in games]
    assert len({ranking for (ranking,) in found}) == 6
    for game, (ranking,) in zip(games, found, strict=True):
        sizes = capacities(*game)
        assert ranking.split() == sorted(sizes, key=sizes.get, reverse=True)


def capacities(a, b, c, d):
    values = {"a": a, "b": b, "c": c, "d": d, "M": 1, "birth": 2, "death": 1}
    _, only_x, only_y, both = (point.state for point in closed_forms())
    sizes = {"Kx": only_x["X"], "Ky": only_y["Y"], "Cx": both["X"], "Cy": both["Y"]}
    return {name: at(size, values) for name, size in sizes.items()}


def rankings(a, b, c, d):
    """The rows of SI Table 1 that apply. C stands for a count in coexistence."""
    ad, bc = a * d, b * c
    table = {
        "Kx Cx Ky Cy": a > d and ad * (c - d) < bc * (a - d),
        "Kx Ky Cx Cy": a > d and ad * (c - d) > bc * (a - d) and (b > c or ad * (c - b) < bc * (a - d)),
        "Kx Ky Cy Cx": a > d and ad * (c - b) > bc * (a - d),
        "Ky Cy Kx Cx": a < d and ad * (b - a) < bc * (d - a),
        "Ky Kx Cy Cx": a < d and ad * (b - a) > bc * (d - a) and (b < c or ad * (c - b) > bc * (a - d)),
        "Ky Kx Cx Cy": a < d and ad * (c - b) < bc * (a - d),
    }
    return [ranking for ranking, applies in table.items() if applies]


@pytest.mark.parametrize(
    ("name", "state"), [("coexistence", (714.286, 214.286)), ("snowdrift", (964.286, 17.857))]
)
def test_stable_points_in_numbers(name, state):
    (stable,) = (point for point in reactdsl.load(name).equilibria() if point.stability == "stable")
    assert tuple(stable.state.values()) == pytest.approx(state, abs=5e-4)


def test_payoffs_on_birth_give_the_replicator_equation_times_the_total():
    births = "X + X -> 3X @ a\nX + Y -> 2X + Y @ b\nX + Y -> X + 2Y @ c\nY + Y -> 3Y @ d\n"
    deaths = "X -> 0 @ m\nY -> 0 @ m\n2X -> X @ k\nX + Y -> X @ k\nX + Y -> Y @ k\n2Y -> Y @ k"
    derived = reactdsl.parse(births + deaths).derive("frequencies")
    u, total = derived.variables
    assert_same(derived.drift[0], total * u * (1 - u) * ((a - b - c + d) * u + b - d))
    assert "u N (1 - u) (b - d + (a + d - b - c) u)" in derived.text()


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_fixed_size_gives_the_replicator_equations(adjusted):
    model = reactdsl.parse(
        "let N = X + Y, x = X/N, y = Y/N, fx = a*x + b*y, fy = c*x + d*y\n"
        f"let mean = {'x*fx + y*fy' if adjusted else 1}\n"
        "X + Y -> 2X @ fx/(mean*N)\nX + Y -> 2Y @ fy/(mean*N)"
    )
    derived = model.derive("frequencies")
    u = derived.variables[0]
    fx, fy = a * u + b * (1 - u), c * u + d * (1 - u)
    assert_same(derived.drift, [u * (1 - u) * (fx - fy) / (u * fx + (1 - u) * fy if adjusted else 1), 0])
