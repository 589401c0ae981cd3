"""Timing contestants in turn, and printing what was measured as Markdown."""

import os
import platform
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import llvmlite.binding as llvm

# A process starts with its parent's peak of memory, so the parent has to be a small one.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Row:
    cells: Mapping[str, str]
    met: bool


def time_in_turn(contestants: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Seconds for each contestant in each round. Taking turns spreads a busy machine's moods over all."""
    seconds = defaultdict(list)
    for _ in range(rounds):
        for name, work in contestants.items():
            started = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - started)
    return seconds


def time_and_memory(command: Sequence[str]) -> tuple[float, float]:
    """The seconds that a process takes, and its peak memory in megabytes."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", _METER, *command], env=environment, stdout=subprocess.PIPE, check=True
    )
    seconds, peak = map(float, done.stdout.split()[-2:])
    # macOS counts in bytes, and Linux in kibibytes.
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def has_avx512() -> bool:
    return "+avx512f" in os.environ.get("NUMBA_CPU_FEATURES", llvm.get_host_cpu_features().flatten())


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("reactdsl", "numba", "rebop", "bngsim"))
    vectors = "with" if has_avx512() else "without"
    return f"{llvm.get_host_cpu_name()} {vectors} AVX-512, Python {platform.python_version()}, {packages}"


def print_table(rows: Iterable[Row]) -> bool:
    """Print each row as it comes, and return whether all met their targets."""
    all_met, columns = True, list[str]()
    for row in rows:
        is_first, columns = list(row.cells) != columns, list(row.cells)
        head = [[*columns, "Met"], ["---"] * (len(columns) + 1)] if is_first else []
        lines = [*head, [*row.cells.values(), "yes" if row.met else "NO"]]
        print("\n" * is_first + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
        all_met &= row.met
    return all_met
