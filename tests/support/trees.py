"""Random expressions in time, over every row of the table of operations."""

from hypothesis import strategies as st

from reactdsl.expressions.operations import OPERATIONS
from reactdsl.expressions.tree import TIME, Apply, number

LEAVES = st.sampled_from([TIME, TIME, TIME, *map(number, [0, 1, 2, 3, -1, -2, 0.5])])


def _operations(operands):
    by_arity = {
        n: [name for name, row in OPERATIONS.items() if (row.arity or 2) == n and name != "pi"]
        for n in (1, 2, 3)
    }
    return st.one_of(
        st.builds(Apply, st.sampled_from(by_arity[n]), st.tuples(*[operands] * n)) for n in (1, 2, 2, 3)
    )


TREES = st.recursive(LEAVES, _operations, max_leaves=6)
