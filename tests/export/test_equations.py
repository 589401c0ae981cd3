"""Text, Markdown, JSON and Python."""

import ast
import json
import math
import pickle
import runpy

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy.integrate import solve_ivp

import reactdsl
from reactdsl.expressions.operations import FUNCTIONS
from tests.support.algebra import at
from tests.support.expressions import AWKWARD
from tests.support.networks import networks

MATH = {name: getattr(math, name) for name in [*FUNCTIONS, "pi"] if hasattr(math, name)}
GAME = reactdsl.load("competition")


def module_of(result):
    namespace = {"__name__": "equations"}
    exec(result.python(), namespace)
    return namespace


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("x -> 2x @ r\n2x -> x @ 1/(a*M)\nx + y -> y @ 1/(b*M)\nsize M", "x (r - x/(a M) - y/(b M))"),
        ("X -> 0 @ a\nX -> Y @ b", "-(a + b) X"),
        ("X -> 2X @ r\n2X -> X @ c\nY -> X @ m", "X (r - c X) + m Y"),
        ("0 -> X @ 0.6\nX -> 0 @ 1/3\n2X -> X @ 2.5e-9", "0.6 - X (1/3 + 2.5e-9 X)"),
        ("0 -> X @= a/(1 + (X/K)^n)", "a/(1 + (X/K)^n)"),
        ("0 -> X @= a/(b/c)/sqrt(X)", "a c/(b sqrt(X))"),
        ("0 -> X @= exp(1)*(a if t < 2 else b)", "exp(1) (a if t < 2 else b)"),
    ],
)
def test_equations_read_as_a_person_would_write_them(text, line):
    assert f"/dt = {line}\n" in reactdsl.parse(text).derive("mean-field").text()


def test_long_equations_are_broken_between_terms():
    model = reactdsl.parse("species N[1..30], X\nfor i in 1..30: N[i] + X -> N[i] @ 1/(k*i^3 + 1)")
    lines = model.derive("mean-field").text().splitlines()
    continued = [line.strip() for line in lines if line.startswith(" " * 12)]
    assert max(map(len, lines)) <= 100
    assert len(continued) > 4
    assert all(line[:2] in ("+ ", "- ") for line in continued)


def test_the_steps_lead_from_reactions_to_the_expansion():
    text = " ".join(GAME.derive("fokker-planck", steps=True, scaled=True).text().split())
    steps = ["X + Y -> Y : M x y/b", "T[x+1] = birth M x", "D[x,x] = (T[x+1] + T[x-1])/M^2", "∂P/∂t ="]
    assert sorted(steps, key=text.index) == steps


@pytest.mark.parametrize("text", AWKWARD)
def test_awkward_expressions_in_json_and_python(text):
    derived = reactdsl.parse(f"param k = 0.5\nspecies X = 3, Y = 2, Z\n0 -> Z @= {text}").derive("mean-field")
    written = json.loads(derived.json())["drift"][2]
    assert eval(written, MATH | {"X": 3, "Y": 2, "k": 0.5}) == pytest.approx(AWKWARD[text])
    module = module_of(derived)
    assert module["drift"](0, module["INITIAL"])[2] == pytest.approx(AWKWARD[text])
    slopes = np.array(at(derived.jacobian, {"X": 3.25, "Y": 2.125, "k": 0.5}), dtype=float)
    assert module["jacobian"](0, [3.25, 2.125, 0]) == pytest.approx(slopes)


@settings(max_examples=25)
@given(networks())
def test_exported_python_agrees_with_the_sympy_objects(network):
    model = reactdsl.parse(network.text + "\nparam M = 3, twice = 2*M\nsize twice")
    derived = model.derive(scaled=True, keep_names=True)
    module, state = module_of(derived), dict(zip(network.names, (0.25, 1.5, 2), strict=False))
    rates = sp.Matrix([step.rate for step in derived["master"].transitions])
    for name, matrix in {
        "master_rates": rates,
        "fokker_planck_drift": derived["fokker-planck"].drift,
        "fokker_planck_diffusion": derived["fokker-planck"].diffusion,
        "mean_field_jacobian": derived["mean-field"].jacobian,
    }.items():
        expected = [float(entry) for entry in at(matrix, model.values, state)]
        assert module[name](0, list(state.values())).ravel() == pytest.approx(expected)
    noise = module["langevin_noise"](0, [2] * len(state))
    assert noise @ noise.T == pytest.approx(module["langevin_diffusion"](0, [2] * len(state)))
    assert module["MASTER_JUMPS"].tolist() == [list(step.jump) for step in derived["master"].transitions]


def test_a_saved_module_runs_and_solves_the_moments(tmp_path, capsys):
    model = reactdsl.parse("param lambda = 3\nspecies X = 0\n0 -> X @ lambda*t")
    model.derive("moments").save(tmp_path / "moments.py")
    module = runpy.run_path(str(tmp_path / "moments.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("drift:")
    # A Poisson count of mean 6.
    assert solve_ivp(module["drift"], (0, 2), module["INITIAL"], rtol=1e-9).y[:, -1] == pytest.approx([6, 42])


def test_a_models_names_cannot_meet_pythons():
    names = ["lambda", "np", "state", "result", "parameters", "float", "None", "A_1", "ϵ", "ε"]
    values = ", ".join(f"{name} = {2**i}" for i, name in enumerate(names))
    text = f"model \"x''' \\\\\"\nparam {values}, A = [0.5]\n0 -> X @= {' + '.join(names)} + A[1]"
    module = module_of(reactdsl.parse(text).derive("mean-field"))
    assert module["drift"](0, [0]) == [2 ** len(names) - 0.5]
    assert module["MODEL"] == reactdsl.parse(text).name


def test_a_very_long_sum_still_compiles():
    derived = reactdsl.parse("species X\nfor i in 1..600: param k[i] = i\nfor i in 1..600: 0 -> X @ k[i]")
    assert module_of(derived.derive("mean-field"))["drift"](0, [0]) == [600 * 601 / 2]


def test_json_has_the_documented_shape():
    data = json.loads(GAME.derive(scaled=True).json())
    assert data["mean-field"]["variables"] == ["X", "Y"]
    assert data["mean-field"]["drift"][0] == "X*(birth - death - X/a - Y/b)"
    assert data["langevin"]["diffusion"] == data["fokker-planck"]["diffusion"]
    assert data["fokker-planck"]["diffusion"][0][1] == "0"
    assert data["master"]["transitions"][0] == {"jump": [1, 0], "rate": "birth*M*X"}
    assert json.loads(GAME.equilibria().json())[3] == {
        "state": pytest.approx({"X": 5000 / 7, "Y": 1500 / 7}),
        "eigenvalues": [pytest.approx([-1 / 14, 0]), pytest.approx([-0.5, 0])],
        "stability": "stable",
    }
    ast.parse(json.loads(GAME.equilibria(symbolic=True).json())[3]["feasible_if"], mode="eval")


def test_notebooks_get_typeset_models_and_results():
    model = reactdsl.parse("# <script> $x$ [a](b) *c*\nparam lambda_x = 2\n2X -> 0 @ lambda_x")
    shown = model._repr_markdown_()
    assert r"2\,X \to \emptyset &:\quad \lambda_{x}" in shown
    assert not any(markup in shown for markup in ("<script", "$x$", "[a]", "*c*"))
    for result in (model.derive(), model.derive("lna"), model.equilibria(), model.structure()):
        assert "$$\n\\begin{aligned}" in result._repr_markdown_()


def test_results_survive_pickling():
    for result in (GAME.derive(), GAME.equilibria(), GAME.structure()):
        assert pickle.loads(pickle.dumps(result)).text() == result.text()


def test_an_unknown_ending_writes_nothing(here):
    with pytest.raises(reactdsl.UsageError, match=r"\.txt, \.tex, \.md, \.json$"):
        GAME.equilibria().save("points.py")
    assert list(here.iterdir()) == []
