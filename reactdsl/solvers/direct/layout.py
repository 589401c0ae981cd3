"""The memory that the direct-method kernels share with Python.

A kernel advances every lane by a block of events and writes each state to a history, with no branches.
`history[step, row, lane]` has the time in row 0, then the counts, then (if the model has any) the stop
condition that held at the step before, counted from 1. A step that cannot be taken makes the time NaN, and a
stop makes it infinite. So a lane needs attention only when its time is not at or below its next output time.

A row of `setups` is one set of values: its limit on counts, its initial counts and, for a kernel whose lanes
have constants of their own, those.
"""

import numpy as np

# Two AVX-512 registers, or four of AVX2: enough independent work to hide each instruction's latency.
LANES = 16
# The events in a block, a power of two. Longer blocks leave the cache, and waste more when a run ends.
BLOCK_STEPS, SCALAR_BLOCK_STEPS = 32, 128

# Events that fire at one moment, beyond which they are taken to trigger each other for ever.
LONGEST_CASCADE = 10_000

# A continuous variable beyond this has exploded.
LARGEST_VALUE = 1e100

# How a run ended. From STOPPED on, the codes count the model's stop conditions.
REACHED_END, EXPLODED, FAILED, STOPPED = range(4)

JOB = np.dtype(
    [
        ("key", np.uint64, 4),
        ("first_run", np.int64),
        # The runs in all, and those of each set of values.
        ("runs", np.int64),
        ("runs_each", np.int64),
        ("started", np.int64),
        ("finished", np.int64),
        ("failed", np.int64),
        ("width", np.int64),
        ("steps", np.int64),
        ("rows", np.int64),
        ("species", np.int64),
        # How many constants each lane has of its own.
        ("constants", np.int64),
        ("points", np.int64),
        # The distance between one species' paths and the next one's, in floats.
        ("species_stride", np.int64),
        # The most that one event adds to a count.
        ("max_gain", np.float64),
    ]
)

IDLE = -1
LANE = np.dtype(
    [
        ("run", np.int64),
        # The set of values whose constants the lane holds.
        ("setup", np.int64),
        ("max_count", np.float64),
        ("events", np.int64),
        # No count can pass the limit before this many events.
        ("safe_events", np.int64),
        ("next_point", np.int64),
        ("next_time", np.float64),
    ]
)

ENDING = np.dtype([("code", np.int64), ("events", np.int64), ("time", np.float64)])
