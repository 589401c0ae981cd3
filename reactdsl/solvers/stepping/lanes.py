"""Functions on lanes inside numba code."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from reactdsl.backends.lanes import Lanes, Operand, Rows, broadcast


def in_every_lane(builder: Any, number: Any, width: int) -> Lanes:
    return broadcast(Lanes(builder, number), width)


def where(condition: Lanes, then: Operand, otherwise: Operand) -> Lanes:
    return condition.select(then, otherwise)


class Shared:
    """An array of numbers that all lanes share: `shared[i]` is number i in each lane."""

    def __init__(self, builder: Any, data: Any, element: Any, width: int) -> None:
        self._builder, self._width = builder, width
        self._numbers = Rows(builder, data, element, 1)

    def __getitem__(self, index: int) -> Lanes:
        return in_every_lane(self._builder, self._numbers[index].value, self._width)


def on_lanes(width: int) -> Callable[[Callable[..., None]], Any]:
    """Make a function callable from numba. It gets matrices as `Rows`, and vectors as `Shared`."""

    def decorate(body: Callable[..., None]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            # Otherwise spilled vectors straddle cache lines in most processes, at 1.5 times the cost.
            builder.function.attributes.alignstack = 64
            # llvmlite prints the alignment only beside another attribute.
            builder.function.attributes.add("nounwind")
            rows: list[Rows | Shared] = []
            for kind, array in zip(
                signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True
            ):
                data = context.make_array(kind)(context, builder, array).data
                access = Shared if kind.ndim == 1 else Rows
                rows.append(access(builder, data, context.get_data_type(kind.dtype), width))
            body(*rows)

        def declare(_typing: Any, *arrays: Any) -> Any:
            return types.void(types.StarArgTuple.from_types(arrays)), emit

        return intrinsic(declare)

    return decorate
