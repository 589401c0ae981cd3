"""BioNetGen's .net files."""

import math

import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning
from reactdsl.network.propensity import mean_field_rate, propensity

CLEAN = """# Dimères
begin parameters
    1 k    2.5e-1  # Constant
    2 K    -(-8)*k  # ConstantExpression
    3 A_0  10
end parameters
begin molecule types
    1 A(b)
end molecule types
begin functions
    1 f() if(total>0,k*total,0)
end functions
begin species
    1 A(b)           A_0
    2 A(b!1).A(b!1)  3
    3 @cell::$E()    4
    4 P()            0
end species
begin reactions
    1 1,1 2 0.5*k #Rule1
    2 3 3,4 f #Rule2
    3 4 0 k
end reactions
begin groups
    1 total  1,2*2
    2 empty
end groups
"""


def rate_of(line, of=propensity):
    model = reactdsl.parse(CLEAN.replace("1 1,1 2 0.5*k", line))
    return model._values.start_value(of(model._network.reactions[0], model._network.kinetics))


def test_the_network():
    model = reactdsl.parse(CLEAN)
    assert model.outputs == ("S1", "S2", "S3", "P", "total", "empty")
    assert model.with_values(k=1, A_0=4).values["K"] == 8
    end = model.simulate(4, method="ode").isel(time=-1)
    assert (end["total"], end["S3"], end["empty"]) == pytest.approx((16, 4, 0))
    assert end["S1"] == pytest.approx(10 / (1 + 0.25 * 10 * 4))
    assert end["P"] == pytest.approx(4 * 16 * (1 - math.exp(-1)))
    assert reactdsl.parse(model.text)._network == model._network


def test_a_rate_constant_holds_its_symmetry_factor():
    assert rate_of("1 1,1 2 0.5*k") == 0.125 * 10 * 9
    assert rate_of("1 1,1 2 0.5*k", mean_field_rate) == 0.125 * 100


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1 1,2 2 Sat k K", 0.25 * 10 / 12 * 3),
        ("1 2,1 1 2*Sat k K", 2 * 0.25 * 3 / 5 * 10),
        ("1 1,2 4 Sat k K A_0", 0.25 * 10 / 12 * 3 / 13),
        ("1 1 4 Sat k", 0.25),
        ("1 1,2 2,4 Hill k A_0 K", 0.25 / 2 * 3),
        ("1 1,2 2,4 MM k K", 0.25 * (15 - math.sqrt(15**2 - 4 * 30)) / 2),
        ("1 1,1 2 Hill k A_0 K", 0.25 / 2 * 9),
        ("1 1,2,2 4 Hill k A_0 K", 0.25 / 2 * 3 * 2),
        ("1 1,1,1 4 Hill k A_0 k", 0.25 / 2 * 9 * 8),
        ("1 4 4,1 Sat k", 0.25),
        ("1 0 4 if(0.5,1,2)+if(-1,10,20)+if(0.6,100,200)+if(k&&k,1000,2000)", 1122),
        ("1 0 4 -2^2+2^3^2/ln(_e)", 508),
        ("1 0 4 rint(2.5)+avg(1,2)+(1<2&&2<1||1)+sign(-k)+log2(8)+time()", 7.5),
    ],
)
def test_laws_and_expressions(line, expected):
    assert rate_of(line) == pytest.approx(expected)


def test_equal_rates_and_sides_are_shared():
    first, second = reactdsl.parse(CLEAN.replace("2 3 3,4 f", "2 1,1 4 0.5*k"))._network.reactions[:2]
    assert first.rate is second.rate
    assert first.reactants is second.reactants


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(" ", "\t").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
        CLEAN.rstrip().encode(),
        CLEAN.replace("-", "−").replace("*", "×").encode(),
        CLEAN.replace("*", "·").encode(),
        CLEAN.replace("3 A_0  10", "A_0 = \\\n 10").encode(),
    ],
    ids=lambda data: "",
)
def test_each_form_gives_the_clean_model(here, data):
    (here / "model.NET").write_bytes(data)
    assert reactdsl.load("model.NET").text == reactdsl.parse(CLEAN).text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2.5e-1", "0,25", ":3:12: error: a comma cannot stand inside a number"),
        ("2 0.5*k", "2 0,5*k", "a comma cannot stand"),
        ("3 4 0 k", "3 5 0 k", ":22:7: error: there is no species with the number '5'"),
        ("3 4 0 k", "3 4 0 kk", "'kk' is not a parameter"),
        ("3 4 0 k", "3 4 0 k delay=2", "cannot read"),
        ("3 4 0 k", "4 0 k", "cannot read this line of the reactions"),
        ("3 4 0 k", "3 4 0 MM k K", "two reactants"),
        ("end groups", "", "has no 'end groups'"),
        ("molecule types", "events", "block 'events' is not supported"),
        ("3 A_0  10", "3 k 10", "declared twice"),
        ("2.5e-1", "K", "circular"),
        ("2.5e-1", "total", "cannot depend on"),
        ("k*total", "tfun('a.txt')", "table functions"),
        ("k*total", "mratio(1,2,3)", "'mratio' is not supported, and this line depends on it"),
    ],
)
def test_faults_are_placed_and_named(old, new, words):
    with pytest.raises(ModelError) as caught:
        reactdsl.parse(CLEAN.replace(old, new))
    assert words in str(caught.value)


def test_a_function_that_no_result_needs_may_be_unknown():
    with pytest.warns(ReactDSLWarning, match="left out: K"):
        assert reactdsl.parse(CLEAN.replace("-(-8)*k", "mratio(1,2,3)")).parameters == ("k", "A_0")


def test_a_group_may_share_the_name_of_a_parameter():
    with pytest.warns(ReactDSLWarning, match="A_0_parameter"):
        model = reactdsl.parse(CLEAN.replace("2 empty", "2 A_0 2"))
    assert (model.values["S1"], model.simulate(1, method="ode")["A_0"][0]) == (10, 3)


@pytest.mark.parametrize("exponent", [0.5, 1, 2])
def test_a_repeated_reactant_of_hill_is_plain_in_the_mean_field(exponent):
    assert rate_of(f"1 1,1 2 Hill k A_0 {exponent}", mean_field_rate) == pytest.approx(0.25 / 2 * 10)
    assert rate_of(f"1 4,1,1 2 Hill k A_0 {exponent}", mean_field_rate) == 0


def test_a_rate_of_order_zero_goes_on_below_zero():
    blocks = {"species": "1 A() 1", "reactions": "1 1 0 Sat 3"}
    text = "".join(f"begin {name}\n{line}\nend {name}\n" for name, line in blocks.items())
    assert reactdsl.parse(text).simulate(1, method="ode")["A"][-1] == pytest.approx(-2)
