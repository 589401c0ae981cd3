"""First guesses from other languages get a hint that leads to a model."""

import re

import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning

START = "param q = 1\nspecies X = 1, Y = 2\nX -> Y @ q\n"


def fault_of(text):
    with pytest.raises(ModelError) as caught:
        reactdsl.parse(START + text)
    (fault,) = caught.value.diagnostics
    return fault


# `«` marks where the caret belongs.
@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("beta«(t) = 1 + t", "write 'let beta = ...'"),
        ("let beta«(t) = 1 + t", "write 'let beta = ...'"),
        ("X -> 0 @ «q(t)", "drop the '(t)'"),
        ("species Z«(t) = 10", "write 'species Z = ...'"),
        ("var V = exp(0) «3", "no operator"),
        ("X«(0) = 10", "write 'species X = ...'"),
        ("«f(x, K) = x/K", "write 'func f(x, K) = ...'"),
        ("def «f(x): return x", "write 'func f(x) = ...'"),
        ("at «t = 300: X += q", "write 'at 300: ...', and 'X = X + q'"),
        ("at «t = 2*q: X = 0", "leave out 't ='"),
        ("at «t >= 300: X = 1", "write 'at 300: ...'"),
        ("at «X > 3: X = 1", "write 'when'"),
        ("at 3: Y = 0, X «-= q + 1", "'X = X - (q + 1)'"),
        ("when X > 1: X«++", "'X = X + 1'"),
        ("«if X > 5: X = 0", "'when' or 'at'"),
        ("«E1: at (time > 5): X = 0", "no label"),
        ("«N = X + Y", "write 'let N"),
        ("«N := X + Y", "write 'let N"),
        ("«K = 2*q", "write 'param K"),
        ("«k <- 0.5", "write 'param k"),
        ("«X = 10", "write 'species X"),
        ("«dX = -q*X", "through reactions"),
        ("stop «when X + Y == 0", "write 'stop done when X + Y == 0'"),
        ("stop «X == 0", "write 'stop done when X == 0'"),
        ("until «= 100", "write 'until 100'"),
        ("q«, X + Y --> Y", "rate comes after"),
        ("X -> Y«; q*X", "write '@= q*X'"),
        ("X -> Y «q*X", "or '@='"),
        ("«$X -> Y @ q", "const species X"),
        ("«@parameters k = 1", "'param k = 1'"),
        ("«parameters k = 1", "write 'param k"),
        ("«compartment cell = 1", "no compartments"),
        ("X -> 0 @ «np.exp(1)", "plain 'exp'"),
        ("param k«.on = 1", "write k_on"),
        ("include «base.rdsl", 'include "base.rdsl"'),
        ("for i in «1:3: N[i] -> 0 @ 1", "'..'"),
        ("species S = «round(q/3)", "floor(x + 1/2); for initial counts, --round"),
        ("X -> 0 @ «ifelse(X > 1, 1, 0)", "'x if c else y'"),
        ("X -> 0 @ «log2(X)", "log(x)/log(2)"),
        ("X -> 0 @ «Heaviside(X)", "(x >= 0)"),
    ],
)
def test_a_habit_is_named_at_its_place(marked, words):
    fault = fault_of(marked.replace("«", ""))
    assert (fault.place.line, fault.place.column) == (4, marked.index("«") + 1)
    assert words in str(fault)


@pytest.mark.parametrize(
    ("call", "value"),
    [("hill(2, 1, 3)", 8 / 9), ("hill(2, 9, 1, 3)", 8), ("hillr(2, 9, 1, 3)", 1), ("mm(2, 9, 1)", 6)],
)
def test_a_function_that_a_hint_offers_fits_the_call(call, value):
    line = re.search("'(func .*)'", fault_of(f"param v = {call}").hint)[1]
    assert reactdsl.parse(f"{START}{line}\nparam v = {call}").values["v"] == pytest.approx(value)


def test_a_condition_in_the_place_of_a_time_is_warned_of():
    with pytest.warns(ReactDSLWarning, match="'at' takes a time"):
        model = reactdsl.parse(START + "at (time > 300): X = 1")
    with pytest.raises(ModelError, match="time, which is 't'"):
        model.simulate(1)
