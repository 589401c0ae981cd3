"""The limits that a container or a batch job sets, through Linux control groups of version 1 or 2."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes. Infinite if there is none."""
    limits = _group_settings("memory", ["memory.limit_in_bytes"], ["memory.max"])
    return min((limit for limit, *_ in limits), default=math.inf)


def cpu_limit() -> float:
    """In cores, which may be a fraction. Infinite if there is none."""
    limits = _group_settings("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return min((limit[0] / limit[1] for limit in limits if len(limit) == 2), default=math.inf)


def _group_settings(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for this process's group and each above it that sets a limit."""
    try:
        groups = [line.split(":", 2) for line in _MEMBERSHIP.read_text(errors="replace").splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        if controllers and controller not in controllers.split(","):
            continue
        root, names = (_MOUNT / controller, version_1) if controllers else (_MOUNT, version_2)
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            # A group without a limit says "max" or -1.
            with contextlib.suppress(OSError, ValueError):
                numbers = [int(word) for name in names for word in (root / level / name).read_text().split()]
                if min(numbers) > 0:
                    yield numbers
