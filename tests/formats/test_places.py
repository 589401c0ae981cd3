"""In every format, a diagnostic starts with the file, line and column that an editor should jump to."""

import json
import re
import warnings
from pathlib import Path

import pytest

import reactdsl
from reactdsl.resources import GRAMMARS
from tests.support.commands import reactdsl_command
from tests.support.sbml import COMP, CORE, math

EXTENSION = json.loads((GRAMMARS / "vscode" / "package.json").read_text(encoding="utf-8"))
MATCHER = re.compile(EXTENSION["contributes"]["problemMatchers"][0]["pattern"]["regexp"], re.MULTILINE)

HEAD = f'<sbml xmlns="{CORE}" level="3" version="2"'
CELL = '<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>'
FLAGS = 'hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"'
EMPTY_SPECIES = f'{CELL}<listOfSpecies>«<species\n id="A" compartment="c" {FLAGS}/></listOfSpecies>'
NET = (
    "begin parameters\n1 k 1\n{}\nend parameters\nbegin species\n1 A() 1\nend species\nbegin reactions\n{}\n"
)
NET += "end reactions\n"


def sbml(body, before="", root="", after=""):
    return f'{before}{HEAD} {root}><model id="m" name="兎">{body}</model>{after}</sbml>'


def submodel(name):
    return f'<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="{name}"/></comp:listOfSubmodels>'


EXTERNAL = (
    '<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="e" comp:source="part.xml" '
    'comp:modelRef="m"/></comp:listOfExternalModelDefinitions>'
)


def messages(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reactdsl.load(path)
        except reactdsl.ModelError as error:
            return [str(diagnostic) for diagnostic in error.diagnostics]
    return [str(warning.message) for warning in caught]


# The first file is loaded, and `«` marks the place.
@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"m.rdsl": 'include "in/a.rdsl"', "in/a.rdsl": "\n\t兎 -> 0 @ «f(1)"}, "no function"),
        ({"m.rdsl": 'include "a.rdsl"', "a.rdsl": "X -> 0 @ 1\nab«\0"}, "not a text file"),
        ({"m.bngl": "«begin model"}, "BioNetGen rules"),
        ({"m.xml": sbml(EMPTY_SPECIES)}, "no initial value"),
        ({"m.xml": sbml(EMPTY_SPECIES, '<?xml version="1.0"?>')}, "no initial value"),
        (
            {"m.xml": sbml(EMPTY_SPECIES, '\n<?xml version="1.0"\n encoding="ISO-8859-1"?>')},
            "no initial value",
        ),
        ({"m.xml": sbml('\n <listOfParameters>«<parameter id="k"/></listOfParameters>')}, "invalid SBML"),
        ({"m.xml": sbml("<a></«b>")}, "not well-formed"),
        ({"m.xml": f"<!-- none -->\n«{HEAD}/>"}, "holds no model"),
        (
            {"m.xml": sbml(CELL, "\n«", 'xmlns:q="http://www.sbml.org/sbml/level3/version1/qual/version1"')},
            "qual",
        ),
        (
            {
                "m.xml": sbml(
                    f"<listOfRules>«<algebraicRule>{math('<cn>0</cn>')}</algebraicRule></listOfRules>"
                )
            },
            "algebraic",
        ),
        (
            {"m.xml": sbml('<annotation>«<model xmlns="urn:reactdsl:sbml:1"/></annotation>')},
            "unknown kinetics",
        ),
        ({"m.xml": sbml(submodel("m"), root=COMP).replace("<model", "\n«<model")}, "contains itself"),
        (
            {"m.xml": sbml(submodel("e"), root=COMP, after=EXTERNAL), "part.xml": sbml(EMPTY_SPECIES)},
            "no initial",
        ),
        ({"m.ant": "A = 1; B = 0\nJ: A -> B; 1\nA -> B; 2\n  «B => A;\n"}, "no kinetic law"),
        ({"m.ant": "A = 1; y = 2*x\n/* x := 1\n*/ «x := delay(A, 1)\n"}, "delay equations"),
        ({"m.ant": "A = 1\nat time > 1: A = 2; «at delay(A, 1) > 1: A = 3\n"}, "delay equations"),
        ({"m.ant": "var A = 1\n«0 = A - 1\n"}, "algebraic"),
        ({"m.ant": "model step(S)\n J: S -> ;\nend\nA = 1\n«first: step(A)\n"}, "no kinetic law"),
        ({"in/m.ant": 'import "a.ant"\n', "in/a.ant": "A = 1\n  «B = = 2\n"}, "invalid Antimony"),
        ({"m.net": NET.format("", "5 1 «5 0.5*k")}, "no species"),
        ({"m.net": NET.format("2 «k 2*k", "")}, "declared twice"),
        ({"m.net": NET.format("2 qq «q*qq2", "")}, "'q' is not"),
        ({"m.net": NET.format("2 a 1 + \\ # q\n  2*«q", "")}, "'q' is not"),
        ({"m.net": NET.format("2 a «10,25", "")}, "comma"),
        ({"m.net": "«begin species\nend species\n"}, "no block 'reactions'"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_message_starts_with_its_place(here, files, words):
    (here / "in").mkdir()
    for name, marked in files.items():
        (here / name).write_text(marked.replace("«", ""), encoding="utf-8")
        if "«" in marked:
            *earlier, last = marked.partition("«")[0].split("\n")
            expected = str(Path(name)), str(len(earlier) + 1), str(len(last) + 1)
    (message,) = messages(next(iter(files)))
    assert [found[:3] for found in MATCHER.findall(message)] == [expected]
    assert words in message


def test_bytes_that_cannot_be_decoded(here):
    (here / "m.rdsl").write_bytes("é\r\nab".encode("utf-16") + b"\x00\xd8")
    assert messages("m.rdsl")[0].startswith("m.rdsl:2:3: error: this file starts as UTF-")


def test_a_place_in_an_included_library_model_can_be_opened(here):
    (here / "m.rdsl").write_text("include logistic\nparam a = -1")
    file, line, column, *_ = MATCHER.match(messages("m.rdsl")[0]).groups()
    assert Path(file).read_text().splitlines()[int(line) - 1][int(column) - 1 :].startswith("a > 0")


def test_check_leaves_out_no_fault():
    done = reactdsl_command("check", "-", stdin="X -> 0\n" * 40)
    assert done.returncode == 2
    assert [found[:4] for found in MATCHER.findall(done.stderr)] == [
        ("<stdin>", str(line), "7", "error") for line in range(1, 41)
    ]
