import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from reactdsl.expressions.operations import FUNCTIONS
from reactdsl.expressions.tree import COMPARISONS, TIME, Apply, number, walk
from reactdsl.network.intervals import Intervals, upper_end
from reactdsl.network.network import Network
from reactdsl.network.values import evaluate_values

UNARY = ["neg", "not", *(name for name, count in FUNCTIONS.items() if count == 1)]
BINARY = ["+", "*", "/", "^", "mod", "min", "max", "and", "or", *sorted(COMPARISONS)]


def operations(operands):
    return st.one_of(
        st.builds(Apply, st.sampled_from(ops), st.tuples(*[operands] * count))
        for ops, count in [(UNARY, 1), (BINARY, 2), (BINARY, 2), (["if"], 3)]
    )


LEAVES = st.sampled_from([TIME, TIME, TIME, *map(number, [0, 1, 2, 3, -1, -2, 0.5])])


@settings(max_examples=1500)
@given(st.recursive(LEAVES, operations, max_leaves=6))
def test_bounds_hold_at_every_time_between(expression):
    intervals = Intervals(Network("m", (), ()))
    (span,) = intervals.bounds([expression])
    function = evaluate_values(intervals.network()).function_of_state([expression, *span])
    starts = np.repeat([-7, -2.5, -1, -0.3, 0, 0.2, 1, 1.4, 6], 4)
    ends = starts + np.tile([0.01, 0.5, 2, 9], 9)
    _, low, high = function({TIME.name: starts, upper_end(TIME.name): ends})
    times = np.linspace(starts, ends, 101)
    values = function({TIME.name: times, upper_end(TIME.name): times})[0]
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        outside = (values < low - slack) | (values > high + slack)
    # Where a part is infinite or undefined, as in (1/t > 0) at 0, the whole is not expected to be bounded.
    parts = [node for node in walk(expression) if isinstance(node, Apply)]
    defined = evaluate_values(Network("m", (), ())).function_of_state(parts)({TIME.name: times})
    assert not np.any(outside & np.all([np.isfinite(part + 0 * times) for part in defined], axis=0))
