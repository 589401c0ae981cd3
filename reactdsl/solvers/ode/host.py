"""The memory of the mean field's solver, and the calls of its driver."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from reactdsl.backends.arrays import run_on_arrays
from reactdsl.backends.native import Code
from reactdsl.expressions.evaluation import evaluate, to_float
from reactdsl.expressions.nodes import Node, as_node
from reactdsl.expressions.tree import Expr, names_in
from reactdsl.ir.derivatives import jacobian
from reactdsl.ir.program import Constants, program_of
from reactdsl.solvers import endings
from reactdsl.solvers.events.tables import EventTables
from reactdsl.solvers.host import Array, Batch, address_of, aligned, drive_in_slices, set_fields
from reactdsl.solvers.ode import layout
from reactdsl.solvers.ode.pattern import Pattern, lu_pattern
from reactdsl.solvers.ode.system import System
from reactdsl.solvers.ode.tape import Tape, tape_of
from reactdsl.solvers.ode.tolerances import ATOL, absolute_tolerances

_FOLDER = "reactdsl.solvers.ode"
_DRIVER = Code(f"{_FOLDER}.driver", "drive")
# Each is compiled only once a model needs it.
_SERVERS = {name: Code(f"{_FOLDER}.{name}", "serve") for name in ("blocks", "crossings", "interruptions")}


@cache
def _kernel(module: str, name: str, width: int) -> Code:
    return Code(f"{_FOLDER}.{module}", f"{name}_kernel", (width,))


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian's tape, and the register of each entry of the factors and of each derivative in time."""

    tape: Tape
    pattern: Pattern
    entries: Array
    time_entries: Array
    # What a stiff step costs, in explicit ones.
    cost_ratio: float


@dataclass(frozen=True)
class Equations:
    """A system as data for the driver. Arrays are by component."""

    system: System
    # The system's frame, then the settings, the levels of the switches and a box.
    frame: Sequence[Node]
    constants: Sequence[Expr]
    events: EventTables
    # From the time, the components and the `sources`, to the derivatives and the lowest doubtful rate.
    tape: Tape
    tape_inputs: Sequence[Node]
    slopes: Sequence[Node]
    # The fields of a `RUN` that describe the model.
    fields: Mapping[str, Any]
    partners: Array
    slacks: Array
    # The components that can be used up, and those whose tolerance is in the frame.
    depletable: Array
    own_tolerances: Array
    # The columns of a batch's `setups` that hold sizes other than the components' own.
    size_columns: Array

    @cached_property
    def blank_run(self) -> Array:
        run = np.zeros(1, layout.RUN)
        set_fields(run, {**self.fields, "index": layout.IDLE})
        system = self.system
        is_interrupted = bool(system.smoother.switches or system.events or system.stops)
        is_watched = bool(system.smoother.watched or system.doubtful_rates)
        servers = {
            "blocks": is_interrupted or is_watched,
            "crossings": is_watched,
            "interruptions": is_interrupted,
        }
        set_fields(run, {name: _SERVERS[name].address for name, is_needed in servers.items() if is_needed})
        return run

    @cached_property
    def blank_switches(self) -> Array:
        switches = np.zeros(len(self.system.smoother.switches), layout.SWITCH)
        switches["kind"] = [switch.kind for switch in self.system.smoother.switches]
        return switches

    @cached_property
    def linearisation(self) -> Linearisation:
        """Made only when a run turns stiff."""
        size, zero = len(self.slopes), as_node(0)
        rows = jacobian(self.slopes, [*self.tape_inputs[1 : 1 + size], self.tape_inputs[0]])
        in_time = [row.pop(size, zero) for row in rows]
        tape = tape_of(self.tape_inputs, [zero, *in_time, *(entry for row in rows for entry in row.values())])
        pattern = lu_pattern(rows)
        # The factors' entries are sorted by row and then column. Those that fill in start at 0.
        keys = np.repeat(np.arange(size), np.diff(pattern.row_starts)) * size + pattern.columns
        wanted = np.repeat(pattern.positions, list(map(len, rows))) * size
        wanted += pattern.positions[[column for row in rows for column in row]]
        entries = np.full(len(keys), tape.outputs[0])
        entries[np.searchsorted(keys, wanted)] = tape.outputs[1 + size :]
        stage = len(self.tape.instructions) + 8 * size + 20
        stiff = 9 * (stage + len(keys)) + len(tape.instructions) + pattern.multiplications / 2
        return Linearisation(tape, pattern, entries, tape.outputs[1 : 1 + size], stiff / (7 * stage))


@dataclass(frozen=True)
class MeanFieldHost:
    equations: Equations
    width: int
    mixes_values = True

    def compile(self) -> tuple[int, int, int, Array]:
        kernels = _kernel("steps", "explicit", self.width), _kernel("kernels", "interpreter", self.width)
        return _DRIVER.address, kernels[0].address, kernels[1].address, self.equations.blank_run

    def fill(self, batch: Batch) -> Iterator[float]:
        equations, width, tape = self.equations, self.width, self.equations.tape
        driver, explicit, interpreter, blank_run = self.compile()
        setups, atols = self._setups(batch)
        runs, job, stepper = (
            blank_run.repeat(width),
            np.zeros((), layout.JOB),
            np.zeros((), layout.STEPPER),
        )
        memory = equations.events.attach(runs, replace(batch, setups=setups))
        size, rtol, atol = len(equations.slopes), batch.limits["rtol"][0], batch.limits["atol"].max()
        own = {
            "work": aligned(size * layout.ROWS, width),
            "controls": aligned(layout.CONTROL_ROWS, width),
            "tape": tape.registers(width),
            "switches": np.tile(equations.blank_switches, (width, 1)).T,
            "curves": np.empty((width, 5 * equations.fields["watched_count"])).T,
        }
        for name, array in (own | {"address": runs}).items():
            runs[name] = address_of(array) + array.strides[-1] * np.arange(width)
        # A loose `atol` that was asked for holds for every component.
        slacks = equations.slacks if atol <= ATOL else np.full(size, math.inf)
        shared = {"width": width, "grid": batch.times, "points": len(batch.times), "paths": batch.paths}
        shared |= {"path_stride": batch.paths.strides[0] // batch.paths.itemsize, "endings": batch.endings}
        set_fields(runs, shared | {"atols": atols, "first_slacks": slacks, "rtol": rtol})
        words = {
            "size": size,
            "work": own["work"],
            "controls": own["controls"],
            "partners": equations.partners,
        }
        words |= {"interpreter": interpreter, "inputs": tape.inputs, "registers": own["tape"]}
        words |= {"segments": tape.segments, "instructions": tape.instructions, "outputs": tape.outputs}
        set_fields(stepper, words)
        set_fields(
            job,
            {"lanes": runs, "width": width, "runs": len(setups), "stepper": stepper, "explicit": explicit},
        )

        for _ in drive_in_slices(driver, job, 1 + 2**20 // (width * (len(tape.instructions) + 100))):
            if job["failed"]:
                lane = int(np.argmax(runs["code"] == endings.FAILED))
                raise self._failure(runs[lane], memory["registers"][lane])
            if job["needs_jacobian"]:
                memory |= self._equip_for_stiffness(job, stepper, runs)
            if time.monotonic() > batch.deadline:
                job["runs"] = job["started"]
            if job["finished"] == job["runs"]:
                yield int(job["finished"])
                return
            yield int(job["finished"]) + runs["time"][runs["index"] != layout.IDLE].sum() / batch.times[-1]

    def _setups(self, batch: Batch) -> tuple[Array, Array]:
        """The rows of a batch with the longer frame, and the absolute tolerances of each."""
        equations, given, limits = self.equations, len(self.equations.system.frame), batch.limits
        starts = batch.setups[:, equations.fields["moving"][equations.partners]]
        signed, others = equations.system.lowered.network.signed, batch.setups[:, equations.size_columns]
        atols = absolute_tolerances(limits["atol"], starts, others, signed, equations.depletable)
        setups = np.zeros((len(starts), len(equations.frame) + len(equations.constants)))
        setups[:, :given], setups[:, len(equations.frame) :] = (
            batch.setups[:, :given],
            batch.setups[:, given:],
        )
        for column, name in enumerate(("rtol", "atol", "max_count"), start=given):
            setups[:, column] = limits[name]
        setups[:, given + 3 : given + 3 + len(equations.own_tolerances)] = atols[:, equations.own_tolerances]
        return setups, np.ascontiguousarray(atols)

    def _equip_for_stiffness(self, job: Array, stepper: Array, runs: Array) -> dict[str, Array]:
        """Returns the new memory, which must be kept."""
        linear, width = self.equations.linearisation, self.width
        pattern = linear.pattern
        memory = {
            "jacobian_registers": linear.tape.registers(width),
            "factors": aligned(len(pattern.columns), width),
            "vector": aligned(len(pattern.positions), width),
        }
        fields = {name: _kernel("kernels", name, width).address for name in ("factorise", "solve")}
        tables = {
            "jacobian_segments": linear.tape.segments,
            "jacobian_instructions": linear.tape.instructions,
        }
        tables |= {"entries": linear.entries, "time_entries": linear.time_entries}
        set_fields(stepper, memory | fields | tables | vars(pattern))
        set_fields(job, {"stiff": _kernel("steps", "stiff", width).address, "needs_jacobian": 0})
        runs["cost_ratio"] = linear.cost_ratio
        return memory

    def _failure(self, run: Any, registers: Array) -> endings.RunFailure:
        system, failure = self.equations.system, self.equations.events.failure(run, registers)
        lowered = system.lowered
        failure.frame = failure.frame[: len(lowered.frame)]
        if failure.fault == endings.BAD_RATE:
            failure.fault, failure.culprit, failure.value = self._bad_derivative(registers)
        elif failure.fault == endings.BAD_ASSIGNMENT:
            is_own = self.equations.events.targets < len(lowered.frame)
            failure.fault = failure.fault if is_own[failure.culprit] else endings.NO_DERIVATIVE
            failure.culprit = int(is_own[: failure.culprit].sum())
        return failure

    def _bad_derivative(self, registers: Array) -> tuple[int, int, float]:
        """The fault, culprit and value behind a derivative that is not finite, or a negative rate."""
        equations, system = self.equations, self.equations.system
        known = dict(zip(equations.constants, registers[len(equations.frame) :], strict=False))
        species, constants = system.lowered.species, Constants()
        nodes = [*system.rates, *system.slopes[species : species + len(system.lowered.rate_equations)]]
        program = program_of(equations.frame, nodes, constants)
        # A rate that changes nothing may have constants that no tape reads.
        numbers = [
            known.get(c, np.float64(0) if names_in(c) else to_float(evaluate(c, {}))) for c in constants
        ]
        values = np.array(run_on_arrays(program, list(registers[: len(equations.frame)]), numbers), float)
        rates = values[: len(system.rates)]
        for position in np.flatnonzero(~np.isfinite(values)).tolist():
            if position < len(rates):
                return endings.BAD_RATE, position, float(values[position])
            return endings.BAD_RATE_EQUATION, position - len(rates), float(values[position])
        if system.doubtful_rates and rates.min() < 0:
            return endings.BAD_RATE, int(np.argmin(rates)), float(rates.min())
        if system.shift is not None:
            return endings.NO_DERIVATIVE, -1, math.nan
        # Each is finite, so their sum overflowed.
        return endings.BAD_RATE, int(np.argmax(np.abs(rates))), math.inf
