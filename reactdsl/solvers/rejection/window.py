"""The running sums of the top bins, on vector lanes: `sums[d]` is the mass of the top d bins."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reactdsl.backends.lanes import Lanes, Rows
from reactdsl.solvers.rejection.layout import WINDOW
from reactdsl.solvers.stepping.lanes import in_every_lane, where


def _window(builder: Any, address: Any, number: Any) -> tuple[Rows, Lanes]:
    """The running sums of the top bins, and a number in each lane."""
    sums = Rows(builder, builder.inttoptr(address, ir.DoubleType().as_pointer()), ir.DoubleType(), WINDOW)
    return sums, in_every_lane(builder, number, WINDOW)


def _declare_depth(_typing: Any, _address: Any, _share: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sums, share = _window(builder, *arguments)
        passed = builder.bitcast((sums[0] <= share).value, ir.IntType(WINDOW))
        return builder.zext(builder.ctpop(passed), ir.IntType(64))

    return types.int64(types.int64, types.float64), emit


def _declare_add_below(_typing: Any, _address: Any, _amount: Any, _depth: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        sums, amount = _window(builder, *arguments[:2])
        depths = Lanes(builder, ir.Constant(amount.value.type, [float(depth) for depth in range(WINDOW)]))
        sums[0] = where(depths > in_every_lane(builder, arguments[2], WINDOW), sums[0] + amount, sums[0])

    return types.void(types.int64, types.float64, types.float64), emit


# sums_reached(address, number) counts the sums that a number reaches, without a branch to mispredict.
sums_reached: Any = intrinsic(_declare_depth)
# add_below(address, amount, depth) adds to the sums that include the bin at that depth.
add_below: Any = intrinsic(_declare_add_below)
