"""The host of the stepping drivers."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reactdsl.backends.native import Code
from reactdsl.ir.events import LONGEST_CASCADE
from reactdsl.solvers.endings import RunFailure
from reactdsl.solvers.host import Array, Batch, drive_in_slices
from reactdsl.solvers.stepping.layout import FLOAT_TABLES, FRAMES, JOB, LOG_HEAD, PER_FLOW, PER_REACTION

FLOW_TOLERANCES = {"rtol": 1e-7, "atol": 1e-12}
_LOG_CELLS = 2**18


@dataclass(frozen=True)
class SteppingHost:
    driver: Code
    kernel: Code | None
    # Fields of the job that are numbers, and those that are the addresses of tables.
    fields: Mapping[str, Any]
    tables: Mapping[str, Sequence[float]]
    # The position of each timed event's time among the constants, and its own among all events.
    schedule: Sequence[tuple[int, int]]
    width = 1
    mixes_values = False

    def compile(self) -> tuple[int, int]:
        return self.driver.address, self.kernel.address if self.kernel else 0

    def fill(self, batch: Batch) -> Iterator[float]:
        for job, memory in self._work(batch, log_room=0):
            if time.monotonic() > batch.deadline:
                job["runs"] = job["finished"] + job["started"]
            yield float(job["finished"] + job["started"] * memory["now"][0] / batch.times[-1])

    def log(self, batch: Batch) -> Iterator[Array]:
        for job, memory in self._work(batch, 1 + _LOG_CELLS // self.fields["slots"]):
            yield memory["log"][: job["log_rows"]].copy()
            job["log_rows"] = 0

    def _work(self, batch: Batch, log_room: int) -> Iterator[tuple[Array, Mapping[str, Array]]]:
        job, (driver, kernel) = np.zeros((), JOB), self.compile()
        memory = self._memory(batch, log_room) | {"paths": batch.paths, "endings": batch.endings}
        fields = {
            **FLOW_TOLERANCES,
            **self.fields,
            **{name: array.ctypes.data for name, array in memory.items() if name in (JOB.names or ())},
            "kernel": kernel,
            "key": batch.key,
            "max_count": batch.limits["max_count"][0],
            "points": len(batch.times),
            "first_run": batch.first_run,
            "runs": len(batch.endings),
            "log_room": log_room,
            "species_stride": batch.paths.strides[0] // batch.paths.itemsize,
        }
        for name, value in fields.items():
            job[name] = value
        for _ in drive_in_slices(driver, job, 64):
            if job["failed"]:
                fault = int(job["fault"]), int(job["culprit"]), float(job["fault_value"])
                raise RunFailure(
                    0, batch.first_run + int(job["finished"]), memory["now"][: job["slots"]], *fault
                )
            yield job, memory
            if job["finished"] == job["runs"]:
                return

    def _memory(self, batch: Batch, log_room: int) -> dict[str, Array]:
        size = self.fields
        constants = batch.setups[0, size["slots"] :]
        schedule = sorted((constants[position], event) for position, event in self.schedule)
        tables = {
            **self.tables,
            "constants": constants,
            "initial": batch.setups[0, : size["slots"]],
            "grid": batch.times,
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
