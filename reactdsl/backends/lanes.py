"""Straight-line arithmetic on vector lanes, for numba.

A function under `on_lanes` runs once, at compile time, on stand-ins whose operators emit LLVM vector
instructions. So it is vectorised by construction, compiles in time proportional to its length, and gives
each lane bit for bit what it gives a single lane: nothing is reordered, and nothing is fused but `fma`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)


class Lanes:
    """One float, 64-bit word or truth value in each lane."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Operand, element: Any = None) -> Any:
        """The LLVM value of `other`; a plain number is repeated in each lane."""
        if isinstance(other, Lanes):
            return other.value
        element = element or getattr(self.value.type, "element", self.value.type)
        constant = ir.Constant(element, float(other) if element == _DOUBLE else other)
        if isinstance(self.value.type, ir.VectorType):
            return ir.Constant(self.shaped(element), [constant] * self.value.type.count)
        return constant

    def shaped(self, element: Any) -> Any:
        vector = isinstance(self.value.type, ir.VectorType)
        return ir.VectorType(element, self.value.type.count) if vector else element

    def _emit(self, instruction: str, left: Operand, right: Operand) -> Lanes:
        if instruction == "fadd" and self.value.type == self.shaped(_WORD):
            instruction = "add"
        return Lanes(self.builder, getattr(self.builder, instruction)(self.like(left), self.like(right)))

    def compare(self, sign: str, other: Operand) -> Lanes:
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return Lanes(self.builder, compare(sign, self.value, self.like(other)))

    def __add__(self, other: Operand) -> Lanes:
        return self._emit("fadd", self, other)

    def __sub__(self, other: Operand) -> Lanes:
        return self._emit("fsub", self, other)

    def __rsub__(self, other: float) -> Lanes:
        return self._emit("fsub", other, self)

    def __mul__(self, other: Operand) -> Lanes:
        return self._emit("fmul", self, other)

    def __truediv__(self, other: Operand) -> Lanes:
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self._emit("fdiv", other, self)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __and__(self, other: Operand) -> Lanes:
        return self._emit("and_", self, other)

    def __or__(self, other: Operand) -> Lanes:
        return self._emit("or_", self, other)

    def __xor__(self, other: Operand) -> Lanes:
        return self._emit("xor", self, other)

    def __invert__(self) -> Lanes:
        return self._emit("xor", self, -1)

    def __lshift__(self, bits: int) -> Lanes:
        return self._emit("shl", self, bits)

    def __rshift__(self, bits: int) -> Lanes:
        return self._emit("lshr", self, bits)

    def __lt__(self, other: Operand) -> Lanes:
        return self.compare("<", other)

    def __le__(self, other: Operand) -> Lanes:
        return self.compare("<=", other)

    def __gt__(self, other: Operand) -> Lanes:
        return self.compare(">", other)

    def __ge__(self, other: Operand) -> Lanes:
        return self.compare(">=", other)

    def __eq__(self, other: Operand) -> Lanes:  # type: ignore[override]
        return self.compare("==", other)

    def __ne__(self, other: Operand) -> Lanes:  # type: ignore[override]
        return self.compare("!=", other)

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot branch; use where()")

    __radd__ = __add__
    __rmul__ = __mul__


Operand: TypeAlias = Lanes | float


def lanes_type(element: Any, width: int) -> Any:
    return ir.VectorType(element, width) if width > 1 else element


class Rows:
    """A contiguous array whose last axis is the lanes: `rows[i]` loads or stores row i."""

    def __init__(self, builder: Any, data: Any, element: Any, width: int) -> None:
        self._builder = builder
        self._row_type = lanes_type(element, width)
        self._data = builder.bitcast(data, self._row_type.as_pointer())

    def __getitem__(self, row: int) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._address(row), align=8))

    def __setitem__(self, row: int, value: Lanes) -> None:
        self._builder.store(value.value, self._address(row), align=8)

    def _address(self, row: int) -> Any:
        return self._builder.gep(self._data, [_WORD(row)], inbounds=True)


class Shared:
    """An array of numbers that all lanes share: `shared[i]` is number i in each lane."""

    def __init__(self, builder: Any, data: Any, element: Any, width: int) -> None:
        self._builder, self._width = builder, width
        self._numbers = Rows(builder, data, element, 1)

    def __getitem__(self, index: int) -> Lanes:
        return in_every_lane(self._builder, self._numbers[index].value, self._width)


def in_every_lane(builder: Any, number: Any, width: int) -> Lanes:
    if width == 1:
        return Lanes(builder, number)
    blank = ir.VectorType(number.type, width)(ir.Undefined)
    first = builder.insert_element(blank, number, _WORD(0))
    return Lanes(builder, builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), width)(None)))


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


def where(condition: Lanes, then: Operand, otherwise: Operand) -> Lanes:
    choices = condition.like(then, _DOUBLE), condition.like(otherwise, _DOUBLE)
    return Lanes(condition.builder, condition.builder.select(condition.value, *choices))


def as_words(floats: Lanes) -> Lanes:
    return Lanes(floats.builder, floats.builder.bitcast(floats.value, floats.shaped(_WORD)))


def as_floats(words: Lanes) -> Lanes:
    return Lanes(words.builder, words.builder.bitcast(words.value, words.shaped(_DOUBLE)))


def instruction(name: str, *operands: Operand) -> Lanes:
    """An LLVM intrinsic whose result IEEE 754 fixes, so that it is the same on every processor."""
    first = next(operand for operand in operands if isinstance(operand, Lanes))
    kind = first.value.type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(operands))
    function = cgutils.get_or_insert_function(first.builder.module, signature, f"llvm.{name}.{suffix}")
    return Lanes(first.builder, first.builder.call(function, [first.like(operand) for operand in operands]))


def c_function(name: str, *operands: Operand) -> Lanes:
    """A function of the C library, called for each lane in turn."""
    first = next(operand for operand in operands if isinstance(operand, Lanes))
    builder, kind = first.builder, first.value.type
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    # Otherwise LLVM may swap the call for another that rounds differently, in one kernel and not the other.
    function.attributes.add("nobuiltin")
    values = [first.like(operand) for operand in operands]
    if not isinstance(kind, ir.VectorType):
        return Lanes(builder, builder.call(function, values))
    result = ir.Constant(kind, ir.Undefined)
    for lane in map(_WORD, range(kind.count)):
        one = builder.call(function, [builder.extract_element(value, lane) for value in values])
        result = builder.insert_element(result, one, lane)
    return Lanes(builder, result)
