"""What one run does on vector lanes: drawing random numbers, and searching without branches."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reactdsl.backends.lanes import DOUBLE, WORD, Lanes, Rows, broadcast, repeated
from reactdsl.backends.random import draw
from reactdsl.solvers.host import LANES
from reactdsl.solvers.rejection.layout import BRANCHES, DRAWS, TOP_BINS


def _on_scalars(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of three scalar `Lanes` callable from compiled code."""

    def decorate(body: Callable[..., Any]) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return body(*(Lanes(builder, argument) for argument in arguments))

        return intrinsic(lambda _typing, _a, _b, _c: (signature, emit))

    return decorate


def _rows_at(address: Lanes, width: int, element: Any = DOUBLE) -> Rows:
    builder = address.builder
    return Rows(builder, builder.inttoptr(address.value, element.as_pointer()), element, width)


@_on_scalars(types.void(types.int64, types.int64, types.int64))
def draw_numbers(streams: Lanes, waits: Lanes, choices: Lanes) -> None:
    """Fill one array with exponential numbers, and one with uniform ones."""
    words = _rows_at(streams, LANES, WORD)
    stream = [words[word] for word in range(4)]
    for row in range(DRAWS):
        wait, choice, stream = draw(stream)
        _rows_at(waits, LANES)[row], _rows_at(choices, LANES)[row] = wait, choice - 1.0
    for word in range(4):
        words[word] = stream[word]


@_on_scalars(types.int64(types.int64, types.float64, types.int64))
def sums_reached(sums: Lanes, point: Lanes, start: Lanes) -> Any:
    """`start` plus the number of running sums that a point reaches, without a branch to mispredict."""
    builder, reached = sums.builder, _rows_at(sums, TOP_BINS)[0] <= broadcast(point, TOP_BINS)
    count = builder.ctpop(builder.bitcast(reached.value, ir.IntType(TOP_BINS)))
    return builder.add(start.value, builder.zext(count, WORD))


@_on_scalars(types.Tuple((types.int64, types.float64))(types.int64, types.int64, types.float64))
def choose_child(tree: Lanes, first: Lanes, point: Lanes) -> Any:
    """In which of the weights from `first` on a point falls, and where in it. This has no branch either."""
    weights, child, width = _rows_at(tree, 1).starting_at(first), repeated(tree.builder, 0, 1, WORD), BRANCHES
    sums = [weights[position] for position in range(BRANCHES)]
    levels = []
    while len(sums) > 1:
        levels.append(sums[::2])
        sums = [left + right for left, right in zip(sums[::2], sums[1::2], strict=True)]
    while levels:
        (left,), width = levels.pop(), width // 2
        is_right = point >= left
        point, child = point - is_right.select(left, 0.0), child + is_right.select(width, 0, WORD)
        levels = [
            [is_right.select(*pair) for pair in zip(level[len(level) // 2 :], level, strict=False)]
            for level in levels
        ]
    pair = ir.LiteralStructType([WORD, DOUBLE])(ir.Undefined)
    return tree.builder.insert_value(tree.builder.insert_value(pair, child.value, 0), point.value, 1)


@_on_scalars(types.void(types.int64, types.float64, types.float64))
def add_below(address: Lanes, amount: Lanes, depth: Lanes) -> None:
    """Add to the running sums that include the bin at a depth. Sum d is the mass of the top d bins."""
    sums, amounts = _rows_at(address, TOP_BINS), broadcast(amount, TOP_BINS)
    depths = Lanes(address.builder, ir.Constant(amounts.value.type, list(map(float, range(TOP_BINS)))))
    sums[0] = (depths > broadcast(depth, TOP_BINS)).select(sums[0] + amounts, sums[0])
