"""Running the instructions that `reactdsl.solvers.rejection.instructions` makes."""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from reactdsl.backends.lanes import Lanes
from reactdsl.backends.numba_support import compiled, element_of, inlined, noinline
from reactdsl.solvers.rejection.bins import position_at
from reactdsl.solvers.rejection.layout import BLOCK, INSTRUCTION, OPERATIONS
from reactdsl.solvers.stepping.functions import BY_OPERATOR
from reactdsl.solvers.stepping.job import floats
from reactdsl.solvers.stepping.lanes import where

_instruction_at, _block_at = element_of(INSTRUCTION), element_of(BLOCK)


def _result(op: str, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    match op:
        case "+":
            return a + b
        case "*":
            return a * b
        case "/":
            return a / b
        case "neg":
            return -a
        case "if":
            return where(a != 0.0, b, c)
        case "<" | "<=" | "==" | "!=":
            return where(a._compare(op, b), 1.0, 0.0)
        case "and" | "or":
            return where((a != 0.0) & (b != 0.0) if op == "and" else (a != 0.0) | (b != 0.0), 1.0, 0.0)
        case "not":
            return where(a == 0.0, 1.0, 0.0)
    function = BY_OPERATOR[op]
    return function(a, b) if op in ("min", "max", "^", "mod") else function(a)


def _declare_operate(_typing: Any, operation: Any, a: Any, b: Any, c: Any) -> Any:
    """One jump table for all operations, made of the same functions as generated kernels."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        done = builder.append_basic_block()
        switch, results = builder.switch(arguments[0], done), [(arguments[1], builder.block)]
        for code, op in enumerate(OPERATIONS):
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(code, builder.block)
            results.append(
                (_result(op, *(Lanes(builder, value) for value in arguments[1:])).value, builder.block)
            )
            builder.branch(done)
        builder.position_at_end(done)
        result = builder.phi(arguments[1].type)
        for value, block in results:
            result.add_incoming(value, block)
        return result

    return a(operation, a, b, c), emit


operate: Any = intrinsic(_declare_operate)


@compiled
def run_block(job: Any, tables: Any, number: int) -> None:
    noinline()
    registers, block = floats(job.now), _block_at(tables.blocks, number)
    for position in range(block.first, block.last):
        step = _instruction_at(tables.instructions, position)
        registers[step.result] = operate(
            step.operation, registers[step.first], registers[step.second], registers[step.third]
        )


@inlined
def run_blocks(job: Any, tables: Any, first: int, last: int) -> None:
    for position in range(first, last):
        run_block(job, tables, np.int64(position_at(tables.lists, position).value))
