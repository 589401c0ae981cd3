"""Equilibria and derivations where features of the language meet."""

import math
import threading

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy.core.random import rng

import reactdsl
from tests.support.algebra import at

pytestmark = pytest.mark.filterwarnings("error::reactdsl.ReactDSLWarning")

LOGISTIC = "species X = 10\nX -> 2X @ 1\n2X -> X @ 0.01\n"
CATALYST = LOGISTIC + "const species D = 0\nD + X -> D @= 2*X"
SIRS = "species S = 99, I = 1, R\nS + I -> 2I @ 0.01\nI -> R @ 0.5\nR -> S @ 0.25\n"
NEGATIVE = "species X = 50\nX -> 2X @ 1 - X/100\nX -> 0 @ 0.5*(1 - X/80)"
SWITCH = "species X = 50, Good = 1, Bad\nGood <-> Bad @ 1, 1\nX -> 2X @ 1\nX -> 0 @ X/(450*Good + 50*Bad)"
PUBLIC_GOODS = """
param M = 1000, n = 8, r = 2.4, b = 1, d = 1.2
species C = M/10, D = M/10
let z = 1 - (C + D)/M
let fD = r*(C/M)/(1 - z)*(1 - (1 - z^n)/(n*(1 - z)))
let F = 1 + (r - 1)*z^(n - 1) - r/n*(1 - z^n)/(1 - z)
C -> 2C @ z*(b + fD - F)
D -> 2D @ z*(b + fD)
C -> 0 @ d
D -> 0 @ d
"""
either_way = pytest.mark.parametrize("symbolic", [False, True])


def points(text, symbolic=False):
    """Each point as its coordinates and then its eigenvalues, at the model's values."""
    model = reactdsl.parse(text)
    found = model.equilibria(symbolic=symbolic)
    assert found.complete
    values = dict(model.values)
    values |= {
        str(symbol): at(total, values) for total, symbol in found.conserved.items() if symbol.is_Symbol
    }
    rows = []
    for point in found:
        if not symbolic or at(point.feasible_if, values):
            state, rates = (
                [complex(at(sp.S.One * x, values)) for x in p]
                for p in (point.state.values(), point.eigenvalues)
            )
            rows.append([*state, *sorted(rates, key=lambda z: (-z.real, -z.imag))])
    return [pytest.approx(row, rel=1e-12) for row in sorted(rows, key=lambda row: [z.real for z in row])]


def incomplete(text, **options):
    with pytest.warns(reactdsl.ReactDSLWarning, match="may be incomplete"):
        return reactdsl.parse(text).equilibria(**options)


def module_of(result):
    module = {"__name__": "equations"}
    exec(result.python(), module)
    return module


@either_way
@pytest.mark.parametrize("reaction", ["D + X -> D @= 2*X", "D -> D + X @= 5", "2D + X -> 0 @= X/(1 + D)"])
def test_a_reaction_without_its_constant_reactant_is_left_out(reaction, symbolic):
    text = f"{LOGISTIC}const species D = 0\n{reaction}"
    assert points(text, symbolic) == [[0, 1], [100, -1]]
    (point,) = reactdsl.parse(text).derive("lna", symbolic=symbolic).stationary
    assert float(point.covariance[0, 0]) == pytest.approx(100)


@pytest.mark.parametrize("numbers", [False, True])
@pytest.mark.parametrize(
    ("kind", "drift"), [("mean-field", 9), ("lna", 9), ("fokker-planck", 9.1), ("langevin", 9.1)]
)
def test_every_derivation_leaves_that_reaction_out(kind, drift, numbers):
    module = module_of(reactdsl.parse(CATALYST).derive(kind, numbers=numbers))
    assert module["drift"](0, [10]) == pytest.approx([drift])
    if not numbers:
        assert module["drift"](0, [10], {"D": 1}) == pytest.approx([drift - 20])


def test_one_constant_molecule_is_too_few_for_a_pair():
    model = reactdsl.parse("const species D = 1\nspecies X\n2D -> X @= 5\n0 -> X @ 1")
    assert model.derive("langevin", numbers=True).drift[0] == 1
    assert "bounded by 1" in model.derive("mean-field").notes[-1]


def test_a_catalyst_that_is_conserved_at_zero():
    assert points(LOGISTIC + "species E, C\nE + X -> C @= 2*X\nC -> E @ 1") == [[0, 0, 0, 1], [100, 0, 0, -1]]


@pytest.mark.parametrize("loss", ["A -> 0 @ 0", "const species D = 0\nA + D -> 0 @= A"])
def test_a_reaction_that_never_fires_breaks_no_conservation_law(loss):
    assert points(f"species A = 3, B\nA <-> B @ 1, 2\n{loss}") == [[2, 1, -3]]


@either_way
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("const species S = 0\nspecies P = 1\nS -> P @= 2*S - P\n0 -> P @ 1", [[1, -1]]),
        ("species X = 1\nX -> 0 @= 2\nX -> 0 @ 1", [[-2, -1]]),
        ("species X = 1\n0 -> X @ 2\nX -> 0 @= 2 + X", [[0, -1]]),
        ("species X = -3\n0 -> X @ 4\n2X -> X @ 1", [[-2, 4], [2, -4]]),
        # The root -2 cannot be reached from a positive start.
        ("species X = 3\n0 -> X @ 4\n2X -> X @ 1", [[2, -4]]),
        ("param n = 3\nspecies A = n, B\nA -> B @= A - 2*B", [[2, 1, -3]]),
    ],
)
def test_signed_rates_are_followed_as_written(text, expected, symbolic):
    assert points(f"rates signed\n{text}", symbolic) == expected


def test_a_search_finds_where_signed_rates_settle():
    text = "rates signed\nspecies X = 20\nX -> 0 @= 2 + exp(X)\nX -> 0 @ 1"
    (point,) = incomplete(text)
    assert point.state["X"] == pytest.approx(float(reactdsl.parse(text).simulate(50, method="ode").X[-1]))
    assert reactdsl.parse(text).derive("mean-field").notes == ()


def test_fluctuations_are_those_of_the_runs_even_with_signed_rates():
    derived = reactdsl.parse(f"rates signed\n{CATALYST}").derive("lna")
    (point,) = derived.stationary
    assert "approximates the runs" in derived.notes[-1]
    assert [float(point.state["X"]), float(point.covariance[0, 0])] == pytest.approx([100, 100])


@either_way
@pytest.mark.parametrize("reaction", ["0 -> X @= v/(1 + (K/X)^2)", "X -> 2X @= v/(1 + (K/X)^2)"])
def test_a_hill_function_written_with_an_inverse(reaction, symbolic):
    found = points(f"param v = 10, K = 4, d = 1\nspecies X = 1\n{reaction}\nX -> 0 @ d", symbolic)
    assert found == [[0, -1], [2, 0.6], [8, -0.6]]


def test_an_inverse_hill_function_of_any_order_has_its_zero():
    found = reactdsl.parse("0 -> X @= v/(1 + (K/X)^n)\nX -> 0 @ d").equilibria()
    assert found[0].state == {"X": 0}


@either_way
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 -> X @= X*(1 + 3/X)\nX -> 0 @ 2", [[3, -1]]),
        ("0 -> X @ 4\nX -> 0 @= (X^3 - 4*X)/(X - 2)/2", [[2, -3]]),
        ("var V = 1\nV' = 1/(1 + (2/V)^2) - V", [[0, -1]]),
    ],
)
def test_removable_singularities(text, expected, symbolic):
    assert points(text, symbolic) == expected


def test_the_origin_of_a_public_goods_game():
    origin = reactdsl.parse(PUBLIC_GOODS).equilibria()[0]
    assert (origin.stability, origin.eigenvalues) == ("stable", pytest.approx((-0.2, -0.2)))


def test_a_removable_singularity_in_a_transcendental_rate():
    text = "X -> 2X @ (1 - exp(-X/2))/X\nX -> 0 @ 1"
    (origin,) = incomplete(text)
    assert origin.eigenvalues == pytest.approx((-0.5,))
    assert reactdsl.parse(text).equilibria(symbolic=True)[0].eigenvalues == (-sp.S.Half,)


def test_a_derivative_that_depends_on_the_direction_is_undetermined():
    text = "X -> 2X @ 3*Y/(X + Y)\nY -> 2Y @ 3*X/(X + Y)\nX -> 0 @ 1 + X\nY -> 0 @ 1 + Y"
    assert reactdsl.parse(text).equilibria()[0].stability == "undetermined"


def test_a_negative_exponent_is_not_taken_for_a_positive_one():
    found = incomplete("param n = -2\n0 -> X @= X^n/(1 + X^n)\nX -> 0 @ 1", symbolic=True)
    assert all(
        at(sp.S.One * point.state["X"], {"n": -2}) != 0 or point.stable_if != sp.true for point in found
    )
    assert "n" not in map(str, found.assumptions)


@pytest.mark.parametrize("rate", ["5 if X >= 5 else 0", "5*floor(X/5)*(X < 7)"])
def test_a_point_on_a_step_is_not_called_stable(rate):
    found = incomplete(f"species X = 5\n0 -> X @= {rate}\nX -> 0 @ 1")
    assert {round(point.state["X"], 9): point.stability for point in found} == {
        0: "stable",
        5: "undetermined",
    }


def test_a_closed_form_on_a_step_is_not_called_stable():
    found = incomplete("X -> 2X @ 2 if X > 0 else 0\nX -> 0 @ 1", symbolic=True)
    assert (found[0].state, found[0].stable_if) == ({"X": 0}, None)


def test_a_condition_on_a_variable_at_rest_is_no_step():
    assert points("var on = 1\nspecies X\n0 -> X @= 4 if on == 1 else 1\nX -> 0 @ 2") == [[2, 1, -2]]


def test_a_ratio_that_drains_a_species_makes_the_list_incomplete():
    assert "rest at zero" in incomplete("0 -> X @ 0.5\nX -> 0 @= X/(X + Y)\nY -> 0 @ 1").notes[0]


@either_way
def test_no_fluctuations_where_a_propensity_is_negative(symbolic):
    model = reactdsl.parse(NEGATIVE)
    with pytest.raises(reactdsl.ModelError, match=r":2:1: error: this propensity is negative"):
        model.derive("lna", symbolic=symbolic)
    assert any("negative rates" in note for note in model.equilibria(symbolic=symbolic).notes)


def test_closed_forms_say_when_no_propensity_is_negative():
    model = reactdsl.parse("X -> 2X @ 1 - X/100\nX -> 0 @ 0.5*(1 - X/K)")
    derived = model.derive("lna")
    (point,) = derived.stationary
    assert [bool(at(point.valid_if & point.stable_if, {"K": k})) for k in (80, 120)] == [False, True]
    assert "no rate is negative if" in derived.text()


@either_way
def test_conserved_sums_are_scaled(symbolic):
    text = "param N = 100\nsize N\nspecies A = N, B\nvar V = N\nA <-> B @ 1, 1"
    derived = reactdsl.parse(text).derive("lna", scaled=True, symbolic=symbolic)
    a, b, v, n = sp.symbols("A B V N")
    assert derived.conserved == {a + b: 1, v: n if symbolic else 100}
    assert "a + b = 1\n" in derived.text()


@either_way
@pytest.mark.parametrize(
    "counting",
    [
        "species C\nS + I -> S + I + C @ 0.01",
        "species C, D\nI -> I + C @ 1\nC -> C + D @ 1",
        "var V\nV' = I",
        "species C\n0 -> C @ 1 + sin(t)",
    ],
)
def test_a_counter_does_not_hide_the_endemic_point(counting, symbolic):
    assert points(SIRS + counting, symbolic)[0].expected[:3] == pytest.approx([50, 50 / 3, 100 / 3])
    model = reactdsl.parse(SIRS + counting)
    assert any("counter" in note for note in model.equilibria(symbolic=symbolic).notes)
    if not symbolic:
        derived, plain = model.derive("lna"), reactdsl.parse(SIRS).derive("lna")
        assert derived.stationary == plain.stationary
        assert "Sigma[S,I]" in derived.text()


def test_counters_of_cases_and_recoveries_make_no_conservation_law():
    text = "species S = 99, I = 1, C, D\nS + I -> 2I + C @ 0.01\nI -> S + D @ 0.5"
    assert points(text) == [[50, 50, -0.5], [100, 0, 0.5]]


def test_a_product_that_comes_to_rest_is_kept():
    (line,) = reactdsl.parse("species X = 5, P\nX -> P @ 1\nX -> 0 @ 1").equilibria()
    assert (list(line.state), line.stability) == (["X", "P"], "continuum")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SWITCH, "Good, Bad are bounded by 1"),
        ("species G = 2, B, P\nG -> G + P @ 9\nP -> 0 @ 1\nG + P <-> B @ 1, 1", "G is bounded by 2"),
        ("species G, X\n0 -> G @= 1 - G\nG -> 0 @ 1\n0 -> X @ 9\nX -> 0 @ 1 + G", "G is bounded by 1"),
        ("species On = 1, Off, M\nOn <-> Off @ 1, 1\nOn -> On + M @= 9\nM -> 0 @ 1", "On is bounded by 1"),
        ("species On = 1, Off, M\nOn <-> Off @ 1, 1\nOn -> On + M @ 9\nM -> 0 @ 1", None),
        (SWITCH.replace("Good = 1", "Good = 500"), None),
        (SIRS, None),
    ],
)
def test_a_small_count_in_a_nonlinear_rate_has_a_note(text, words):
    model = reactdsl.parse(text)
    results = [*model.derive(["mean-field", "lna", "langevin", "frequencies"]).values(), model.equilibria()]
    for result in results:
        found = [note for note in result.notes if "no limit of the runs" in note]
        assert [words in note for note in found] == [True] * bool(words)


def test_plots_of_the_mean_field_carry_that_note():
    model = reactdsl.parse(SWITCH)
    mean_field = model.simulate(1, method="ode")
    for figure in (
        reactdsl.plot(mean_field),
        reactdsl.plot(model.simulate(1, seed=1), mean_field=mean_field),
    ):
        assert "bounded by 1" in figure.get_supxlabel()


def test_a_continuum_between_scales_far_apart():
    origin_or_line = reactdsl.parse(
        "X -> 2X @ 1e-12*Y\n2X -> X @ 1\nY -> 2Y @ X\n2Y -> Y @ 1e-12"
    ).equilibria()
    (line,) = origin_or_line
    assert (line.stability, line.state["X"]) == ("continuum", pytest.approx(1e-12 * line.state["Y"], abs=0))


def test_a_slow_instability_beside_a_fast_decay():
    found = incomplete("0 -> X @= 1e6*exp(-X)\nX -> 0 @ 1e6\nY -> 2Y @ 1e-6\n2Y -> Y @ 1e-6")
    assert [point.stability for point in found] == ["unstable", "stable"]


@pytest.mark.parametrize(
    "text",
    [
        "param k = 2*sqrt(2)\n0 -> X @ 2\nX -> 0 @ k\n2X -> 3X @ 1",
        "param a = sqrt(2)*sqrt(3), b = sqrt(6)\nX -> 2X @ a\nX -> 0 @ b",
    ],
)
def test_a_list_that_rounding_decides_is_not_called_complete(text):
    assert "rounded" in incomplete(text).notes[0]


def test_rounding_far_from_a_bifurcation_leaves_the_list_complete():
    assert points("param k = sqrt(2)\n0 -> X @ k\n2X -> X @ 1") == [[2**0.25, -2 * 2**0.25]]


def test_a_face_on_which_a_rate_is_not_real():
    found = incomplete("species X = 3\n0 -> X @= 2*sqrt(X - 0.75)\nX -> 0 @ 1")
    assert [point.state["X"] for point in found] == pytest.approx([1, 3])


def test_threads_agree_and_leave_global_state_alone():
    reactions = [
        "A + B -> 2A @ 1",
        "B + C -> 2B @ 3",
        "C + D -> 2C @ 7",
        "D + E -> 2D @ 2",
        "E + A -> 2E @ 5",
    ]
    model = reactdsl.parse("\n".join(["species A = 1, B = 2, C = 4, D = 3, E = 5", *reactions]))
    verdicts, before = [], (mpmath.mp.prec, rng.getstate())
    threads = [
        threading.Thread(target=lambda: verdicts.append(model.equilibria()[-1].stability)) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert verdicts == ["marginal"] * 4
    assert (mpmath.mp.prec, rng.getstate()) == before


def test_the_precision_of_mpmath_does_not_matter():
    with mpmath.workdps(3):
        (point,) = reactdsl.parse("0 -> X @ 2\n2X -> X @ 1").equilibria()
    assert point.state["X"] == math.sqrt(2)


@either_way
def test_a_counter_can_still_be_looked_up(symbolic):
    model = reactdsl.parse("species S = 99, I = 1, C = 7\nS + I -> 2I + C @ 0.01\nI -> S @ 0.5")
    free, endemic = model.equilibria(symbolic=symbolic)
    assert free.state["C"] == (sp.Symbol("C") if symbolic else 7)
    assert math.isnan(endemic.state["C"])
    assert list(endemic.state) == ["S", "I"]


def test_a_limit_that_holds_only_along_rays_gives_no_verdict():
    text = "0 -> X @= X^3*Y^2/(X^8 + Y^2)/(X + 1)^2 * Y^2/(X^4 + Y^2)/X\nX -> 0 @ 1\nY -> 0 @ 1"
    with pytest.warns(reactdsl.ReactDSLWarning, match="limit there is not known"):
        found = reactdsl.parse(text).equilibria()
    assert not found.complete


def test_a_function_in_an_exponent_survives_the_factoring_of_frequencies():
    model = reactdsl.parse("species X = 3, Y = 1\nY -> X @ 2^tanh(X/(X + Y))")
    drift = module_of(model.derive("frequencies"))["drift"](0, [0.75, 4])
    assert drift == pytest.approx([0.25 * 2 ** np.tanh(0.75), 0])


def test_a_search_resolves_time_scales_far_apart():
    text = "species A = 1, B = 1\n0 -> A @= exp(-B)\nA <-> B @ 1e10, 1e10\nB -> 0 @ 1"
    (point,) = incomplete(text)
    root = float(mpmath.lambertw(1).real)
    assert point.stability == "stable"
    assert (point.state["B"], point.eigenvalues[0]) == pytest.approx((root, -(1 + root) / 2), rel=1e-8)


def test_a_search_finds_one_point_at_a_removable_singularity():
    (point,) = incomplete("var V = 1\nV' = V/(1 - exp(-V)) - 1")
    assert (point.state["V"], *point.eigenvalues) == pytest.approx((0, 0.5))


@either_way
def test_a_net_rate_that_is_zero_at_the_stable_point_has_a_note(symbolic):
    model = reactdsl.parse("species A = 10, B\nA -> B @= 1.7*A - 3*B")
    assert any("change sign" in note for note in model.derive("lna", symbolic=symbolic).notes)


def test_a_rounded_count_stays_exact_in_frequencies():
    record = reactdsl.parse("0 -> A @ ceil(min(C, 3))\n0 -> C @ 1").derive("frequencies")
    growth = sp.lambdify(record.variables, record.drift[1], "math")
    assert [growth(0.25, total / 7) for total in range(50, 150)] == pytest.approx([4] * 100)
