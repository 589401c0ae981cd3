"""How compiled code reaches a run's numbers. See `layout`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from reactdsl.backends.numba_support import call_kernel, element_of, floats, integers
from reactdsl.solvers.endings import EXPLODED, LARGEST_VALUE, RUNNING
from reactdsl.solvers.ode.layout import (
    ATOL,
    DENSE,
    FLOOR,
    JOB,
    RESULT_ROWS,
    RESULTS,
    ROWS,
    RUN,
    SIGN,
    SLACK,
    SMALLEST_TOLERANCE,
    START,
    STRICT,
    SWITCH,
    UNCERTAINTY,
)

# Unlike `compiled`, this is not compiled again for each constant that a function is called with.
routine: Callable[[Callable[..., Any]], Any] = register_jitable(error_model="numpy")
job_at, run_at, switch_at = element_of(JOB), element_of(RUN), element_of(SWITCH)


@routine
def cell(run: Any, component: int, row: int) -> Any:
    """A pointer to the run's number in one of a component's rows."""
    return floats(run.work + 8 * run.width * (component * ROWS + row))


@routine
def result(run: Any, component: int, row: int) -> Any:
    """Likewise among the results of the run's method."""
    return cell(run, component, RESULTS + run.method * RESULT_ROWS + row)


@routine
def control(run: Any, row: int) -> Any:
    return floats(run.controls + 8 * run.width * row)


@routine
def quartic(start: float, a: float, b: float, c: float, d: float, x: float) -> float:
    return start + x * (a + x * (b + x * (c + x * d)))


@routine
def dense_output(run: Any, component: int, fraction: float) -> Any:
    terms, width = result(run, component, DENSE), run.width
    start = cell(run, component, START)[0]
    return quartic(start, terms[0], terms[width], terms[2 * width], terms[3 * width], fraction)


@routine
def tolerance(run: Any, component: int, size: float) -> Any:
    relative, absolute = (
        cell(run, component, SLACK)[0] * size + SMALLEST_TOLERANCE,
        cell(run, component, ATOL)[0],
    )
    return run.rtol * size + (relative if relative < absolute else absolute)


@routine
def evaluate(run: Any, block: int) -> Any:
    """Run one of the solver's blocks of bytecode. Returns the registers of its results."""
    call_kernel(run.blocks, (run.address, run.first_block + block))
    return integers(run.outputs + 8 * integers(run.output_starts)[run.first_block + block])


@routine
def store_frame(run: Any) -> None:
    """Put the time and the components into the registers, where events and results read them."""
    registers = floats(run.registers)
    registers[0] = run.time
    for component in range(run.size):
        registers[integers(run.moving)[component]] = cell(run, component, START)[0]


@routine
def load_frame(run: Any) -> None:
    """Hand the registers to the kernels. A component that was assigned starts afresh."""
    registers = floats(run.registers)
    for component in range(run.size):
        value = registers[integers(run.moving)[component]]
        if value != cell(run, component, START)[0]:
            cell(run, component, START)[0], cell(run, component, UNCERTAINTY)[0] = value, 0.0
            cell(run, component, SLACK)[0] = floats(run.first_slacks)[run.index * run.size + component]
        if abs(value) > LARGEST_VALUE and run.code == RUNNING:
            run.code = EXPLODED
    # The kernels must not take the derivatives of the last step for those of the next.
    floats(run.tape)[0] = math.nan
    for held in range(run.held):
        floats(run.tape)[run.width * (1 + run.size + held)] = registers[integers(run.sources)[held]]


@routine
def level_of(kind: int, quantity: float) -> float:
    if kind >= FLOOR or quantity != quantity:
        return float(np.floor(quantity))
    if quantity > 0.0 or (quantity == 0.0 and kind < STRICT):
        return 1.0
    return -1.0 if kind >= SIGN and quantity < 0.0 else 0.0


@routine
def differ(a: float, b: float) -> bool:
    return a != b and (a == a or b == b)


@routine
def level_at(run: Any, position: int) -> Any:
    """A pointer to a switch's level, which its `touches` follows."""
    return floats(run.registers + 8 * (run.levels + 2 * position))
