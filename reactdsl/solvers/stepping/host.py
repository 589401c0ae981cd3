"""The host of the stepping drivers."""

import ctypes
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reactdsl.solvers.direct.layout import LONGEST_CASCADE
from reactdsl.solvers.plan import Array, Plan, RunFailure
from reactdsl.solvers.slices import slices
from reactdsl.solvers.stepping.layout import FLOAT_TABLES, FRAMES, JOB, LOG_HEAD, PER_FLOW, PER_REACTION

FLOW_TOLERANCES = {"rtol": 1e-7, "atol": 1e-12}
_DRIVER = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


@dataclass(frozen=True)
class SteppingHost:
    plan: Plan
    # Fields of the job that are numbers, and those that are the addresses of tables.
    fields: Mapping[str, Any]
    tables: Mapping[str, Sequence[float]]
    # The time of each timed event, and its position among all events.
    schedule: Sequence[tuple[float, int]]

    def fill(
        self, first_run: int, paths: Array, endings: Array, deadline: float = math.inf
    ) -> Iterator[float]:
        """As `LanesHost.fill` does, for one set of values."""
        for job, memory in self.work(first_run, paths, endings, log_room=0):
            if time.monotonic() > deadline:
                job["runs"] = job["finished"] + job["started"]
            yield float(job["finished"] + job["started"] * memory["now"][0] / self.plan.times[-1])

    def work(
        self, first_run: int, paths: Array, endings: Array, log_room: int
    ) -> Iterator[tuple[Array, Mapping[str, Array]]]:
        """Yields the job and its memory after each slice of work, or once the log has `log_room` rows."""
        plan, job = self.plan, np.zeros((), JOB)
        memory = self._memory(log_room) | {"paths": paths, "endings": endings}
        fields = {
            **FLOW_TOLERANCES,
            **self.fields,
            **{name: array.ctypes.data for name, array in memory.items() if name in (JOB.names or ())},
            "kernel": plan.kernel,
            "key": plan.key(),
            "max_count": plan.max_count,
            "points": len(plan.times),
            "first_run": first_run,
            "runs": len(endings),
            "log_room": log_room,
            "species_stride": paths.strides[0] // paths.itemsize,
        }
        for name, value in fields.items():
            job[name] = value
        for _ in slices(lambda steps: _DRIVER(plan.driver)(job.ctypes.data, steps), 64):
            if job["failed"]:
                fault = int(job["fault"]), int(job["culprit"]), float(job["fault_value"])
                raise RunFailure(first_run + int(job["finished"]), memory["now"][: job["slots"]], *fault)
            yield job, memory
            if job["finished"] == job["runs"]:
                return

    def _memory(self, log_room: int) -> dict[str, Array]:
        plan, size, schedule = self.plan, self.fields, sorted(self.schedule)
        tables = {
            **self.tables,
            "constants": plan.constants,
            "initial": np.append(0.0, plan.initial),
            "grid": plan.times,
            "schedule_times": [moment for moment, _ in schedule],
            "schedule_events": [event for _, event in schedule],
        }
        # One step adds a row to the log for each event that it sets off.
        log_rows = log_room and log_room + 2 * LONGEST_CASCADE + len(schedule)
        return {
            **{
                name: np.asarray(t, np.float64 if name in FLOAT_TABLES else np.int64)
                for name, t in tables.items()
            },
            **{name: np.zeros(size["slots"]) for name in FRAMES},
            **{name: np.zeros(size["reactions"]) for name in PER_REACTION},
            **{name: np.zeros(size["flows"]) for name in PER_FLOW},
            "bounds": np.zeros(1 + 2 * size["reactions"]),
            "results": np.zeros(max(size["conditions"], len(self.tables["targets"]))),
            "holding": np.zeros(size["conditions"]),
            "waiting": np.empty(LONGEST_CASCADE + size["conditions"]),
            "log": np.empty((log_rows, LOG_HEAD + size["slots"])),
        }
