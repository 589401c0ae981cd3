import json
import subprocess
import sys

import pytest

from tests.support.commands import reactdsl_command


def test_one_line_without_values_is_enough():
    done = reactdsl_command("derive", "-", "master", "--format", "json", stdin="X+Y -> Y @ 1/(b*M)")
    assert json.loads(done.stdout) == {
        "variables": ["X", "Y"],
        "transitions": [{"jump": [-1, 0], "rate": "X*Y/(b*M)"}],
    }


def test_a_file_is_a_document_unless_a_fragment_is_asked_for(here):
    reactdsl_command("derive", "logistic", "master", "moments", "-o", "whole.tex")
    reactdsl_command("derive", "logistic", "master", "moments", "-o", "part.tex", "--fragment")
    whole, part = (here / "whole.tex").read_text(), (here / "part.tex").read_text()
    assert whole.startswith(r"\documentclass")
    assert part.startswith("\\begingroup\\allowdisplaybreaks\n\\subsection*{Master equation}")
    assert part in whole


def test_json_has_no_room_for_doubts_so_they_go_to_standard_error():
    done = reactdsl_command("equilibria", "-", "--format", "json", stdin="0 -> X @= exp(-X)\nX -> 0 @ 1")
    assert [point["stability"] for point in json.loads(done.stdout)] == ["stable"]
    assert done.stderr.startswith("warning: The list may be incomplete")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("derive logistic --format pdf", "no format 'pdf'"),
        ("derive logistic -o out.pdf", "cannot tell the format"),
        ("derive logistic -o out.tex --format json", "does not go with"),
        ("derive logistic -o missing/out.tex", "no folder"),
        ("derive logistic --format json --document", "options of the format latex"),
        ("equilibria logistic --format python", "no format 'python'"),
        ("network logistic -o out.svg --format text", "does not go with"),
    ],
)
def test_bad_destinations_are_refused_before_the_work(arguments, message, here):
    done = reactdsl_command(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert list(here.iterdir()) == []


def test_sympy_waits_until_it_is_needed():
    script = "import sys, reactdsl.cli; reactdsl.load('logistic'); print('sympy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
