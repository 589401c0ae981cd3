"""Model files as editors save them and as people paste them."""

import codecs

import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning

CLEAN = (
    "# Décroissance\nmodel m\nparam k = 2*10^-3, q = 1e-2\nspecies X = 5\nX <-> 0 @ k*(X <= 3), (1 -\n q)\n"
)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", " \t\n").encode(),
        CLEAN.replace(" ", "\t").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
        CLEAN.replace(" ", "\xa0").encode().replace(b"\xc2\xa0", b"\xa0"),
        CLEAN.rstrip().encode(),
        CLEAN.replace("<->", "⇌").replace("-", "−").replace("*", "×").replace("<=", "≤").encode(),
        CLEAN.replace("*", "·").replace("X", "𝑋").encode(),
    ],
    ids=lambda data: "",
)
def test_each_form_gives_the_clean_model(here, data):
    (here / "m.rdsl").write_bytes(data)
    assert reactdsl.load("m.rdsl").text == reactdsl.parse(CLEAN).text


def test_names_that_look_alike_are_one_name():
    model = reactdsl.parse("param \u00b5 = 2, e\u0301 = 3, ϵ = 1\nX -> 0 @ \u03bc*\u00e9*ϵ")
    assert model.parameters == ("\u03bc", "\u00e9", "ϵ")
    assert model.with_values({"\u00b5": 5}).values["\u03bc"] == 5
    assert model.with_values(ϵ=7).values["ϵ"] == 7


def test_a_guessed_code_page_is_reported_where_it_matters(here):
    (here / "m.rdsl").write_bytes("Lièvre -> 0 @ 1".encode("cp1252"))
    with pytest.warns(ReactDSLWarning, match="m.rdsl:1:3.*Windows-1252"):
        assert reactdsl.load("m.rdsl").species == ("Lièvre",)


def test_what_is_not_a_model_file(here):
    (here / "picture.rdsl").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for name, words in [
        ("picture.rdsl", "not a text file"),
        (".", "cannot read"),
        ("pictur.rdsl", "did you mean 'picture.rdsl'"),
        ("logistc", "did you mean 'logistic'"),
        ("X -> 0 @ 1", "looks like a model's text"),
    ]:
        with pytest.raises(ModelError, match=words):
            reactdsl.load(name)
