"""The host of the rejection kernel."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reactdsl.solvers.host import LANES, Array, Batch, aligned
from reactdsl.solvers.rejection.layout import BATCH, BIN, BIN_OFFSET, BINS, TABLES, WINDOW
from reactdsl.solvers.stepping.host import SteppingHost

# A group moves down only well into the bin below, so that a count that wavers does not move it each time.
_HYSTERESIS = 0.9


@dataclass(frozen=True)
class RejectionHost(SteppingHost):
    records: Mapping[str, Array]
    # The position among the plan's constants of each entry's rate, and of each register's first value.
    entry_constants: Array
    register_constants: Array

    def _memory(self, batch: Batch, log_room: int) -> dict[str, Array]:
        constants, slots, groups = (
            batch.setups[0, self.fields["slots"] :],
            self.fields["slots"],
            len(self.records["groups"]),
        )
        own = {name: array.copy() for name, array in self.records.items()}
        own["entries"]["rate"] = constants[self.entry_constants]
        own["bins"] = np.zeros(BINS, BIN)
        own["bins"]["size"] = 2.0 ** ((np.arange(BINS) - BIN_OFFSET) // 2) * np.resize([1.0, 1.5], BINS)
        own["bins"]["floor"][2:] = _HYSTERESIS * own["bins"]["size"][1:-1]
        own["sums"] = aligned(WINDOW)
        own["bins"]["inverse"] = 1 / own["bins"]["size"]
        # Only the parts that are used ever take up memory.
        own["members"] = np.empty(BINS * groups, np.uint32)
        own |= {
            name: np.zeros(rows * LANES)
            for name, rows in (("streams", 4), ("waits", BATCH), ("choices", BATCH))
        }
        tables = np.zeros((), TABLES)
        for name, array in own.items():
            tables[name] = array.ctypes.data
        tables["group_count"], tables["block_count"] = groups, len(own["blocks"])
        registers = constants[self.register_constants]
        registers[slots] = 1.0
        frames = {"now": registers, "least": registers[slots + 1 :], "most": registers[2 * slots + 1 :]}
        held = {f"held {name}": array for name, array in own.items()}
        return super()._memory(batch, log_room) | frames | {"tables": tables} | held
