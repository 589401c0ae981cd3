"""A model's stops and events as data. However many there are, nothing is compiled for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reactdsl.backends.bytecode import Bytecode, assemble
from reactdsl.expressions.nodes import Node
from reactdsl.ir.events import LONGEST_CASCADE, CountRule, assignments, firing_order
from reactdsl.ir.lowering import Lowered
from reactdsl.ir.program import Constants
from reactdsl.solvers.endings import LOG_HEAD, RunFailure
from reactdsl.solvers.host import Array, Batch, address_of, record, set_fields

# The record of a run under way. A solver may add fields of its own to these.
RUN_FIELDS = record(
    # The model and the batch.
    "instructions block_starts outputs output_starts targets triggered "
    "species slots reactions stops conditions timed_events loaded "
    "setups setup_size max_counts schedule_times schedule_events queue assigned log log_room "
    # The run's own. `registers` start with its frame, and `holding` has 0 or 1 for each condition.
    "registers holding setup number code fault culprit next_timed fired log_rows",
    "max_count fault_value",
)


@dataclass(frozen=True)
class EventTables:
    # Block 0 gives the conditions. Block 1 + e gives a value and its validity for each assignment of event e.
    bytecode: Bytecode
    # The slot of each assignment, and the event of each condition that is no stop.
    targets: Array
    triggered: Array
    # The timed events, and the column of each one's time in a batch's `setups`.
    timed: Array
    time_columns: Array
    species: int
    slots: int
    reactions: int
    stops: int

    def attach(self, runs: Array, batch: Batch, log_room: int = 0) -> dict[str, Array]:
        """Fill in a vector of records with `RUN_FIELDS`. Returns their memory, which must be kept.

        With `log_room`, there must be one record, and the driver returns once its log has so many rows.
        """
        code, conditions = self.bytecode, self.stops + len(self.triggered)
        times = batch.setups[:, self.time_columns]
        order = firing_order(times)
        # One moment adds a row to the log for each event that fires in it.
        queue = LONGEST_CASCADE + 2 * conditions
        log_rows = log_room and 2 * log_room + queue + len(self.timed)
        memory = {
            "instructions": code.instructions,
            "block_starts": code.block_starts,
            "outputs": code.outputs,
            "output_starts": code.output_starts,
            "targets": self.targets,
            "triggered": self.triggered,
            "setups": batch.setups,
            "max_counts": np.ascontiguousarray(batch.limits["max_count"]),
            "schedule_times": np.ascontiguousarray(np.take_along_axis(times, order, 1)),
            "schedule_events": np.ascontiguousarray(self.timed[order]),
            "queue": np.empty(queue, np.int64),
            "assigned": np.empty(len(self.targets)),
            "log": np.empty((log_rows, LOG_HEAD + self.slots)),
        }
        sizes = {name: getattr(self, name) for name in ("species", "slots", "reactions", "stops")}
        sizes |= {
            "conditions": conditions,
            "timed_events": len(self.timed),
            "log_room": log_room,
            "setup": -1,
        }
        sizes |= {"loaded": self.slots + code.constants, "setup_size": batch.setups.shape[1]}
        set_fields(runs, memory | sizes)
        for name, size in (("registers", code.registers), ("holding", conditions)):
            memory[name] = np.zeros((len(runs), size))
            runs[name] = address_of(memory[name]) + 8 * size * np.arange(len(runs))
        return memory

    def failure(self, run: Any, registers: Array) -> RunFailure:
        """From the record of a run that failed, and its registers."""
        setup, number, fault, culprit = (int(run[name]) for name in ("setup", "number", "fault", "culprit"))
        return RunFailure(setup, number, registers[: self.slots], fault, culprit, float(run["fault_value"]))


def event_tables(
    lowered: Lowered, constants: Constants, counts: CountRule, more_blocks: Sequence[Sequence[Node]] = ()
) -> EventTables:
    """A solver's own blocks of bytecode follow those of the events."""
    events = [assignments(lowered, event, counts) for event in lowered.events]
    blocks = [[node for item in event for node in (item.value, item.is_valid)] for event in events]
    bytecode = assemble(lowered.frame, [lowered.conditions, *blocks, *more_blocks], constants)
    triggers = [
        (position, event.trigger.constant, event.timed) for position, event in enumerate(lowered.events)
    ]
    times = {position: constants.position(time) for position, time, timed in triggers if timed and time}
    return EventTables(
        bytecode,
        targets=np.array([item.slot for event in events for item in event], np.int64),
        triggered=np.array([position for position, _, timed in triggers if not timed], np.int64),
        timed=np.array(list(times), np.int64),
        time_columns=len(lowered.frame) + np.array(list(times.values()), np.int64),
        species=lowered.species,
        slots=len(lowered.frame),
        reactions=len(lowered.network.reactions),
        stops=len(lowered.stops),
    )
