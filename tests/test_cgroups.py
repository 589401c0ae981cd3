"""The limits of a container or a batch job, read from a copy of the files that Linux shows."""

import math
import os

import pytest

from reactdsl import cgroups, threads

FILES = {
    "jobs/7/step/memory.max": "max\n",
    "jobs/7/step/cpu.max": "max 100000\n",
    "jobs/7/memory.max": "4000\n",
    "jobs/7/cpu.max": "250000 100000\n",
    "jobs/8/memory.max": "1\n",
    "jobs/8/cpu.max": "10000 50000\n",
    "memory/old/memory.limit_in_bytes": "3000\n",
    "cpu/old/cpu.cfs_quota_us": "-1\n",
    "cpu/old/cpu.cfs_period_us": "100000\n",
    "cpu/cpu.cfs_quota_us": "400000\n",
    "cpu/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize(
    ("membership", "memory", "cores"),
    [
        ("0::/jobs/7/step\n", 4000, 3),
        ("0::/jobs/8\n", 1, 1),
        ("0::/\n", math.inf, 64),
        ("3:cpuset:/jobs/8\n4:cpu,cpuacct:/old\n5:memory:/old\n", 3000, 4),
        # A container sees its own group at the root, under the name that it has outside.
        ("4:cpu,cpuacct:/docker/0a1b\n", math.inf, 4),
        (None, math.inf, 64),
    ],
)
def test_the_tightest_group_counts(tmp_path, monkeypatch, membership, memory, cores):
    for name, text in (FILES | ({"own": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(threads, "_cpu_quota", threads._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (cgroups.memory_limit(), threads.available_cores()) == (memory, cores)
