"""The tables of the rejection kernel.

Reactions are in *groups*, whose weight is the count of one shared reactant, the *pivot*, times a sum over the
group's *entries*. An entry is a rate constant times the count of a second reactant, the *partner*, and the
sum uses a cap on that count. So a new count moves the few groups that it is the pivot of, and others only if
it passes its cap. Each weight is rounded up to the size of a *bin*, which holds the group.

A reaction that does not fit (a rate that varies, a third reactant, a rate given whole) is a group of its own,
whose weight is an upper bound of its propensity while each count, and time, stays in an interval.
"""

import numpy as np

_INDEX, _REAL = np.uint32, np.float64


def _record(indices: str, reals: str = "") -> np.dtype[np.void]:
    return np.dtype(
        [*((name, _REAL) for name in reals.split()), *((name, _INDEX) for name in indices.split())],
        align=True,
    )


# Bins have the sizes 1, 1.5, 2, 3, 4, 6 and so on, from bin BIN_OFFSET up, and likewise down. Bin 0 stands
# for a weight of 0, and holds nothing. The top WINDOW bins are searched at once, on vector lanes.
BINS, BIN_OFFSET, WINDOW = 512, 256, 32
LARGEST_WEIGHT = 2.0 ** ((BINS - BIN_OFFSET) // 2 - 1)
# Random numbers are made this many times LANES at a time.
BATCH = 8

# `general` is 0, or 1 + the position in GENERAL. `slack` is how much of `total` only makes up for rounding.
GROUP = _record("pivot first_entry last_entry general bin position", "total ceiling floor slack")
# `less` is 1 where the partner is the pivot itself, and one individual is taken already.
ENTRY = _record("partner reaction group first_jump last_jump", "rate less")
# One for each slot of a frame, then one for a count that is always 1. A count above `alarm` needs more work.
# `first_use` to `last_use` are its entries as a partner; `first_block` to `last_block` bound what depends on
# it.
SLOT = _record(
    "first_group last_group first_use last_use first_general last_general "
    "first_block last_block watched waste left",
    "alarm cap width",
)
JUMP = _record("slot", "change")
# The registers of its rate, the blocks that compute them, and the slots that it depends on.
GENERAL = _record(
    "group value low high first_exact last_exact first_bound last_bound "
    "first_slot last_slot first_factor last_factor",
    "least",
)
# A reactant of a general reaction: `order` factors that fall by `fall` each, if there are `needed`.
FACTOR = _record("slot order", "fall needed")
INSTRUCTION = _record("operation result first second third")
BLOCK = _record("first last")
BIN = _record("count", "mass size inverse floor")
POSITION = _record("value")

# `lists` has every list of positions that the records point into.
RECORDS = {
    "groups": GROUP,
    "entries": ENTRY,
    "slots": SLOT,
    "jumps": JUMP,
    "generals": GENERAL,
    "factors": FACTOR,
    "instructions": INSTRUCTION,
    "blocks": BLOCK,
    "lists": POSITION,
}
TABLES = np.dtype(
    [
        *((name, np.int64) for name in (*RECORDS, "bins", "sums", "members", "streams", "waits", "choices")),
        *((name, np.int64) for name in ("group_count", "block_count", "top", "drawn", "moved", "unfinished")),
        ("total", _REAL),
        ("peak", _REAL),
    ]
)

# What an instruction can do, by position.
OPERATIONS = (
    *("+", "*", "/", "neg", "min", "max", "if", "<", "<=", "==", "!="),
    *("and", "or", "not", "^", "abs", "sqrt"),
    *("floor", "ceil", "mod", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "factorial"),
)
