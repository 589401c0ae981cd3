"""The memory that the stepping drivers share with Python.

These drivers take one run at a time, step by step, and serve what the lanes cannot: events, rates that depend
on time, continuous variables, and the approximate methods. A *frame* is the time followed by the state.
"""

import numpy as np

# What a model's kernel can be asked for: kernel(which, frame, upper_frame, constants, results).
RATES, FLOWS, CONDITIONS, ASSIGNMENTS, BOUNDS = range(5)

RUNNING = -1
# Why what a method has worked out from the state no longer holds.
NEW_RUN, EVENT_FIRED = 1, 2
# Why a run failed. `culprit` is then a reaction, a flowing variable, an assignment or an event.
BAD_RATE, BAD_FLOW, BAD_ASSIGNMENT, ENDLESS_EVENTS, STALLED, UNDECIDED = range(6)

# A row of the log is the run, the cause, then a frame. Reactions are causes from 0, and events follow them.
LOG_HEAD = 2
RUN_STARTS, RUN_ENDS = -1, -2

_SIZES = "species slots reactions flows stops conditions timed_events points"
_PROGRESS = "first_run runs finished failed species_stride log_rows log_room"
_RUN = "started code fault culprit next_point next_timed exact_steps_left stale effort idle_steps"
_FLAGS = "rates_move needs_box whole_counts round_counts"
_NUMBERS = "max_count rtol atol epsilon dt events fault_value milestone"
_STEP_SIZES = "window flow_start flow_length flow_guess"

# The addresses of arrays that describe the model: of floats, then of integers.
FLOAT_TABLES = ("constants", "initial", "grid", "schedule_times", "jump_changes", "orders", "is_count")
INTEGER_TABLES = (
    "jump_starts",
    "jump_slots",
    "flow_slots",
    "schedule_events",
    "triggered",
    "event_starts",
    "targets",
)
# The addresses of working space, by its length.
FRAMES = ("now", "trial", "low", "high", "gains", "losses", "spread")
PER_REACTION = ("rates", "later_rates", "critical_rates", "amounts", "owed")
PER_FLOW = ("first_value", "first_slope", "mean_slope", "last_slope", "slope_2", "slope_3")
_OTHER_MEMORY = ("kernel", "bounds", "results", "holding", "waiting", "paths", "endings", "log")
# For the rejection kernel: its tables, and the two ends of the intervals.
_REJECTION_MEMORY = ("tables", "least", "most")

JOB = np.dtype(
    [
        ("key", np.uint64, 4),
        ("stream", np.uint64, (4, 1)),
        ("blind", np.float64, 2),
        ("random", np.float64, (1, 1)),
        *((name, np.int64) for name in f"{_SIZES} {_PROGRESS} {_RUN} {_FLAGS}".split()),
        *((name, np.float64) for name in f"{_NUMBERS} {_STEP_SIZES}".split()),
        *(
            (name, np.int64)
            for name in FLOAT_TABLES
            + INTEGER_TABLES
            + FRAMES
            + PER_REACTION
            + PER_FLOW
            + _OTHER_MEMORY
            + _REJECTION_MEMORY
        ),
    ]
)
