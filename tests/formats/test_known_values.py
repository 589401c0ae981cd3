"""Small files whose values are known in closed form, each with other cases of its kind."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning
from reactdsl.backends.arrays import frame_function
from reactdsl.network.propensity import propensity
from tests.support import sbml
from tests.support.sbml import compartment, document, initial, parameter, reaction, rule, species

FILES = Path(__file__).parent / "files"
AVOGADRO = 6.02214076e23


def mean(model, name, until, method):
    if method == "master":
        return float(model.simulate(until, points=2, method=method)[f"{name}_mean"][-1])
    options = {} if method == "ode" else {"runs": 20_000, "seed": 1}
    return float(model.simulate(until, method=method, keep="final", **options)[name].mean())


def jumps(model, **state):
    """The total propensity of each net change, in a state."""
    model._values.require_counts()
    network, found = model._network, {}
    rates = frame_function(model._values, [propensity(r, network.kinetics) for r in network.reactions])
    frame = [0.0, *(np.float64(state.get(name, 0)) for name in network.state)]
    for item, rate in zip(network.reactions, rates(*frame), strict=True):
        change = " ".join(f"{n:+}{network.variables[position]}" for position, n in network.jump(item))
        found[change] = found.get(change, 0) + float(rate)
    return found


def one_reaction(reactants, products, law, *more, reversible="false"):
    amounts = [species(name, 0) for name in "ABE"] + [species("F", 1, boundary="true")]
    step = reaction("r", reactants, products, law, reversible)
    return reactdsl.parse(document(compartment(), *amounts, parameter("n", 0), step, *more))


@pytest.mark.parametrize(
    ("file", "name", "until", "expected", "deviation"),
    [
        ("repressor.ant", "M", 2, 10, math.sqrt(10)),
        ("two_cat.ant", "B", 1, 5, math.sqrt(5)),
        ("hill_dimer.net", "B", 0.1, 1 - math.exp(-0.8), 0.5),
        ("factor2.xml", "B", 1, 20 * (1 - math.exp(-1)), 3.1),
    ],
)
def test_stochastic_means(file, name, until, expected, deviation):
    model = reactdsl.load(FILES / file)
    assert mean(model, name, until, "master") == pytest.approx(expected, rel=1e-6)
    assert mean(model, name, until, "ssa") == pytest.approx(expected, abs=4 * deviation / math.sqrt(20_000))


@pytest.mark.parametrize(
    ("file", "name", "until", "expected"),
    [
        ("dim0.xml", "A", 1, 2 * math.exp(-0.5)),
        ("if_number.net", "B", 1, 0),
        ("edited_priority.xml", "x", 2, 4),
        ("retrigger.ant", "n", 2, 2),
        ("block_comment.ant", "A", 1, math.exp(-3)),
        ("functions.net", "B", 1, 10),
    ],
)
def test_deterministic_values(file, name, until, expected):
    assert mean(reactdsl.load(FILES / file), name, until, "ode") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("reactants", "products", "law", "state", "expected"),
    [
        ({"E": 1}, {"E": 1, "B": 1}, "3", {}, {"+1B": 3}),
        ({"E": 1}, {"E": 1, "B": 1}, "3*E^n", {}, {"+1B": 3}),
        ({"E": 1}, {"E": 1, "B": 1}, "1 + E/(1 + E)", {}, {"+1B": 1}),
        ({"E": 2}, {"E": 2, "B": 1}, "E/(1 + E)", {"E": 1}, {"+1B": 0.5}),
        ({"A": 1, "E": 1}, {"B": 1, "E": 1}, "3*A", {"A": 2}, {"-1A +1B": 6}),
        ({"A": 1, "B": 1}, {"A": 2}, "3*B", {"B": 2}, {"+1A -1B": 6}),
        ({"A": 2}, {"A": 1}, "3*sqrt(A)", {"A": 1}, {"-1A": 3}),
        ({"A": 3}, {"A": 1}, "3", {"A": 2}, {"-2A": 3}),
        ({"A": 3}, {"A": 1}, "3", {"A": 1}, {"-2A": 0}),
        ({"F": 2}, {"B": 1}, "3*F^2", {}, {"+1B": 3}),
        ({}, {"B": 1}, "3*F*F*F", {}, {"+1B": 3}),
    ],
)
def test_the_law_alone_says_what_a_reaction_needs(reactants, products, law, state, expected):
    assert jumps(one_reaction(reactants, products, law), **state) == expected


@pytest.mark.parametrize(
    ("reactants", "products", "law", "expected"),
    [
        ({"A": 2}, {"B": 1}, "A*(A - 1)/2 - 3*B", {"-2A +1B": 10, "+2A -1B": 12}),
        ({"A": 2}, {"B": 1}, "cell*((A - 1/cell)*A - B)", {"-2A +1B": 20, "+2A -1B": 4}),
        ({"A": 2}, {"B": 1}, "2*(A^2 - A) - B", {"-2A +1B": 40, "+2A -1B": 4}),
        ({"A": 3}, {"B": 2}, "A*(A - 1)*(A - 2) - B*(B - 1)", {"-3A +2B": 60, "+3A -2B": 12}),
        ({"A": 2}, {"B": 1}, "A*(A - 1)", {"-2A +1B": 20}),
        ({"A": 1}, {}, "2*(A - 0.5)", {"-1A": 10, "+1A": 1}),
        ({"A": 2}, {}, "3*(A - 1)", {"-2A": 15, "+2A": 3}),
        ({"A": 1, "B": 1}, {"B": 1}, "A*B - 0.5*B", {"-1A": 20, "+1A": 2}),
        ({"A": 1, "E": 1}, {"B": 1, "E": 1}, "2*A - B", {"-1A +1B": 10, "+1A -1B": 4}),
    ],
)
def test_net_rates_with_falling_factorials_and_catalysts_are_split(reactants, products, law, expected):
    assert jumps(one_reaction(reactants, products, law, reversible="true"), A=5, B=4) == expected


def test_a_dimerisation_in_antimony_is_split():
    found = jumps(reactdsl.load(FILES / "net_dimer.ant"), A=50, B=3)
    assert found == pytest.approx({"-2A +1B": 0.01 * 50 * 49 / 2, "+2A -1B": 0.03})


def test_a_parameter_that_gives_a_coefficient_can_still_be_set_and_swept():
    model, made = reactdsl.load(FILES / "factor2.xml"), 10 * (1 - math.exp(-1))
    assert mean(model.with_values(f=2.5), "B", 1, "ode") == pytest.approx(2.5 * made)
    swept = model.simulate(1, method="ode", sweep={"f": [2, 3]}, keep="final")
    np.testing.assert_allclose(swept["B"].values.ravel(), [2 * made, 3 * made], rtol=1e-5)
    with pytest.raises(ModelError, match="not a fixed whole number"):
        model.with_values(f=3).simulate(1)
    with pytest.raises(ModelError, match="f == 2 does not hold"):
        reactdsl.parse(model.text).with_values(f=3)


def test_a_factor_between_units_is_not_a_number_of_particles():
    text = (
        (FILES / "factor2.xml")
        .read_text()
        .replace("<model ", '<model extentUnits="mole" substanceUnits="item" ')
    )
    with pytest.raises(ModelError, match="conversion factor"):
        reactdsl.parse(text).simulate(1)
    assert jumps(reactdsl.parse(text.replace('"mole"', '"item"')), A=3) == {"-1A +2B": 3}


def test_a_stoichiometry_from_an_initial_assignment():
    step = reaction("r", {"A": 1}, {"B": 1}, "A")
    step = step[0], step[1].replace('species="B"', 'id="s" species="B"')
    parts = [species("A", 1), species("B", 0), parameter("half", 1.5), initial("s", "2*half"), step]
    model = reactdsl.parse(document(compartment(), *parts))
    assert jumps(model, A=2) == {"-1A +3B": 2}
    assert mean(model.with_values(half=1), "B", 50, "ode") == pytest.approx(2)


@pytest.mark.parametrize("ending", [None, ".rdsl", ".xml"])
@pytest.mark.parametrize("ruled", [False, True])
def test_each_species_is_converted_from_its_own_unit(here, ending, ruled):
    text = (FILES / "units_boundary.xml").read_text()
    if ruled:
        rules = f"<listOfRules>{rule('assignment', 'G', '1')[1]}</listOfRules>"
        text = text.replace("<listOfReactions>", f"{rules}<listOfReactions>")
    (here / "m.xml").write_text(text)
    if ending:
        reactdsl.load("m.xml").save(f"saved{ending}")
    end = reactdsl.load(f"saved{ending}" if ending else "m.xml", particles=True).simulate(1, method="ode")
    assert (end["G"][-1], end["A"][-1]) == pytest.approx((1e-3 * AVOGADRO, 2e-9 * AVOGADRO))


@pytest.mark.parametrize("ending", [".xml", ".rdsl"])
def test_a_species_in_grams_keeps_its_unit(here, ending):
    (here / "m.xml").write_text((FILES / "units_boundary.xml").read_text().replace('s="mmol"', 's="gram"'))
    reactdsl.load("m.xml").save("m.rdsl")
    with pytest.warns(ReactDSLWarning, match="keep their units: G in gram"):
        end = reactdsl.load(f"m{ending}", particles=True).simulate(1, method="ode")
    assert (end["G"][-1], end["A"][-1]) == pytest.approx((1, 2e-9 * AVOGADRO))


def test_a_compartment_without_dimensions_or_size_holds_amounts():
    text = (FILES / "dim0.xml").read_text().replace(' size="2"', "").replace("Concentration", "Amount")
    assert mean(reactdsl.parse(text), "A", 1, "ode") == pytest.approx(math.exp(-1))


RENDER = 'xmlns:render="http://www.sbml.org/sbml/level3/version1/render/version1" render:required="false"'
LAYOUT = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
DRAWING = "<render:listOfGlobalRenderInformation><render:odd/></render:listOfGlobalRenderInformation>"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<listOfCompartments>", "<notes>Plain <b>words</b></notes><listOfCompartments>"),
        ("<listOfCompartments>", "<annotation><a/><a/></annotation><listOfCompartments>"),
        ("</model>", f"<layout:listOfLayouts>{DRAWING}</layout:listOfLayouts></model>"),
        ('id="A"', 'id="A" metaid="1 a" sboTerm="12"'),
        ('value="0"', 'value="4.9E-324"'),
        ('<cn type="integer"> 0 </cn>', "<cn> 1e-320 </cn>"),
    ],
)
def test_faults_beside_the_mathematics_are_passed_over(old, new):
    parts = [compartment(), species("A", 1), parameter("k", 0), reaction("r", {"A": 1}, {}, "A + k + 0")]
    text = document(*parts, root=f"{RENDER} {LAYOUT}")
    assert old in text
    assert mean(reactdsl.parse(text.replace(old, new)), "A", 1, "ode") == pytest.approx(math.exp(-1))


@pytest.mark.parametrize(
    "numeral",
    [">1,5", ">1 000", ">1D-3", ">1.5<sep/>3", ' type="integer">2.5', ' type="e-notation">1,5<sep/>3'],
)
def test_a_number_that_libsbml_would_cut_short_is_refused(numeral):
    with pytest.raises(ModelError, match="is not a number of the type"):
        reactdsl.parse(document(parameter("x", 0), rule("assignment", "x", f"<cn{numeral}</cn>")))


def test_a_number_in_another_base_is_refused():
    with pytest.raises(ModelError, match="another base"):
        reactdsl.parse(document(parameter("x", 0), rule("assignment", "x", '<cn base="16">10</cn>')))


def test_a_fault_next_to_notes_is_still_a_fault():
    text = document(compartment(), species("A", 1, extra='initialAmont="2"')).replace("\n", "")
    with pytest.raises(ModelError, match="initialAmont"):
        reactdsl.parse(text.replace('"2"/>', f'"2"><notes><p xmlns="{sbml.CORE}"/></notes></species>'))


def test_an_error_after_a_block_comment_has_its_line():
    with pytest.raises(ModelError, match="<text>:5:1: error: invalid Antimony"):
        reactdsl.parse("J: A => B; k*A /* one\ntwo */ + 1\nk = 1 + ...\n2\nA = = 3\nB = 0")


def test_antimony_is_found_where_the_caller_finds_it(here):
    """The interpreter of a new environment has no packages but those that are added to its search path."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    paths = [str(Path(reactdsl.__file__).parents[1]), *sys.path]
    program = f"import sys; sys.path += {paths!r}; import reactdsl; print(reactdsl.load(sys.argv[1]).species)"
    command = [here / "bare/bin/python", "-I", "-c", program, FILES / "two_cat.ant"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "('A', 'B')\n"
