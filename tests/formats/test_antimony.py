"""Antimony files."""

import math

import pytest

import reactdsl
from reactdsl import ModelError

CLEAN = "// Décroissance\nJ: A => B; k*A\nk = 2*2.5e-1; A = 10; B = 0\nat time >= 1: k = 0\n"
CLEAN += 'A is "Tracé // 1"\nA notes ```Déjà vu\nimport "x"```\n'


def test_a_model_with_modules_and_imports(here):
    (here / "folder").mkdir()
    (here / "folder/step.ant").write_text("model step(S, P)\n  S => P; k*S\n  k = 2\nend\n")
    (here / "folder/m.ant").write_text('import "step.ant"\nfirst: step(A, B)\nA = 1; B = 0\n')
    model = reactdsl.load("folder/m.ant")
    assert (model.name, model.values["first_k"]) == ("m", 2)
    assert model.simulate(1, method="ode")["A"][-1] == pytest.approx(math.exp(-2))
    (here / "folder/step.ant").write_text('import "m.ant"\n')
    with pytest.raises(ModelError, match="cannot import itself"):
        reactdsl.load("folder/m.ant")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").rstrip().encode("utf-16"),
        CLEAN.replace(" ", "\xa0").replace("*", "×").replace("-", "−").replace("=>", "→").encode("utf-8-sig"),
    ],
    ids=["saved on Windows", "pasted"],
)
def test_each_form_gives_the_same_result(here, data):
    (here / "m.txt").write_bytes(data)
    (here / "m.ant").write_bytes(data)
    result = reactdsl.load("m.ant" if data.startswith(b"\xef") else "m.txt").simulate(3, method="ode")
    assert result["A"][-1] == pytest.approx(10 * math.exp(-0.5))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("A = 10", "A = 1,5", r"(?s):3:1: error: invalid Antimony.*comma"),
        ("k*A", "µ*A", ":2:12: error: Antimony has no 'µ'"),
        ("k*A", "delay(A, 1)", ":2:1: error: delay equations"),
        ("J:", 'import "absent.ant"\nJ:', "no file 'absent.ant'"),
    ],
)
def test_faults_are_placed_in_the_antimony(old, new, words):
    with pytest.raises(ModelError, match=words):
        reactdsl.parse(CLEAN.replace(old, new))
