"""The kernel that works out a list of formulas. It has code for each shape, and none for each formula."""

from collections.abc import Sequence

from llvmlite import ir

from reactdsl.backends.emission import run_on_lanes
from reactdsl.backends.kernel import Kernel, Variable
from reactdsl.backends.lanes import WORD, Lanes
from reactdsl.ir.program import Program


def formula_kernel(shapes: Sequence[tuple[Program, Program | None]]) -> Kernel:
    """It takes a list of positions and its length, the formulas, the registers and the constants.

    A formula is 32-bit words: its shape, then the register of each output and of each input. A shape may have
    a shortcut, whose last output says whether the others are right. The list must not be empty.
    """
    kernel = Kernel(width=1, arguments=5)
    builder, (positions, count, formulas, registers, constants) = kernel.builder, kernel.arguments
    values, constant = kernel.rows(registers), kernel.constants(constants, per_lane=False)
    step = Variable(kernel.number(0, WORD))

    def word(address: Lanes, position: Lanes | int) -> Lanes:
        return Lanes(builder, builder.zext(kernel.rows(address, ir.IntType(32))[position].value, WORD))

    def work_out(program: Program, formula: Lanes, outputs: int) -> Lanes:
        inputs = [values[word(formula, 1 + outputs + position)] for position in range(program.inputs)]
        results = run_on_lanes(program, inputs, constant)
        for position in range(outputs):
            values[word(formula, 1 + position)] = results[position].number
        return results[-1]

    next_formula = Variable(formulas + word(positions, 0) * 4)
    with kernel.repeat_while(lambda: step.value < count):
        done = builder.append_basic_block()
        switch = builder.switch(word(next_formula.value, 0).value, done)
        for number, (program, shortcut) in enumerate(shapes):
            builder.position_at_end(again := builder.append_basic_block())
            switch.add_case(number, again)
            formula, outputs = next_formula.value, len(program.outputs)
            is_needed = ~work_out(shortcut, formula, outputs).truth if shortcut else count > 0
            with kernel.if_any(is_needed, likely=not shortcut):
                work_out(program, formula, outputs)
            step.value += 1
            with kernel.if_any(step.value < count):
                next_formula.value = formulas + word(positions, step.value) * 4
                # Equal shapes come in runs, and this is quicker than the switch.
                builder.cbranch((word(next_formula.value, 0) == number).value, again, done)
            builder.branch(done)
        builder.position_at_end(done)
    return kernel
