import numpy as np
import pytest
from hypothesis import given, settings

import reactdsl
from reactdsl.backends.arrays import ArrayFunction, frame_function
from reactdsl.expressions.intervals import Interval
from reactdsl.expressions.nodes import Node
from reactdsl.expressions.tree import Apply, walk
from reactdsl.ir.bounds import Bounds
from reactdsl.ir.lowering import lower
from tests.support.trees import TREES

VALUES = reactdsl.parse("observe f = t")._values
STARTS = np.repeat([-7, -2.5, -1, -0.3, 0, 0.2, 1, 1.4, 6], 4)
ENDS = STARTS + np.tile([0.01, 0.5, 2, 9], 9)


def over_time(values, make):
    lowered = lower(values.network)
    window = Interval(lowered.time, Node())
    return ArrayFunction(values, window, make(lowered, Bounds({lowered.time: window})))


@settings(max_examples=1500)
@given(TREES)
def test_bounds_hold_at_every_time_between(expression):
    low, high = over_time(VALUES, lambda lowered, bounds: bounds.of([lowered.node(expression)])[0])(
        STARTS, ENDS
    )
    parts = [expression, *(node for node in walk(expression) if isinstance(node, Apply))]
    values, *inner = frame_function(VALUES, parts).table(np.linspace(STARTS, ENDS, 101))
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        outside = (values < low - slack) | (values > high + slack)
    # Where a part is infinite or undefined, as in (1/t > 0) at 0, the whole is not expected to be bounded.
    assert not np.any(outside & np.isfinite([values, *inner]).all(axis=0))


@pytest.mark.parametrize(
    ("text", "regular", "irregular"),
    [
        ("t > 5", (1, 5), (5, 5.1)),
        ("floor(t)", (1, 1.99), (1.9, 2)),
        ("mod(t, 3)", (3, 5.9), (5.9, 6)),
        ("mod(7, t)", (4, 6), (3, 4)),
        ("1 if t - 2 else 0", (0, 1.9), (1, 2)),
        ("exp(-(t - 5)^2)", (5, 6), (0, 10)),
        ("sin(t)", (0, 1), (0, 6.3)),
        ("t*exp(-t)", (5, 5.001), (0, 30)),
    ],
)
def test_jumps_and_peaks_cannot_hide(text, regular, irregular):
    def tests(lowered, bounds):
        nodes = lowered.named(["f"])
        smooth = bounds.is_continuous(nodes) & bounds.has_no_turning_point(nodes)
        return [smooth & bounds.has_no_hidden_peak(nodes, lowered.time)]

    is_regular = over_time(reactdsl.parse(f"observe f = {text}")._values, tests)
    assert (is_regular(*regular), is_regular(*irregular)) == ([1], [0])
