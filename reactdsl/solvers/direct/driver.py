"""The loop around any model's direct-method kernel: it starts runs on lanes, records them and ends them.

It knows no model, so it is compiled once. `layout` describes the memory that it works on.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reactdsl.backends.numba_support import POINTER, entry_point, inlined, view
from reactdsl.backends.random import seed_word
from reactdsl.solvers.direct.layout import ENDING, EXPLODED, FAILED, IDLE, JOB, LANE, REACHED_END, STOPPED


def _declare_call(_typing: Any, address: Any, history: Any, constants: Any, streams: Any, steps: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.bitcast(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(address, history, constants, streams, steps), emit


_call_kernel: Any = intrinsic(_declare_call)


@inlined
def _start_run(
    job: Any, lane: Any, index: int, history: Any, constants: Any, streams: Any, setups: Any, grid: Any
) -> None:
    setup = job.started // job.runs_each
    if setup != lane.setup:
        for row in range(job.constants):
            constants[row, index] = setups[setup, 1 + job.species + row]
    lane.setup, lane.max_count = setup, setups[setup, 0]
    lane.run, lane.events, lane.safe_events = job.started, 0, 0
    lane.next_point, lane.next_time = 0, grid[0]
    job.started += 1
    history[0, 0, index] = 0.0
    for species in range(job.species):
        history[0, 1 + species, index] = setups[setup, 1 + species]
    for word in range(4):
        streams[word, index] = seed_word(job.key[word], job.first_run + lane.run - setup * job.runs_each)


@inlined
def _find_explosion(job: Any, lane: Any, index: int, history: Any) -> int:
    """The first step of the block with a count past the limit, or -1. No event follows that step."""
    largest = 0.0
    # A run's first block is always looked at, and is nearly always far from the limit.
    for species in range(job.species):
        largest = max(largest, history[0, 1 + species, index])
    margin = int((lane.max_count - largest) / job.max_gain)
    lane.safe_events = lane.events + margin
    if margin >= job.steps:
        return -1
    for step in range(job.steps):
        for species in range(job.species):
            if history[step, 1 + species, index] > lane.max_count:
                for later in range(step + 1, job.steps + 1):
                    history[later, 0, index] = np.inf
                return step
    return -1


@inlined
def _last_step_until(time: float, lane_history: Any, step_size: Any, steps: Any) -> Any:
    """The offset of the last step at or before `time`, by a search without branches to mispredict."""
    offset, stride = np.uint64(0), np.uint64(steps * step_size)
    # Four ways at a time, since each round waits for the one before. `steps` is a power of two.
    while stride >= np.uint64(4) * step_size:
        stride >>= np.uint64(2)
        passed = np.uint64(lane_history[offset + stride] <= time)
        passed += np.uint64(lane_history[offset + np.uint64(2) * stride] <= time)
        passed += np.uint64(lane_history[offset + np.uint64(3) * stride] <= time)
        offset += passed * stride
    if stride > step_size:
        offset += step_size * np.uint64(lane_history[offset + step_size] <= time)
    return offset


@inlined
def _record(
    job: Any, lane: Any, index: int, history: Any, cells: Any, grid: Any, paths: Any, endings: Any
) -> None:
    """Write the outputs that a lane has passed in this block, and end its run if it is over."""
    exploded_at = (
        _find_explosion(job, lane, index, history) if lane.events + job.steps > lane.safe_events else -1
    )
    steps, width, species_count = np.uint64(job.steps), np.uint64(job.width), np.uint64(job.species)
    step_size, species_stride = np.uint64(job.rows) * width, np.uint64(job.species_stride)
    lane_history = cells[index:]
    points, point, path = job.points, lane.next_point, lane.run * job.points

    last = steps * step_size
    over = not lane_history[last] <= grid[points - 1]
    if over:
        last = _last_step_until(grid[points - 1], lane_history, step_size, steps)
    reached = lane_history[last]
    while grid[point] < reached:
        offset = _last_step_until(grid[point], lane_history, step_size, steps)
        for species in range(species_count):
            paths[species * species_stride + np.uint64(path + point)] = lane_history[
                offset + width + species * width
            ]
        point += 1
    lane.next_point, lane.next_time = point, grid[point]
    if not over:
        return

    step = np.int64(last // step_size)
    for species in range(job.species):
        count = history[step, 1 + species, index]
        for later in range(point, points):
            paths[species * job.species_stride + path + later] = count
    stop = int(history[step + 1, job.rows - 1, index]) if job.rows > 1 + job.species else 0
    code = REACHED_END
    if stop:
        code = STOPPED + stop - 1
    elif step == exploded_at:
        code = EXPLODED
    elif np.isnan(history[step + 1, 0, index]):
        code = FAILED
    ending = endings[lane.run]
    ending.code, ending.events, ending.time = code, lane.events + step, reached
    lane.run = IDLE
    job.finished += 1
    job.failed += code == FAILED


@entry_point(*[POINTER] * 7, *[types.CPointer(types.float64)] * 2, POINTER, types.int64)
def drive(
    kernel: Any,
    job_data: Any,
    lane_data: Any,
    history_data: Any,
    constant_data: Any,
    stream_data: Any,
    setup_data: Any,
    grid: Any,
    paths: Any,
    ending_data: Any,
    blocks: int,
) -> None:
    """Work for at most `blocks` blocks. All state is in the arguments, so the next call carries on."""
    job = view(job_data, (1,), JOB)[0]
    steps, width, rows = job.steps, job.width, job.rows
    lanes = view(lane_data, (width,), LANE)
    endings = view(ending_data, (job.runs,), ENDING)
    history = view(history_data, (steps + 1, rows, width), np.float64)
    cells = view(history_data, ((steps + 1) * rows * width,), np.float64)
    constants = view(constant_data, (job.constants, width), np.float64)
    setups = view(setup_data, (job.runs // job.runs_each, 1 + job.species + job.constants), np.float64)
    streams = view(stream_data, (4, width), np.uint64)

    for _ in range(blocks):
        if job.finished == job.runs or job.failed:
            return
        if job.started < job.runs and job.started - job.finished < width:
            for index in range(width):
                if lanes[index].run == IDLE and job.started < job.runs:
                    _start_run(job, lanes[index], index, history, constants, streams, setups, grid)
        _call_kernel(kernel, history_data, constant_data, stream_data, steps)
        for index in range(width):
            lane = lanes[index]
            quiet = history[steps, 0, index] <= lane.next_time and lane.events + steps <= lane.safe_events
            if not quiet and lane.run != IDLE:
                _record(job, lane, index, history, cells, grid, paths, endings)
            lane.events += steps
        for cell in range(np.uint64(rows * width)):
            cells[cell] = cells[np.uint64(steps * rows * width) + cell]
