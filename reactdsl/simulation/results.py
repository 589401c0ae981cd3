"""Runs and summaries as labelled xarray datasets."""

import json
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import xarray as xr

from reactdsl.codegen.layout import REACHED_END
from reactdsl.network.network import Network
from reactdsl.simulation.runs import Runs, storage_order
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.summary import Summary

BOOKKEEPING = ("run", "time", "status", "stop_time", "n_events")
_STATUSES = ("reached_end", "exploded", "failed")


def runs_dataset(runs: Runs, network: Network, settings: Settings, stochastic: bool) -> xr.Dataset:
    """Without `stochastic` there is one path, so no run dimension and no count of events."""
    names = {role: _free_name(role, network.outputs) for role in BOOKKEEPING}
    per_run = (names["run"],) if stochastic else ()
    which = slice(None) if stochastic else 0
    final = settings.keep == "final"
    rows = dict(zip(storage_order(network), runs.paths, strict=True))
    data = {
        name: (per_run, rows[name][which, -1]) if final else ((*per_run, names["time"]), rows[name][which])
        for name in network.outputs
    }
    labels = [stop.label for stop in network.stops]
    statuses = np.array([*(_free_name(status, labels) for status in _STATUSES), *labels])
    codes = runs.endings["code"]
    bookkeeping = {
        "status": statuses[codes],
        "stop_time": np.where(codes == REACHED_END, np.nan, runs.endings["time"]),
        **({"n_events": runs.endings["events"].copy()} if stochastic else {}),
    }
    data |= {names[role]: (per_run, column[which]) for role, column in bookkeeping.items()}
    coordinates: dict[str, Any] = {names["run"]: np.arange(len(codes))} if stochastic else {}
    if not final:
        coordinates[names["time"]] = settings.times
    return xr.Dataset(data, coordinates, _renaming(names))


def summary_dataset(summary: Summary, network: Network, settings: Settings) -> xr.Dataset:
    rows = {name: row for row, name in enumerate(storage_order(network))}
    statistics = {"mean": summary.mean, "sd": summary.deviation}
    data = {
        f"{name}_{statistic}": ("time", table[rows[name]])
        for name in network.outputs
        for statistic, table in statistics.items()
    }
    return xr.Dataset(data, {"time": settings.times})


def bookkeeping_name(result: xr.Dataset, role: str) -> str:
    """What `time`, `run`, `status`, `stop_time` or `n_events` is called in this result."""
    return str(json.loads(result.attrs.get("renamed", "{}")).get(role, role))


def _free_name(name: str, taken: Container[str]) -> str:
    """The model keeps its own names; ours give way."""
    while name in taken:
        name += "_"
    return name


def _renaming(names: Mapping[str, str]) -> dict[str, str]:
    renamed = {role: name for role, name in names.items() if name != role}
    return {"renamed": json.dumps(renamed)} if renamed else {}
