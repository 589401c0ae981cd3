"""Our SBML in other simulators, after edits, and as the release 0.1.0 wrote it."""

import warnings
from dataclasses import replace
from pathlib import Path

import bngsim
import numpy as np
import pytest
import roadrunner

import reactdsl
from conformance.peers import check_export, check_file
from reactdsl import ModelError, ReactDSLWarning
from reactdsl.expressions.operations import FUNCTIONS, OPERATIONS
from reactdsl.formats.sbml.writer import sbml_text
from tests.support.sbml import math, reaction

FILES = Path(__file__).parent / "files"
CASCADE = (FILES / "cascade_order.rdsl").read_text()


def exported(text):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*another tool's")
        return sbml_text(reactdsl.parse(text)._values)


def final(model, name, until=2):
    return model.simulate(until, method="ode", keep="final")[name].item()


def stochastic_ends(text, until):
    """The last value of the first species, in one run of each peer. The export must not warn of these."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ODE solution may differ")
        reactdsl.parse(text).save("m.xml")
    simulator = roadrunner.RoadRunner("m.xml")
    simulator.setIntegrator("gillespie")
    simulator.integrator.seed, simulator.integrator.variable_step_size = 1, False
    run = bngsim.Simulator(bngsim.Model.from_sbml("m.xml"), "ssa").run((0, until), 2, seed=1)
    return simulator.simulate(0, until, 2)[-1, 1], np.array(run.species)[-1, 0]


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ((FILES / "dimer_whole.rdsl").read_text(), 1),
        ("species X = 11\n3X -> 0 @= X", 2),
        ("species X = 7\n3X -> 2X @= 5", 2),
        ("species X = 0, E = 1\n2E -> 2E + X @= 5", 0),
        ("species X = 5\nkinetics power\n2X -> 0 @ 5", 1),
        ("species X = 5\nkinetics power\n2X -> X @ 5", 0),
        ("species X = 5\nX -> 0 @ 2*X", 0),
        ("species X = 5\nX -> 0 @= X^2 if t < 99 else 0", 0),
        ("species X = 5\nconst species F = 1\nX -> 0 @ F^2", 0),
        ("species X = 5\nparam n = 0\nX -> 0 @= 5*X^n", 0),
    ],
)
def test_a_peer_needs_the_same_reactants_and_has_the_same_mean_field(here, text, end):
    assert stochastic_ends(text, 50) == (end, end)
    assert reactdsl.load("m.xml").text == reactdsl.parse(text).text
    if "E = 1" not in text:
        (here / "m.rdsl").write_text(f"{text}\nuntil 2")
        assert check_export(here / "m.rdsl").outcome == "passed"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("species X = 4\npair: 2X -> 0 @ 1", "stochastic runs may differ, because of pair"),
        ("species X = 4\nrates signed\nX -> 0 @= 1", "stochastic runs may differ.*'X -> 0 @= 1'"),
        (CASCADE + "when x > 1: a = 0\nwhen x > 1: a = 1", "order of events may differ"),
        ("species X = 1\n2X -> 0 @= 1", "ODE solution may differ"),
    ],
)
def test_what_sbml_cannot_say_gets_a_warning(text, words):
    with pytest.warns(ReactDSLWarning, match=words):
        sbml_text(reactdsl.parse(text)._values)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", 4),
        ("at 1: x = 10*x\nstop high when x > 99", 40),
        ("var b = 0\nwhen a > 0: b = 1\nwhen b > 0: x = x^2\nwhen x > 1: x = x + 3", 49),
        ("param c = 0, d = 2*c\nwhen t >= 1: c = 1\nwhen d > 0: x = x + 3", 7),
    ],
)
def test_events_fire_in_our_order_in_libroadrunner(more, expected):
    text = exported(CASCADE + more)
    assert final(reactdsl.parse(CASCADE + more), "x") == expected
    assert roadrunner.RoadRunner(text).simulate(0, 2, 2, ["x"])[-1, 0] == expected
    assert reactdsl.parse(text).text == reactdsl.parse(CASCADE + more).text


def one(number):
    return f'<cn type="integer">{number}</cn>'


DECAY = "until 2\nparam k = 1, q = 2*k\nspecies X = 1, R = 0\nvar x = 1\n"
NEW_REACTION = reaction("added", {"R": 1}, {"R": 1, "X": 1}, "3")[1] + "</listOfReactions>"
SET_K = f'<eventAssignment variable="k">{math("5")}</eventAssignment></listOfEventAssignments>'


@pytest.mark.filterwarnings("ignore:(?s).*its stops no longer halt")
@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (CASCADE, one(4), one(9)),
        (
            DECAY + "at 1: x = 2*x\nat 1: x = x + 1",
            one(2) + "\n          </math>\n        </priority>",
            one(0) + "</math></priority>",
        ),
        (DECAY + "at 0: x = 3", 'initialValue="false"', 'initialValue="true"'),
        (DECAY + "when X > 0: x = 3", 'initialValue="true"', 'initialValue="false"'),
        (DECAY + "at 1.25: x = 3", "</trigger>", f"</trigger><delay>{math('0.5')}</delay>"),
        (DECAY + "0 -> X @ q\nat 0.55: x = 3", "</listOfEventAssignments>", SET_K),
        (DECAY + "X -> 0 @ k", "<times />", "<plus />"),
        (DECAY + "X -> 0 @= 3\n0 -> R @= 1", "<gt />", "<neq />"),
        (DECAY + "X -> 0 @ k", "</listOfReactions>", NEW_REACTION),
        (DECAY + "X -> 0 @ k\nstop low when X < 0.5", "</listOfReactions>", NEW_REACTION),
        (
            DECAY + "X -> 0 @ k\nstop low when X < 0.5",
            "</trigger>",
            f"</trigger><delay>{math('0.5')}</delay>",
        ),
        (DECAY + "X -> 0 @ k\nstop low when X < 0.5", "</listOfEventAssignments>", SET_K),
        (DECAY + "X -> 0 @ q\nat 0.55: k = 3", "<ci>k</ci>", "<ci>X</ci>"),
    ],
    ids=lambda _: "",
)
def test_an_edited_file_means_what_sbml_says(here, text, old, new):
    written = exported(text)
    assert old in written
    (here / "m.xml").write_text(written.replace(old, new))
    assert check_file(here / "m.xml") == ("passed", "")


@pytest.mark.parametrize("signed", ["", "rates signed\n"])
def test_an_edited_law_no_longer_needs_its_catalyst(signed):
    written = exported(f"{signed}species R = 0, M = 0\nR -> R + M @= 3*R")
    assert "0 -> M @= 3 + R" in reactdsl.parse(written.replace("<times />", "<plus />")).text
    needing = f"{signed}species R = 0, M = 0\nR -> R + M @= 3 + R"
    assert reactdsl.parse(exported(needing)).text == reactdsl.parse(needing).text


@pytest.mark.parametrize("name", ["everything", "signed"])
def test_files_of_release_0_1_0_keep_their_meaning(name):
    """The .rdsl file is what that release made of its own SBML. It left one guard in a rate."""
    expected = (FILES / f"release_0_1_0/{name}.rdsl").read_text().replace("@= X > 0", "@= 1")
    assert reactdsl.load(FILES / f"release_0_1_0/{name}.xml").text == expected


@pytest.mark.parametrize(
    "rate",
    [
        "sqrt(" * 120 + "X" + ")" * 120,
        "X/(" * 119 + "X/2" + ")" * 119,
        "mod(" * 40 + "X" + ", 7)" * 40,
        "(1 < " * 100 + "X" + ")" * 100,
    ],
    ids=lambda rate: rate[:6],
)
def test_the_deepest_expressions_come_back(rate):
    text = f"species X = 1\n2X -> 0 @ {rate}\nX -> 0 @= {rate}\nstop s when X == 0"
    assert reactdsl.parse(exported(text)).text == reactdsl.parse(text).text


def test_a_deep_file_a_long_sum_and_a_subnormal_number_come_back():
    deep = reactdsl.load(FILES / "n115.rdsl")
    assert reactdsl.parse(sbml_text(deep._values)).text == deep.text
    text = "param tiny = 1e-320, total = sum(i for i in 1..10500)\nX -> 0 @ 1"
    assert reactdsl.parse(exported(text)).values == {"tiny": 1e-320, "total": 10500 * 10501 / 2, "X": 0}


@pytest.mark.parametrize(
    "formula",
    [
        "sgn(-k)+clamp(1,5,3)+10*clamp(4,3,1)+100*clamp(1,2,3)",
        "mod(-7,3)+10*round(-2.5)+100*trunc(-2.5)+frac(-2.25)+rint(-2.5)",
        "pow(k,3)+logn(8,k)+hypot(3,4)+sec(1)+10*csc(1)+100*cot(1)",
        "_NA/1e23+_kB*1e23+_h*1e34+_R+_F/1e5",
        "k>1?3:k>0?4:5",
    ],
)
def test_functions_of_a_net_file_agree_with_bngsim(here, formula):
    text = (FILES / "functions.net").read_text()
    (here / "m.net").write_text(text.replace("k*sign(Atot-1)+clamp(0,Atot,3)+avg(1,3)+sum(1,2)", formula))
    assert check_file(here / "m.net") == ("passed", "")


def test_every_built_in_function_has_its_value_in_libroadrunner_and_comes_back():
    arguments = {"acosh": "3*k", "factorial": "8*k", "mod": "-k, 0.3", "min": "k, 2", "max": "k, 2"}
    lines = [f"observe y_{name} = {name}({arguments.get(name, 'k')})" for name in FUNCTIONS]
    model = reactdsl.parse("\n".join(["param k = 0.5", *lines]))
    text = sbml_text(model._values)
    assert reactdsl.parse(text).text == model.text
    simulator = roadrunner.RoadRunner(text)
    for name in model.outputs:
        assert simulator[name] == pytest.approx(float(model._values.at_start[name]))


def test_a_function_that_mathml_lacks_is_refused(monkeypatch):
    monkeypatch.setitem(OPERATIONS, "exp", replace(OPERATIONS["exp"], aliases={"mathml": "erf"}))
    with pytest.raises(ModelError, match="SBML has no function 'exp'"):
        exported("X -> 0 @ exp(X)")
