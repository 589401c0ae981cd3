"""Timing contestants in turn, and printing what was measured as Markdown."""

import os
import platform
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version

import llvmlite.binding as llvm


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


def has_avx512() -> bool:
    return "+avx512f" in os.environ.get("NUMBA_CPU_FEATURES", llvm.get_host_cpu_features().flatten())


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("reactdsl", "numba", "rebop", "bngsim"))
    vectors = "with" if has_avx512() else "without"
    return f"{llvm.get_host_cpu_name()} {vectors} AVX-512, Python {platform.python_version()}, {packages}"


def print_table(rows: list[Row]) -> None:
    lines = [[*rows[0].cells, "Met"], ["---"] * (len(rows[0].cells) + 1)]
    lines += [[*row.cells.values(), "yes" if row.met else "NO"] for row in rows]
    print("\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
