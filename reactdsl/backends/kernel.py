"""A model's kernel: a C function on vector lanes, which LLVM compiles without waiting for numba."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from reactdsl.backends.lanes import DOUBLE, WORD, Lanes, Operand, Rows, broadcast, lanes_type, repeated
from reactdsl.backends.machine import link, machine_code, target_machine


class Variable:
    """A value on lanes that loops and branches can change. LLVM keeps it in registers."""

    def __init__(self, first: Lanes) -> None:
        with first.builder.goto_entry_block():
            first.builder.position_at_start(first.builder.block)
            memory = first.builder.alloca(first.value.type)
        self._builder, self._memory, self._first = first.builder, memory, first
        self.value = first

    @property
    def value(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._memory))

    @value.setter
    def value(self, new: Operand) -> None:
        self._builder.store(self._first.like(new), self._memory)


class Kernel:
    """A function being written. Its `arguments` are scalar words, which hold addresses or whole numbers."""

    def __init__(self, width: int, arguments: int) -> None:
        self.width = width
        self._module = ir.Module()
        self._module.triple = llvm.get_process_triple()
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), [WORD] * arguments), "kernel")
        # Otherwise spilled vectors straddle cache lines in most processes, at 1.5 times the cost.
        function.attributes.alignstack = 64
        function.attributes.add("nounwind")
        entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(function.append_basic_block())
        entry.branch(self.builder.block)
        self.arguments = [Lanes(self.builder, argument) for argument in function.args]

    def rows(self, address: Lanes, element: Any = DOUBLE, width: int | None = None) -> Rows:
        """The array at an address, with one element in a row for each lane."""
        width = width or self.width
        pointer = self.builder.inttoptr(address.value, lanes_type(element, width).as_pointer())
        return Rows(self.builder, pointer, element, width)

    def constants(self, address: Lanes, per_lane: bool) -> Callable[[Lanes | int], Lanes]:
        """Reads the parameter vector, of which the lanes either share one or have one each."""
        numbers = self.rows(address, width=None if per_lane else 1)
        return numbers.__getitem__ if per_lane else lambda position: broadcast(numbers[position], self.width)

    def number(self, value: float, element: Any = DOUBLE) -> Lanes:
        return repeated(self.builder, value, self.width, element)

    @contextlib.contextmanager
    def repeat_while(self, condition: Callable[[], Lanes]) -> Iterator[None]:
        """A loop that goes on while a condition holds in any lane."""
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition().any().value, body, after)
        builder.position_at_end(body)
        yield
        builder.branch(test)
        builder.position_at_end(after)

    @contextlib.contextmanager
    def loop(self, stop: Lanes | int, start: Lanes | int = 0, step: int = 1) -> Iterator[Lanes]:
        """A loop over a range of scalar words."""
        index = Variable(start if isinstance(start, Lanes) else repeated(self.builder, start, 1, WORD))
        with self.repeat_while(lambda: index.value < stop):
            yield index.value
            index.value += step

    def if_any(self, condition: Lanes, likely: bool | None = None) -> contextlib.AbstractContextManager[Any]:
        """A branch that all lanes take. It must change nothing in those where the condition does not hold."""
        branch: contextlib.AbstractContextManager[Any] = self.builder.if_then(condition.any().value, likely)
        return branch

    def optimised(self) -> Any:
        """The finished LLVM module."""
        if not self.builder.block.is_terminated:
            self.builder.ret_void()
        machine, module = target_machine(), llvm.parse_assembly(str(self._module))
        module.data_layout = str(machine.target_data)
        module.verify()
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return module

    def machine_code(self) -> bytes:
        return machine_code(self.optimised(), "kernel")

    @cached_property
    def address(self) -> int:
        return link(self.machine_code())
