"""With its definitions put back, a derivation that keeps names is the plain one."""

import itertools
import json
import warnings

import numpy as np
import pytest
import sympy as sp

import reactdsl
from tests.support.algebra import assert_same, at

# Names of every sort: of the time alone, polynomial, nested, cancelling, and with a value only in places.
MODEL = reactdsl.parse("""
param k = 0.3, w = 2, K = 50, c = 2*k
species X = 7, Y = 4, Z = 2
size K
let N = X + Y + Z
let season = c*(2 + sin(t))
let fX = season + w*Y/N
let each = 1/N
let gain = fX*Y/Z if Z > 0 else k
X -> 2X @ fX
X -> X + Y @ k*fX
Y -> 0 @ N/K
Y -> Z @ each*N
0 -> Z @= gain
2Z -> X @ season/K
""")
POINT = {"k": 0.3, "w": 2, "K": 50, "t": 0.4, "X": 7, "Y": 4, "Z": 2}
SHARES = {"u_X": 0.5, "u_Y": 0.3, "u_Z": 0.2, "N": 13, "n": 13}


def put_back(expression, definitions):
    for name, meaning in reversed(definitions.items()):
        expression = expression.xreplace({name: meaning})
    return expression


def numbers(record, expressions):
    """Averages are taken over a distribution that sits at one state."""
    averages = getattr(record, "averages", {})
    whole = (put_back(e.xreplace(averages), record.definitions) for e in expressions)
    return [float(at(expression, POINT, SHARES)) for expression in whole]


def formulas(record):
    found = [transition.rate for transition in getattr(record, "transitions", ())]
    names = ("drift", "jacobian", "diffusion", "noise")
    return found + [entry for name in names for entry in getattr(record, name, ())]


def module_of(record):
    scope = {"__name__": "equations"}
    exec(record.python(), scope)
    return scope


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    "kind", ["master", "fokker-planck", "langevin", "mean-field", "moments", "lna", "frequencies"]
)
def test_every_kind_and_format(kind, scaled):
    options = {"scaled": scaled} | ({"order": 1} if kind == "moments" else {})
    plain, kept = MODEL.derive(kind, **options), MODEL.derive(kind, keep_lets=True, **options)
    assert numbers(kept, formulas(kept)) == pytest.approx(numbers(plain, formulas(plain)), rel=1e-12)
    assert "  fX  " in kept.text()
    assert "  season(t) = " in kept.text()
    assert r"f_{X} &=" in kept.latex()
    assert r"f_{X} &=" in kept.markdown()
    assert list(json.loads(kept.json())["definitions"]) == [name.name for name in kept.definitions]
    ours, theirs = module_of(kept), module_of(plain)
    for name in {"rates", "drift", "jacobian", "diffusion", "noise"} & theirs.keys():
        assert ours[name](0.0, ours["INITIAL"]) == pytest.approx(theirs[name](0.0, theirs["INITIAL"]))


def test_the_jacobian_is_differentiated_through_the_names():
    kept = MODEL.derive("mean-field", keep_lets=True)
    expected = put_back(kept.drift, kept.definitions).jacobian(kept.variables)
    assert numbers(kept, kept.jacobian) == pytest.approx(numbers(kept, expected))


def test_rates_have_their_values_where_species_are_missing():
    rates = module_of(MODEL.derive("master", keep_lets=True))["rates"]
    for x, y, z in itertools.product(range(3), repeat=3):
        fitness = 1.2 + 2 * y / (x + y + z or 1)
        gain = fitness * y / z if z else 0.3
        expected = [x * fitness, 0.3 * x * fitness, y * (x + y + z) / 50, y, gain, 1.2 * z * (z - 1) / 50]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert rates(0.0, np.array([x, y, z])) == pytest.approx(expected)


def test_gain_terms_are_shifted_and_flows_differentiated():
    model = reactdsl.parse("let g = k*X*V\nspecies X = 1\nvar V = 1\nV' = -g\n0 -> X @= g")
    kept = model.derive("master", keep_lets=True)
    X, V, k, t = sp.symbols("X V k t")
    P = sp.Function("P")
    expected = k * (X - 1) * V * P(X - 1, V, t) + k * X * (V * P(X, V, t)).diff(V) - k * X * V * P(X, V, t)
    assert sp.expand(put_back(kept.equation.rhs.doit(), kept.definitions) - expected) == 0


@pytest.mark.parametrize("closure", [None, "normal"])
def test_a_name_hides_no_moment(closure):
    model = reactdsl.parse("let N = X + Y\nX -> Y @ N/K")
    kept = model.derive("moments", closure=closure, keep_lets=True)
    assert_same(kept.drift, model.derive("moments", closure=closure).drift)


def test_two_frequencies_and_a_size_that_is_a_number():
    model = reactdsl.parse("size 10\nlet f = 1 + w*Y/(X + Y)\nX -> 2X @ f\nY -> 2Y @ k")
    for scaled in (False, True):
        kept = model.derive("frequencies", keep_lets=True, scaled=scaled)
        assert_same(put_back(kept.drift, kept.definitions), model.derive("frequencies", scaled=scaled).drift)


def test_several_kinds_define_a_name_again_only_if_its_form_changes():
    text = MODEL.derive(["master", "mean-field", "frequencies"], keep_lets=True).text()
    assert text.count("season(t) = ") == 1
    assert text.count("= season(t) + w Y/N") == text.count("= season(t) + w u_Y") == 1


def test_keep_names_alone_writes_out_what_changes():
    assert list(MODEL.derive("mean-field", keep_names=True).definitions) == [sp.Symbol("c")]
