"""The host of the direct method on lanes."""

import ctypes
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reactdsl.solvers.direct.layout import BLOCK_STEPS, FAILED, IDLE, JOB, LANE, LANES, SCALAR_BLOCK_STEPS
from reactdsl.solvers.plan import Array, Plan, RunFailure, aligned
from reactdsl.solvers.slices import slices
from reactdsl.solvers.stepping.layout import BAD_RATE

# With fewer runs than this, most lanes would be idle.
FEWEST_RUNS_FOR_LANES = 4
_DRIVER = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10, ctypes.c_int64)


class Workspace(NamedTuple):
    job: Array
    lanes: Array
    history: Array
    # Works for some blocks.
    drive: Callable[[int], None]


@dataclass(frozen=True)
class LanesHost:
    plan: Plan
    width: int
    # The rows of one step of the history.
    rows: int
    max_gain: int

    def fill(
        self, first_run: int, paths: Array, endings: Array, deadline: float = math.inf
    ) -> Iterator[float]:
        """Simulate the same runs for each set of values, yielding now and then how many are done.

        No run starts after the deadline, on the monotonic clock. The last number is that of the runs made.
        """
        steps = BLOCK_STEPS if self.width == LANES else SCALAR_BLOCK_STEPS
        job, lanes, history, drive = self.prepare(first_run, paths, endings, steps)
        constants = self.plan.constants.shape[-1]
        for _ in slices(drive, 1 + 2**22 // (steps * self.width * (constants + self.rows))):
            if time.monotonic() > deadline:
                job["runs"] = job["started"]
            under_way = history[0, 0, lanes["run"] != IDLE]
            yield float(job["finished"] + under_way.sum() / self.plan.times[-1])
            if job["finished"] == job["runs"]:
                return

    def prepare(self, first_run: int, paths: Array, endings: Array, steps: int) -> Workspace:
        plan, job = self.plan, np.zeros((), JOB)
        job["key"], job["first_run"], job["runs"] = plan.key(), first_run, len(endings)
        job["width"], job["steps"], job["rows"] = self.width, steps, self.rows
        species, mixed = plan.initial.shape[-1], plan.constants.ndim == 2
        if mixed:
            setups = np.ascontiguousarray(np.column_stack([plan.max_count, plan.initial, plan.constants]))
            constants = aligned(plan.constants.shape[1], self.width)
            constants[:] = plan.constants[0, :, None]
        else:
            setups, constants = np.append(plan.max_count, plan.initial)[None], plan.constants
        job["runs_each"] = runs_each = len(endings) // len(setups)
        job["species"], job["constants"], job["points"] = species, mixed * len(constants), len(plan.times)
        job["species_stride"] = paths.strides[0] // paths.itemsize
        job["max_gain"] = self.max_gain
        lanes = np.zeros(self.width, LANE)
        lanes["run"] = IDLE
        history, streams = aligned(steps + 1, self.rows, self.width), aligned(4, self.width)
        memory = job, lanes, history, constants, streams, setups, plan.times, paths, endings

        def drive(blocks: int) -> None:
            _DRIVER(plan.driver)(plan.kernel, *(array.ctypes.data for array in memory), blocks)
            if job["failed"]:
                failed = int(np.argmax(endings["code"] == FAILED))
                frame = np.array([endings["time"][failed], *paths[:species, failed, -1]])
                setup, run = divmod(failed, runs_each)
                raise RunFailure(first_run + run, frame, BAD_RATE, -1, math.nan, setup)

        return Workspace(job, lanes, history, drive)
