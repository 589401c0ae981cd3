"""Display names are comments in what is saved, and no part of the text that results record."""

import reactdsl
from tests.support.sbml import compartment, document, parameter, reaction, species

PLAIN = document(compartment(), species("PX", 1), parameter("r", 2), reaction("v", {"PX": 1}, {}, "r*PX"))


def named(**names):
    text = PLAIN
    for identifier, name in names.items():
        text = text.replace(f' id="{identifier}"', f' id="{identifier}" name="{name}"')
    return reactdsl.parse(text)


def comments(model):
    return [line.partition("  # ")[2] for line in str(model).splitlines() if "  # " in line]


def test_names_last_through_every_format_and_change_nothing(here):
    model = named(PX="LacI protein", r="decay rate", v="loss of LacI", cell="cell")
    assert "species PX = 1  # LacI protein\n" in str(model)
    for file in ("m.rdsl", "m.xml"):
        model.with_values(r=2).save(file)
        model = reactdsl.load(file)
        assert comments(model) == ["decay rate", "LacI protein", "loss of LacI"]
        assert model.text == reactdsl.parse(PLAIN).text


def test_a_name_cannot_become_a_statement():
    model = named(PX="a&#10;until 5&#x2028;until 6&#13;(&quot; -> b; #")
    assert comments(model) == ['a until 5 until 6 (" -> b; #']
    assert reactdsl.parse(str(model)).text == reactdsl.parse(PLAIN).text


def test_a_comment_is_kept_only_where_it_is_about_one_thing():
    text = "param a = 1, b = 2  # both\nspecies X = 1  # prey\nX -> 0 @ a  # death\nat 1: X = dose  # refill"
    assert comments(reactdsl.parse(text)) == ["prey"]
