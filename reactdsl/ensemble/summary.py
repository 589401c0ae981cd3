"""Means, deviations and endings of runs, without keeping the runs.

Runs are merged along one fixed binary tree: run 0 with run 1, runs 0 and 1 with runs 2 and 3, and so on. This
is the pairwise algorithm of Chan, Golub and LeVeque (1983), which never subtracts two large sums. Rounding
errors grow with the logarithm of the runs, and no bit depends on how the work was divided or on its order.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.endings import REACHED_END
from reactdsl.solvers.runs import Runs

Counts: TypeAlias = NDArray[np.int64]
# After each output at each time, the quantities end with a run's duration and its number of events.
PER_RUN = 2


@dataclass(frozen=True)
class Branch:
    """A node of the merge tree: 2^k runs from a multiple of 2^k. The first axis is of sweep points."""

    first_run: int
    runs: int
    # For each quantity, its sum and the sum of its squared deviations from the mean.
    sums: Floats
    squares: Floats
    # For each status and output time, the runs that ended so since the time before.
    ended: Counts


class Summary(NamedTuple):
    """The statistics of all runs at some points. `ended` is cumulative over time."""

    mean: Floats
    deviation: Floats
    ended: Counts


def branches_of(runs: Runs, points: int, first_run: int, times: Floats, statuses: int) -> Iterator[Branch]:
    """Summarise the same consecutive runs at each of some points. Their paths are overwritten."""
    from reactdsl.ensemble.merging.host import merge_runs

    endings = runs.endings.reshape(points, -1)
    paths = runs.paths.reshape(len(runs.paths), *endings.shape, len(times))
    end_times = np.where(endings["code"] == REACHED_END, times[-1], endings["time"])
    per_run = np.stack([end_times, endings["events"]])[..., None]
    cells = (np.arange(points)[:, None] * statuses + endings["code"]) * len(times)
    cells += np.searchsorted(times[:-1], end_times)
    for start, size in _whole_branches(first_run, first_run + endings.shape[1]):
        part = slice(start - first_run, start - first_run + size)
        moments = zip(merge_runs(paths[:, :, part]), merge_runs(per_run[:, :, part]), strict=True)
        sums, squares = map(np.hstack, moments)
        ended = np.bincount(cells[:, part].ravel(), minlength=points * statuses * len(times))
        yield Branch(start, size, sums, squares, ended.reshape(points, statuses, len(times)))


def stacked(alike: Sequence[Branch]) -> Branch:
    """One branch from those of the same runs at consecutive points."""
    sums, squares, ended = zip(*((b.sums, b.squares, b.ended) for b in alike), strict=True)
    return Branch(alike[0].first_run, alike[0].runs, np.vstack(sums), np.vstack(squares), np.vstack(ended))


def _whole_branches(start: int, stop: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        size = 1 << (stop - start).bit_length() - 1
        size = min(size, start & -start or size)
        yield start, size
        start += size


def _joined(left: Branch, right: Branch) -> Branch:
    """Merge two siblings, with the same arithmetic as the compiled code uses within a chunk."""
    with np.errstate(all="ignore"):
        gap = left.sums - right.sums
        squares = gap * gap * (0.5 / left.runs) + (left.squares + right.squares)
        return Branch(
            left.first_run, 2 * left.runs, left.sums + right.sums, squares, left.ended + right.ended
        )


class Tree:
    """Branches for the same points, each joined to its sibling as soon as both are there."""

    def __init__(self, branches: Iterable[Branch] = ()) -> None:
        self._branches: dict[tuple[int, int], Branch] = {}
        self.runs = 0
        self.add(branches)

    def add(self, branches: Iterable[Branch]) -> None:
        for branch in branches:
            self.runs += branch.runs
            while other := self._branches.pop((branch.first_run ^ branch.runs, branch.runs), None):
                branch = (
                    _joined(other, branch) if other.first_run < branch.first_run else _joined(branch, other)
                )
            self._branches[branch.first_run, branch.runs] = branch

    def branches(self) -> list[Branch]:
        return [self._branches[key] for key in sorted(self._branches)]

    def summary(self) -> Summary:
        branches = self.branches()
        with np.errstate(all="ignore"):
            means = [branch.sums / branch.runs for branch in branches]
            # Measured from the first branch, large counts keep their digits and a constant has no deviation.
            gaps = [mean - means[0] for mean in means]
            shift = sum(gap * branch.runs for gap, branch in zip(gaps, branches, strict=True)) / self.runs
            squares = sum(
                b.squares + (gap - shift) ** 2 * b.runs for gap, b in zip(gaps, branches, strict=True)
            )
            # A sum of counts is exact, so their mean is rounded once.
            mean = np.where(squares == 0, means[0], sum(branch.sums for branch in branches) / self.runs)
            deviation = np.sqrt(np.divide(squares, self.runs - 1))
        return Summary(mean, deviation, np.cumsum(sum(branch.ended for branch in branches), axis=-1))
