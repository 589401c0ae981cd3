"""Distributions as labelled xarray datasets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from reactdsl.errors import UsageError, model_error
from reactdsl.expressions.evaluation import Floats
from reactdsl.names import Names
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.product import Distribution
from reactdsl.solvers.master.runtime.layout import ENDED
from reactdsl.solvers.master.transient import Snapshot

# The distinct counts of a species, and the probability of each.
_Marginal = tuple[Floats, Floats]
_ROUNDING_COUNTS = 1e-12


class _Builder:
    """A dataset in the making."""

    def __init__(self, process: Process, outputs: Sequence[str]) -> None:
        self.outputs = outputs
        self.evaluate = process.function(process.lowered.named(outputs))
        self.species = [species.name for species in process.network.species]
        self._names = Names(outputs)
        self._data: dict[str, Any] = {}
        self._coordinates: dict[str, Any] = {}

    def add(self, role: str, dimensions: Sequence[str], values: Any) -> None:
        self._data[self._names[role]] = [self._names[dimension] for dimension in dimensions], values

    def add_axis(self, role: str, values: Floats) -> None:
        self._coordinates[self._names[role]] = values

    def add_moments(self, dimensions: Sequence[str], moments: Floats) -> None:
        for position, name in enumerate(self.outputs):
            self.add(f"{name}_mean", dimensions, moments[..., 0, position])
            self.add(f"{name}_sd", dimensions, moments[..., 1, position])

    def add_marginals(self, dimensions: Sequence[str], marginals: list[list[_Marginal]]) -> None:
        for name, series in zip(self.species, zip(*marginals, strict=True), strict=True):
            counts = np.unique(np.concatenate([counts for counts, _ in series]))
            _check_room(len(series) * len(counts) * len(self.species))
            table = np.zeros((len(series), len(counts)))
            for row, (present, probabilities) in zip(table, series, strict=True):
                row[np.searchsorted(counts, present)] = probabilities
            self.add_axis(f"{name}_count", counts)
            self.add(f"{name}_marginal", [*dimensions, f"{name}_count"], table if dimensions else table[0])

    def add_joint(self, outputs: Floats, probabilities: Floats) -> None:
        order = np.lexsort(outputs[: len(self.species)][::-1])
        self.add("probability", ["state"], probabilities[order])
        for name, values in zip(self.outputs, outputs, strict=True):
            self._coordinates[name] = self._names["state"], values[order]

    def marginals(self, outputs: Floats, probabilities: Floats) -> list[_Marginal]:
        distinct = (np.unique(counts, return_inverse=True) for counts in outputs[: len(self.species)])
        return [(counts, np.asarray(np.bincount(which, probabilities), float)) for counts, which in distinct]

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(self._data, self._coordinates, self._names.record())


def transient_dataset(
    process: Process, snapshots: Iterable[Snapshot], keep: str, tolerance: float
) -> xr.Dataset:
    """With `keep="final"` there is one distribution, and no time dimension."""
    network = process.network
    clocked = [item for item in network.definitions if item.observed and network.uses_time(item.expression)]
    if clocked and network.stops:
        message = (
            f"'{clocked[0].name}' depends on time, and the master equation does not know when a run stopped"
        )
        raise model_error(message, clocked[0].place, "write 'let' for 'observe', or simulate runs instead")
    result = _Builder(process, network.outputs)
    times, moments, stopped, errors, marginals, cells = [], [], [], [], [], 0
    for now in snapshots:
        outputs = result.evaluate(now.states, now.time)
        times.append(now.time)
        moments.append(_moments(outputs, now.probabilities))
        stopped.append(np.bincount(now.kinds, now.probabilities, ENDED + len(network.stops))[ENDED:])
        # Rounding is relative, so it is left out where the tolerance asks for rare events.
        errors.append(now.error + now.rounding * (tolerance >= _ROUNDING_COUNTS))
        if keep != "summary":
            marginals.append(result.marginals(outputs, now.probabilities))
            cells += sum(2 * len(counts) + 50 for counts, _ in marginals[-1])
            _check_room(cells)
    over, which = ((), 0) if keep == "final" else (("time",), slice(None))
    if over:
        result.add_axis("time", np.array(times))
    result.add_moments(over, np.array(moments)[which])
    labels = np.array([stop.label for stop in network.stops])
    for label in dict.fromkeys(labels):
        result.add(f"{label}_probability", over, np.minimum(np.array(stopped) @ (labels == label), 1)[which])
    result.add("error", over, np.array(errors)[which])
    if keep != "summary":
        result.add_marginals(over, marginals)
        result.add_joint(outputs, now.probabilities)
    return result.dataset()


def stationary_dataset(process: Process, found: Distribution) -> xr.Dataset:
    network = process.network
    result = _Builder(process, [name for name in network.outputs if name not in network.time_dependent])
    outputs, probabilities = result.evaluate(found.states, 0.0), found.probabilities
    result.add_moments((), _moments(outputs, probabilities))
    result.add("decay_rate", (), float(found.decay_rate))
    result.add("log10_decay_rate", (), found.decay_rate.log10())
    result.add("error", (), found.error)
    result.add_marginals((), [result.marginals(outputs, probabilities)])
    result.add_joint(outputs, probabilities)
    return result.dataset()


def _moments(outputs: Floats, probabilities: Floats) -> Floats:
    """The means and deviations, given that the process is within the truncation."""
    weights = probabilities / probabilities.sum()
    with np.errstate(all="ignore"):
        # Measured from the likeliest state, an output that does not vary comes out exact.
        centre = np.nan_to_num(outputs[:, np.argmax(weights)], posinf=0, neginf=0)
        means = centre + (outputs - centre[:, None]) @ weights
        # A rare event is the other way round: from zero, nothing is subtracted.
        means = np.where(means < centre / 2, outputs @ weights, means)
        return np.array([means, np.sqrt((outputs - means[:, None]) ** 2 @ weights)])


def _check_room(cells: int) -> None:
    if 8 * cells > limits.spare_memory() / 2:
        raise UsageError(
            "the marginal distributions would need more memory than this machine can spare; "
            "keep only the summary (--summary, keep='summary'), or ask for fewer output times"
        )
