"""How much memory this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from reactdsl.errors import UsageError

_GROUPS = Path("/sys/fs/cgroup")
# The rest is for the interpreter, the work in hand, and other programs.
_SHARE_FOR_RESULT = 0.8


def check_room(needed: float, advice: str) -> None:
    """Refuse a result that would not fit, with its size."""
    if needed > _SHARE_FOR_RESULT * usable_memory():
        raise _refusal(needed, advice)


@contextlib.contextmanager
def room_for(needed: float, advice: str) -> Iterator[None]:
    """`check_room` around the making of arrays, which may meet a limit that cannot be seen beforehand."""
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
    """In bytes: the machine's, or less where a container or a batch job sets a limit. Infinite if unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        limits += group_limits(Path("/proc/self/cgroup").read_text(), _GROUPS)
    return min(limits)


def group_limits(membership: str, root: Path) -> list[int]:
    """The limits of a process's Linux control groups, of version 1 or 2, and of the groups above them."""
    limits = []
    for line in membership.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            # A group without a limit says "max".
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / level / name).read_text()))
    return limits
