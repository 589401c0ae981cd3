"""The kernel that works out a list of formulas. It has code for each shape, and none for each formula."""

from collections.abc import Sequence

from llvmlite import ir

from reactdsl.backends.emission import run_on_lanes
from reactdsl.backends.kernel import Kernel
from reactdsl.backends.lanes import WORD, Lanes
from reactdsl.ir.program import Program


def formula_kernel(shapes: Sequence[Program]) -> Kernel:
    """It takes a list of positions and its length, the formulas, the registers and the constants.

    A formula is 32-bit words: its shape, the first register of its outputs, and that of each input.
    """
    kernel = Kernel(width=1, arguments=5)
    builder, (positions, count, formulas, registers, constants) = kernel.builder, kernel.arguments
    values = kernel.rows(registers)

    def word(address: Lanes, position: Lanes | int) -> Lanes:
        return Lanes(builder, builder.zext(kernel.rows(address, ir.IntType(32))[position].value, WORD))

    with kernel.loop(count) as step:
        formula, done = formulas + word(positions, step) * 4, builder.append_basic_block()
        switch = builder.switch(word(formula, 0).value, done)
        for number, shape in enumerate(shapes):
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(number, builder.block)
            first = word(formula, 1)
            inputs = [values[word(formula, 2 + position)] for position in range(shape.inputs)]
            for position, output in enumerate(
                run_on_lanes(shape, inputs, kernel.constants(constants, False))
            ):
                values[first + position] = output.number
            builder.branch(done)
        builder.position_at_end(done)
    return kernel
