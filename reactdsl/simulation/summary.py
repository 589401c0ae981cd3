"""Means and deviations over runs, without keeping the runs."""

from dataclasses import dataclass

import numpy as np

from reactdsl.codegen.layout import EXPLODED
from reactdsl.network.evaluation import Floats
from reactdsl.simulation.runs import Runs


@dataclass(frozen=True)
class Summary:
    runs: int
    exploded: int
    # Both are indexed by output and time.
    mean: Floats
    squared_deviations: Floats

    @property
    def deviation(self) -> Floats:
        """The sample standard deviation, which one run does not define."""
        if self.runs == 1:
            return np.full_like(self.mean, np.nan)
        return np.sqrt(self.squared_deviations / (self.runs - 1))

    def merged(self, other: "Summary") -> "Summary":
        """The update of Chan, Golub and LeVeque, which never subtracts two large sums."""
        runs = self.runs + other.runs
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            between = gap * gap * (self.runs * other.runs / runs)
            mean = self.mean + gap * (other.runs / runs)
        squared_deviations = self.squared_deviations + other.squared_deviations + between
        return Summary(runs, self.exploded + other.exploded, mean, squared_deviations)


def summarise(runs: Runs) -> Summary:
    """The summary of some runs. Their paths are used as scratch space."""
    paths = runs.paths
    with np.errstate(all="ignore"):
        mean = paths.mean(axis=1)
        paths -= mean[:, None]
        paths *= paths
    return Summary(len(runs.endings), int(np.sum(runs.endings["code"] == EXPLODED)), mean, paths.sum(axis=1))
