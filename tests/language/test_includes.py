import pytest

import reactdsl
from reactdsl import ModelError


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.rdsl").write_text(text)


def test_the_including_file_gives_new_values_and_defaults():
    model = reactdsl.parse("param birth = 2\ninclude competition\nspecies Y = 7\nuntil 3\nkinetics power")
    assert (model.values["birth_x"], model.values["X"], model.values["Y"]) == (2, 10, 7)
    assert model.species == ("X", "Y")
    assert model.name == "model"
    result = model.simulate(method="ode")
    assert (result.attrs["until"], result.attrs["kinetics"]) == (3, "power")


def test_files_are_relative_to_the_includer_and_read_once(here):
    write(
        here / "sub",
        top='include "left.rdsl"\ninclude "right.rdsl"',
        left='include "base.rdsl"\nparam k = 2',
        right='include "../sub/base.rdsl"',
        base="param k = 1\nX -> 0 @ k",
    )
    model = reactdsl.load("sub/top.rdsl")
    assert model.values["k"] == 2
    assert model.text.count("->") == 1


def test_two_includes_that_disagree_need_the_includer_to_decide():
    with pytest.raises(ModelError, match="'b' is declared twice"):
        reactdsl.parse("include dominance\ninclude coordination")
    model = reactdsl.parse("include dominance\ninclude coordination\nparam a = 1, b = 2, c = 3, d = 4")
    assert model.values["c"] == 3


def test_only_values_can_be_overridden():
    with pytest.raises(ModelError, match="already an observable"):
        reactdsl.parse("include competition\nobserve N = X")


def test_a_cycle_of_includes(here):
    write(here, a='include "b.rdsl"', b='X -> 0 @ 1\ninclude "a.rdsl"')
    with pytest.raises(ModelError, match=r"(?s)b.rdsl:2:9.*a.rdsl includes b.rdsl includes a.rdsl"):
        reactdsl.load("a.rdsl")


def test_a_fault_in_an_included_file_names_that_file(here):
    write(here, top='include "base.rdsl"\ninclude "lost.rdsl"\ninclude base', base="\nX -> 0")
    with pytest.raises(ModelError, match=r'(?s)base.rdsl:2:7.*cannot read lost.rdsl.*include "base.rdsl"'):
        reactdsl.load("top.rdsl")
