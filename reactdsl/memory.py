"""How much memory this process may use."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache

from reactdsl.cgroups import memory_limit
from reactdsl.errors import UsageError

# The rest is for the interpreter, the work in hand, and other programs.
_FRACTION_FOR_RESULT = 0.8


def check_room(needed: float, advice: str) -> None:
    """Refuse a result that would not fit, with its size."""
    if needed > _FRACTION_FOR_RESULT * usable_memory():
        raise _refusal(needed, advice)


@contextlib.contextmanager
def room_for(needed: float, advice: str) -> Iterator[None]:
    """Like `check_room`, and also refuse if the block then fails to allocate its arrays."""
    check_room(needed, advice)
    try:
        yield
    except (MemoryError, ValueError):
        raise _refusal(needed, advice) from None


def _refusal(needed: float, advice: str) -> UsageError:
    return UsageError(
        f"the result would need {needed / 1e9:,.1f} GB, more than this machine can spare; {advice}"
    )


@cache
def usable_memory() -> float:
    """The machine's bytes, or fewer where a container or a batch job sets a limit. Infinite if unknown."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), memory_limit())
    return memory_limit()
