"""Sensitivities of the mean field, against closed forms that sympy differentiates."""

import numpy as np
import pytest
import sympy as sp

import reactdsl
from reactdsl import ModelError, ReactDSLWarning, SimulationError, UsageError

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*is not declared")

CASES = {
    "logistic": (
        "param r = 0.5, K = 1000, n = 10\nspecies X = n\nX -> 2X @ r\n2X -> X @ r/K",
        "K/(1 + (K/n - 1)*exp(-r*t))",
    ),
    "stiff": (
        "param a = 1e7, k = 0.3\nspecies X = 0, Y = 1\nY -> X @ a\nX -> 0 @ k",
        "a/(a - k)*(exp(-k*t) - exp(-a*t))",
    ),
    "a start at zero": ("param n = 0, k = 0.4\nspecies X = n\nX -> 2X @= k*X/(1 + 0*X)", "n*exp(k*t)"),
    "an invader with a saturating rate": ("param n = 0\nspecies X = n\nX -> 2X @= 1 - exp(-X)", "n*exp(t)"),
    "an invader behind a guard": (
        "param n = 0\nspecies X = n\n0 -> X @= max(0, X) + X*(X > 0)",
        "n*exp(2*t)",
    ),
    "a root that stays at zero": (
        "param k = 2\nspecies X = 1, Y = 0\nX -> 0 @ k + sqrt(Y)\nY -> 0 @ 1",
        "exp(-k*t)",
    ),
    "a dose": ("param d = 5, s = 1.5, k = 0.7\nX -> 0 @ k\nat s: X = X + d", "d*exp(-k*(t - s))"),
    "doses at one time": (
        "param s = 1.5, u = 1.5\nX -> 0 @ 1\nat s: X = X + 1\nat u: X = X + 2\nat 1.5: X = X + 4",
        "exp(s - t) + 2*exp(u - t) + 4*exp(1.5 - t)",
    ),
    "a dose on a step": (
        "param s = 1.5\nX -> 0 @ 1\n0 -> X @ 1 if t >= s else 0\nat 1.5: X = X + 4",
        "1 - exp(s - t) + 4*exp(1.5 - t)",
    ),
    "an event sets a rate": (
        "param k = 1, s = 0.5, f = 3\nspecies X = 1\nX -> 0 @ k\nat s: k = f*k*t",
        "exp(-k*s - f*k*s*(t - s))",
    ),
    "a window": (
        "param a = 0.5, b = 1.25, h = 3\n0 -> X @ h*(a < t <= b)\nX -> 0 @ 1",
        "h*(exp(b - t) - exp(a - t))",
    ),
    "a threshold": (
        "param c = 2, r = 1, q = 0.25\nspecies X = 1\nX -> 2X @ r if X < c else q",
        "c*exp(q*(t - log(c)/r))",
    ),
    "a harvest": (
        "param c = 6, r = 1, h = 5.9\nspecies X = 1\nX -> 2X @ r\nwhen X >= c: X = X - h",
        "(c - h)*exp(r*t - log(c))",
    ),
    "a bounce": (
        "param g = 10, u = 0.9, H = 11\nvar X = H, v = 0\nX' = v\nv' = -g\nwhen X < 0: v = -u*v",
        "u*sqrt(2*g*H)*(t - sqrt(2*H/g)) - g*(t - sqrt(2*H/g))**2/2",
    ),
    "a period": (
        "param P = 1.7, d = 2\nX -> 0 @ 1\nwhen mod(t, P) == 0: X = X + d",
        "d*exp(P - t)",
    ),
    "a kink": ("param s = 1, k = 3\n0 -> X @ k*max(0, t - s)", "k*(t - s)**2/2"),
    "exhaustion": (
        "param n = 1, s = 0.5, d = 2\nspecies Y = n, X = 0\n0 -> Y @ s\nY -> X @= d",
        "n + s*t",
    ),
    "an exhausted species in a denominator": (
        "param n = 1, d = 2\nspecies Y = n, X = 0\nY -> X @= d\n0 -> X @ (t > 1)/(1 + (3/Y)^2)",
        "n",
    ),
    "a catalyst that starts at zero": (
        "param n = 0, k = 2\nspecies E = n\n0 -> E @ 1\nE -> E + X @= k",
        "k*t",
    ),
    "a stop": (
        "param k = 1, c = 0.25\nspecies Y = 1\nY -> 0 @ k\nobserve X = t*k^2 + Y\nstop low when Y <= c",
        "-k*log(c) + c",
    ),
}


@pytest.mark.parametrize(("text", "solution"), CASES.values(), ids=CASES)
def test_closed_forms(text, solution):
    model, times = reactdsl.parse(text), [2, 2.5, 3]
    values = {name: model.values[name] for name in model.parameters}
    result = model.sensitivities(list(values), times=times)
    assert result["X"].dims == ("parameter", "time")
    for name in values:
        slope = sp.sympify(solution).diff(name)
        right = [float(slope.subs(values | {"t": time})) for time in times]
        scale = abs(values[name]) or 1
        assert scale * result["X"].sel(parameter=name).values == pytest.approx(
            scale * np.array(right), rel=2e-6, abs=1e-9
        )


def test_initial_values_families_and_what_follows_a_parameter():
    text = "param k[1..2] = [1, 2], twice = 2*k[1]\nspecies X = 3\nX -> 0 @ twice + k[2]"
    result = reactdsl.parse(text).sensitivities(["k", "twice", "X"], 1)
    assert result["parameter"].values.tolist() == ["k[1]", "k[2]", "twice", "X"]
    time = result["time"].values
    right = np.exp(-4 * time) * [-6 * time, -3 * time, -3 * time, 1 + 0 * time]
    assert np.allclose(result["X"], right, rtol=1e-6, atol=0)


def test_other_values_and_other_company_change_nothing_else():
    model = reactdsl.load("coexistence").with_values(M=500)
    names = list(model.parameters)
    together = model.sensitivities(names, 20)
    assert together.sel(parameter=["M"]).equals(model.sensitivities("M", 20))
    up, down = (
        model.with_values(M=500 + step).simulate(20, method="ode", rtol=1e-12) for step in (0.01, -0.01)
    )
    assert np.allclose(together["X"].sel(parameter="M"), (up["X"] - down["X"]) / 0.02, rtol=1e-5, atol=1e-8)


def test_the_time_of_a_stop():
    result = reactdsl.parse(CASES["a stop"][0]).sensitivities(["k", "c"], 5)
    assert result["status"] == "low"
    assert result["stop_time"].values == pytest.approx([np.log(0.25), -4], rel=1e-6)


def test_a_derivative_that_is_lost_in_the_error_has_a_warning():
    with pytest.warns(ReactDSLWarning, match="sensitivity to a is"):
        reactdsl.parse("param a = 1e-12, b = 0.1\nspecies X = 1\n0 <-> X @ 2*b, b + a").sensitivities(
            ["a", "b"], 300
        )


def test_an_explosion_leaves_missing_values():
    with pytest.warns(ReactDSLWarning, match="exploded at time 1"):
        result = reactdsl.parse("param k = 1\nspecies X = 1\n2X -> 3X @ k").sensitivities("k", times=[0.5, 2])
    assert result["X"].values[0] == pytest.approx([2, np.nan], rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "param a = 0\nspecies Y = a\nY -> 0 @ 1\n0 -> X @ sqrt(Y)",
        "param a = 1\nvar x = 1\nx' = x\nwhen t >= a: x = 2*x\nwhen t >= 1: x = x + 1",
    ],
)
def test_a_derivative_that_does_not_exist_is_an_error(text):
    with pytest.raises(SimulationError, match="no finite derivative"):
        reactdsl.parse(text).sensitivities("a", 2)


@pytest.mark.parametrize(
    ("names", "options", "error", "words"),
    [
        ("rat", {}, ModelError, "rate"),
        ("n", {}, ModelError, "shape"),
        ([], {}, UsageError, "names takes"),
        (3, {}, UsageError, "names takes"),
        ("rate", {"times": [2, 1]}, UsageError, "increase"),
        ("rate", {"times": [np.nan]}, UsageError, "increase"),
        ("rate", {"times": "soon"}, UsageError, "list of numbers"),
        ("rate", {"times": [1], "until": 2}, UsageError, "either"),
    ],
)
def test_bad_arguments(names, options, error, words):
    model = reactdsl.parse("param n = 2, rate = 1\nuntil 1\nfor i in 1..n: 0 -> X[i] @ rate")
    with pytest.raises(error, match=words):
        model.sensitivities(names, **options)


def test_files_and_the_plot(tmp_path):
    text = "param k = 2, none = 0\nspecies time = 1, parameter = 0\ntime -> parameter @ k + none"
    result = reactdsl.parse(text).sensitivities(["k", "none"], times=[0, 1])
    reactdsl.save(result, tmp_path / "s.nc")
    assert reactdsl.open_result(tmp_path / "s.nc").identical(result)
    reactdsl.save(result, tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text().splitlines()[:2] == ["parameter_,time_,time,parameter", "k,0,0,0"]
    _, scaled, plain = reactdsl.plot(result).axes[0].lines
    assert [scaled.get_ydata()[1], plain.get_ydata()[1]] == pytest.approx([-2 / np.e**2, -1 / np.e**2])
    assert len(reactdsl.plot(result.sel(parameter_="k")).axes) == 2
