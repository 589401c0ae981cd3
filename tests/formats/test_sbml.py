"""What SBML's constructs mean, against closed forms."""

import math

import numpy as np
import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning, SimulationError, UsageError
from reactdsl.backends.arrays import frame_function
from tests.support import sbml
from tests.support.sbml import compartment, document, function, initial, parameter, reaction, rule, species


def end_of(text, until=1.0):
    result = reactdsl.parse(text).simulate(until, points=2, method="ode")
    return {name: float(path[-1]) for name, path in result.items() if "time" in path.dims}


def reactions_of(law, reactants, products, reversible="false"):
    amounts = [species(name, 1) for name in "ABCE"] + [species("F", 1, boundary="true")]
    constants = [parameter(name, 2) for name in ("k", "q", "K")]
    text = document(compartment(4), *amounts, *constants, reaction("r", reactants, products, law, reversible))
    return reactdsl.parse(text)


def lines_of(model):
    return [line.partition(": ")[2] for line in model.text.splitlines() if " -> " in line]


def test_species_are_amounts_and_formulas_see_concentrations():
    binding = reaction("r", {"A": 1, "B": 1}, {"C": 1}, "cell*A*B")
    text = document(compartment(4), species("A", 1), species("B", 1), species("C", 0), binding)
    assert end_of(text, 4) == pytest.approx({"A": 0.5, "B": 0.5, "C": 0.5, "cell": 4})
    model = reactdsl.parse(text)
    assert model.with_values(cell=1).simulate(4, method="ode")["A"][-1] == pytest.approx(0.2)
    bound = model.simulate(4, runs=20_000, seed=1, keep="final")["C"]
    # The mean wait is 4.
    assert float(bound.mean()) == pytest.approx(1 - math.exp(-1), abs=4 * 0.48 / math.sqrt(20_000))


@pytest.mark.parametrize(
    ("law", "reactants", "products", "expected"),
    [
        ("cell*k*A*B", {"A": 1, "B": 1}, {"C": 1}, "A + B -> C @ k/cell"),
        ("A^2*k*cell", {"A": 2}, {"C": 1}, "2 A -> C @ k/cell"),
        ("cell*k*E*A", {"A": 1}, {"C": 1}, "A + E -> C + E @ k/cell"),
        ("k", {"F": 1}, {"C": 1}, "0 -> C @ k"),
        ("cell*k*F", {"F": 1}, {"C": 1}, "F -> C @ k"),
        ("cell*k*A", {"A": 2}, {}, "2 A -> 0 @= cell*k*(A/cell)"),
        ("k*A/(K + A)", {"A": 1}, {}, "A -> 0 @= k*(A/cell)/(K + A/cell)"),
    ],
)
def test_mass_action_is_recognised_where_it_is_that(law, reactants, products, expected):
    assert lines_of(reactions_of(law, reactants, products)) == [expected]


@pytest.mark.parametrize(
    "law", ["cell*(k*A - q*B)", "-q*B*cell + cell*k*A", "cell*k*A*(1 - B*q/(A*k))", "-(q*B - k*A)*cell"]
)
def test_a_net_rate_is_split(law):
    model = reactions_of(law, {"A": 1}, {"B": 1}, "true").with_values(q=6)
    model._values.require_counts()
    rates = frame_function(model._values, [r.rate for r in model._network.reactions])(
        0.0, *model._values.initial_state()
    )
    assert [line.partition(" @ ")[0] for line in lines_of(model)] == ["A -> B", "B -> A"]
    assert rates == pytest.approx([2, 6])


@pytest.mark.parametrize("law", ["k*A*(1 - E)", "k*(A - B)*(A - E)", "k*ln(A/B)", "k*A - q"])
def test_a_net_rate_that_is_ambiguous_has_no_stochastic_meaning(law):
    model = reactions_of(law, {"A": 1}, {"B": 1}, "true")
    with pytest.raises(ModelError, match="reversible reaction r is not plainly"):
        model._values.require_counts()


def test_rates_and_amounts_may_be_negative_only_where_the_model_says_so():
    drain = document(compartment(), species("A", 1), species("B", 0), reaction("r", {"A": 1}, {"B": 1}, "3"))
    assert end_of(drain)["A"] == pytest.approx(-2)
    assert end_of(drain.replace("> 3 <", "> -3 <"))["B"] == pytest.approx(-3)
    printed = reactdsl.parse(drain).text
    assert end_of(printed)["A"] == pytest.approx(-2)
    assert end_of(printed.replace("rates signed", ""))["A"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(ModelError, match="cannot be negative"):
        reactdsl.parse(drain).with_values(A=-1)._values.require_counts()


def test_a_root_is_undefined_below_zero_but_not_at_it():
    fading = [compartment(), species("A", 1), reaction("r", {"A": 1}, {}, "2*sqrt(A)")]
    assert end_of(document(*fading), 3)["A"] == pytest.approx(0, abs=1e-8)
    with pytest.raises(SimulationError, match="not a number"):
        end_of(document(*fading, reaction("s", {"A": 1}, {}, "1")), 3)


def test_tiny_amounts_beside_large_values_keep_their_accuracy():
    decay = [species("A", 1e-21), species("B", 0), reaction("r", {"A": 1}, {"B": 1}, "5*cell*A")]
    found = end_of(document(compartment(1e-15), *decay, parameter("x", 1), rule("rate", "x", "1")))
    assert found["B"] == pytest.approx(1e-21 * (1 - math.exp(-5)), rel=1e-6, abs=0)


def test_fractions_and_conversion_factors_scale_the_equations():
    amounts = [species("A", 1), species("B", 0, extra='conversionFactor="c"'), parameter("c", 3)]
    text = document(compartment(), *amounts, reaction("r", {"A": 1}, {"B": 0.5}, "A"))
    assert end_of(text)["B"] == pytest.approx(1.5 * (1 - math.exp(-1)))
    with pytest.raises(ModelError, match="not a fixed whole number"):
        reactdsl.parse(reactdsl.parse(text).text)._values.require_counts()


def test_a_rule_for_a_concentration_in_a_growing_compartment():
    rules = [rule("rate", "cell", "1"), rule("rate", "A", "2"), rule("assignment", "x", "rateOf(B)")]
    found = end_of(document(compartment(2), species("A", 6), species("B", 9), parameter("x", 0), *rules))
    assert found == pytest.approx({"cell": 3, "A": (3 + 2) * 3, "A_concentration": 5, "B": 9, "x": -9 / 3**2})


def test_an_initial_assignment_holds_only_at_the_start():
    quantities = [parameter("x", 2), parameter("y", 0), parameter("k", 5), parameter("z", 0)]
    text = document(*quantities, initial("y", "k*x + time"), initial("z", "2*k"), rule("rate", "x", "y"))
    assert end_of(text) == pytest.approx({"x": 12, "y": 10})
    assert reactdsl.parse(text).with_values(k=1).values["z"] == 2


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("rem(-7, 3) + 10*quotient(-7, 3)", -21),
        ("log(2, 8) + root(3, 8) + log10(100) + ln(exponentiale)", 8),
        ("sec(1)*cos(1) + arccot(2) - atan(0.5) + coth(1)*tanh(1)", 2),
        ("xor(true, true, true) + implies(false, false) + (1 < 2 < 3) + factorial(4)", 27),
        ("piecewise(1, time > 2, 5, time > 0.5, 9)", 5),
        (f"piecewise({', '.join(f'{i}, time*200 < {i}' for i in range(500))})", 201),
        (" - ".join(["time"] * 300), -298),
        ("avogadro", 6.02214179e23),
        ("twice(twice(t)) + pi", 12 + math.pi),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mathml(formula, expected):
    parts = [function("twice", "lambda(x, 2*x)"), parameter("x", 0), parameter("t", 3)]
    text = document(*parts, rule("assignment", "x", formula))
    assert end_of(text)["x"] == pytest.approx(expected)
    assert end_of(reactdsl.parse(text).text)["x"] == pytest.approx(expected)


MOLAR = document(
    compartment(1e-15),
    species("A", 1e-21),
    reaction("r", {"A": 2}, {}, "cell*1e6*A^2"),
    model='substanceUnits="mole"',
)


def test_moles_become_particles_on_request(here):
    (here / "m.xml").write_text(MOLAR)
    with pytest.raises(ModelError, match="in mole, not particles"):
        reactdsl.load("m.xml")._values.require_counts()
    model = reactdsl.load("m.xml", particles=True)
    assert model.simulate(1, seed=1, round_counts=True)["A"][0, 0] == 602
    assert model.simulate(1, method="ode")["A"][-1] == pytest.approx(602.214076 / 3)
    assert reactdsl.load("m.xml", particles=1e22).values["A"] == 10
    with pytest.raises(UsageError, match="positive"):
        reactdsl.load("m.xml", particles=0)
    (here / "m.xml").write_text(MOLAR.replace('"mole"', '"gram"'))
    with pytest.raises(UsageError, match="in gram"):
        reactdsl.load("m.xml", particles=True)


@pytest.mark.parametrize("method", ["ssa", "tau", "langevin", "master"])
def test_no_stochastic_method_reads_moles_as_particles(method):
    with pytest.raises(ModelError, match="not particles"):
        reactdsl.parse(MOLAR).simulate(1, method=method)
    for use in (reactdsl.Model.compile, reactdsl.Model.derive, reactdsl.Model.stationary):
        with pytest.raises(ModelError, match="not particles"):
            use(reactdsl.parse(MOLAR))


DECAY = (compartment(), species("A", 1), reaction("r", {"A": 1}, {}, "A"))
FBC = 'xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2" fbc:required="false"'


def external(source):
    definition = f'<comp:externalModelDefinition comp:id="e" comp:source="{source}"/>'
    listed = f"<comp:listOfExternalModelDefinitions>{definition}</comp:listOfExternalModelDefinitions>"
    submodel = (
        '<comp:listOfSubmodels><comp:submodel comp:id="part" comp:modelRef="e"/></comp:listOfSubmodels>'
    )
    return document(root=sbml.COMP, after=listed).replace("</model>", submodel + "</model>")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (document(*DECAY, ("Rules", f"<algebraicRule>{sbml.math('A')}</algebraicRule>")), "algebraic rules"),
        (document(*DECAY[:2], reaction("r", {"A": 1}, {}, "delay(A, 1)")), "delay equations"),
        (
            document(*DECAY)
            .replace("version2", "version1")
            .replace('version="2"', 'version="1"')
            .replace("<listOfProducts></listOfProducts>", "")
            .replace("reversible=", 'fast="true" reversible='),
            "fast reactions",
        ),
        (document(*DECAY[:2], root=FBC, model='fbc:strict="true"'), "package 'fbc'"),
        (document(*DECAY[:2], reaction("r", {"A": 1}, {}, "k*A")), ":11:170: error: 'k' is not declared"),
        (document(*DECAY, rule("rate", "A", "1")), "both a rule and reactions"),
        (document(*DECAY, parameter("A", 1)), "declared twice"),
        (document(parameter("x", 1), rule("assignment", "x", "2*x")), "circular"),
        (document(function("f", "lambda(x, f(x))"), parameter("x", 1), initial("x", "f(1)")), "calls itself"),
        (document(*DECAY).replace('initialAmount="1"', 'initialAmount="1,5"'), "invalid SBML"),
        (document(*DECAY)[:-40], "not well-formed"),
        ("<html/>", "not SBML"),
        (document(*DECAY).replace('level="3"', 'level="1"'), "level 1 version 2 is not supported"),
        (document(*DECAY).replace('level="3"', 'level="2"'), "namespace does not fit"),
        (external("https://example.invalid/m.xml"), "not a local file"),
        (external("absent.xml"), "no file 'absent.xml'"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_cannot_be_read_is_named(text, words):
    with pytest.raises(ModelError, match=words):
        reactdsl.parse(text)


def test_external_models_are_flattened_and_screened(here):
    (here / "folder").mkdir()
    (here / "folder/outer.xml").write_text(external("inner.xml"))
    inner = here / "folder/inner.xml"
    inner.write_text(document(*DECAY))
    result = reactdsl.load("folder/outer.xml").simulate(1, method="ode")
    np.testing.assert_allclose(result["part__A"], np.exp(-result["time"]), rtol=1e-6)
    for text, words in [(external("outer.xml"), "contains itself"), ("<!DOCTYPE sbml>\n<sbml/>", "DOCTYPE")]:
        inner.write_text(text)
        with pytest.raises(ModelError, match=words):
            reactdsl.load("folder/outer.xml")


def test_what_is_left_out_or_filled_in_is_reported():
    constraint = ("Constraints", f"<constraint>{sbml.math('A > 0')}</constraint>")
    with pytest.warns(ReactDSLWarning) as caught:
        reactdsl.parse(document(*DECAY, constraint).replace('size="1"', "").replace('initialAmount="1"', ""))
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("has no size", "no initial value", "constraints are not checked"))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"pip install 'reactdsl\[sbml\]'"):
        reactdsl.parse(document(*DECAY))
