"""What every step needs: the job's arrays, the model's functions, and a way to fail."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reactdsl.backends.numba_support import compiled, inlined, noinline
from reactdsl.solvers.endings import FAILED
from reactdsl.solvers.stepping.layout import BAD_RATE, BOUNDS, RATES

# A propensity that might be negative is looked at this many times a run.
LOOKS_FOR_NEGATIVES = 2.0**13
# Bounds are computed in floats too, so they are widened by this fraction.
MARGIN = 1e-12


def _pointer_to(element: Any) -> Any:
    def declare(_typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(address), emit

    return intrinsic(declare)


def _declare_call(
    _typing: Any, kernel: Any, which: Any, frame: Any, upper: Any, constants: Any, results: Any
) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        memory = [builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in arguments[2:]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (arguments[1], *memory)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1], *memory])

    return types.void(*[types.int64] * 6), emit


# The array at an address that the job holds.
floats: Any = _pointer_to(types.float64)
integers: Any = _pointer_to(types.int64)
_call: Any = intrinsic(_declare_call)


@inlined
def ask(job: Any, which: int, frame: int, results: int) -> None:
    """Have the model's kernel write one of its functions of a frame."""
    _call(job.kernel, which, frame, job.high, job.constants, results)


@inlined
def copy_frame(job: Any, target: int, original: int) -> None:
    for slot in range(job.slots):
        floats(target)[slot] = floats(original)[slot]


@inlined
def until(job: Any) -> Any:
    return floats(job.grid)[job.points - 1]


@inlined
def least_first_step(job: Any) -> Any:
    return min(until(job), 1.0) * 2.0**-80


@inlined
def least_step(job: Any) -> Any:
    """A stretch of time that is too short to matter, but that still moves the clock."""
    return max(floats(job.now)[0] * 2.0**-51, least_first_step(job))


@inlined
def fail(job: Any, fault: int, culprit: int, value: float) -> None:
    job.code, job.fault, job.culprit, job.fault_value = FAILED, fault, culprit, value


@inlined
def add_jump(job: Any, frame: int, reaction: int, times: float) -> None:
    starts = integers(job.jump_starts)
    for entry in range(starts[reaction], starts[reaction + 1]):
        floats(frame)[integers(job.jump_slots)[entry]] += times * floats(job.jump_changes)[entry]


@inlined
def pick_reaction(job: Any, rates: int, share: float) -> int:
    """The reaction in whose share of the total a number falls, or -1 if it is beyond the total."""
    total = 0.0
    for reaction in range(job.reactions):
        total += floats(rates)[reaction]
        if share < total:
            return reaction
    return -1


@compiled
def total_rate(job: Any, frame: int, rates_at: int) -> float:
    """Write the propensities at a frame, and return their sum. If one is impossible, the run fails there."""
    ask(job, RATES, frame, rates_at)
    rates, total = floats(rates_at), 0.0
    for reaction in range(job.reactions):
        if not rates[reaction] >= 0.0 and _is_possible_nearby(job, frame, reaction):
            rates[reaction] = 0.0
        total += rates[reaction]
        if not (rates[reaction] >= 0.0 and total < math.inf):
            copy_frame(job, job.now, frame)
            fail(job, BAD_RATE, reaction, rates[reaction])
            return 0.0
    return total


@compiled
def _is_possible_nearby(job: Any, frame: int, reaction: int) -> bool:
    """K - X is negative just past K, where only a fractional count or a solver's error can take X."""
    noinline()
    at, low, high = floats(frame), floats(job.low), floats(job.high)
    for slot in range(job.slots):
        low[slot] = high[slot] = at[slot]
        if 0 < slot <= job.species:
            low[slot] = int(at[slot])
            high[slot] = low[slot] + (low[slot] < at[slot])
    for flow in range(job.flows):
        slot = integers(job.flow_slots)[flow]
        error = 10 * (job.atol + job.rtol * abs(at[slot]))
        low[slot], high[slot] = at[slot] - error, at[slot] + error
    ask(job, BOUNDS, job.low, job.bounds)
    return 0.0 <= floats(job.bounds)[1 + job.reactions + reaction] < math.inf  # type: ignore[no-any-return]
