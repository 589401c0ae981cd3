"""Runs and summaries as labelled xarray datasets."""

import json
from collections.abc import Container, Mapping
from functools import lru_cache

import numpy as np
import xarray as xr

from reactdsl.codegen.layout import REACHED_END
from reactdsl.codegen.stepping_layout import LOG_HEAD, RUN_ENDS
from reactdsl.network.expression import TIME, Symbol
from reactdsl.network.network import Network
from reactdsl.network.notation import equation_text
from reactdsl.network.values import Values
from reactdsl.simulation.event_log import EventLog
from reactdsl.simulation.runs import Runs, storage_order
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.summary import Summary

BOOKKEEPING = ("run", "time", "status", "stop_time", "n_events", "event", "cause")
_STATUSES = ("reached_end", "exploded", "failed")


def runs_dataset(runs: Runs, network: Network, settings: Settings, stochastic: bool) -> xr.Dataset:
    """Without `stochastic` there is one path, so no run dimension and no count of events."""
    names = {role: free_name(role, network.outputs) for role in BOOKKEEPING}
    per_run = (names["run"],) if stochastic else ()
    which = slice(None) if stochastic else 0
    final = settings.keep == "final"
    rows = dict(zip(storage_order(network), runs.paths, strict=True))
    data = {
        name: (per_run, rows[name][which, -1]) if final else ((*per_run, names["time"]), rows[name][which])
        for name in network.outputs
    }
    codes = runs.endings["code"]
    bookkeeping = {
        "status": np.array(statuses(network))[codes],
        "stop_time": np.where(codes == REACHED_END, np.nan, runs.endings["time"]),
        **({"n_events": runs.endings["events"].copy()} if stochastic else {}),
    }
    data |= {names[role]: (per_run, column[which]) for role, column in bookkeeping.items()}
    axes = [(names["run"], len(codes))] * stochastic + [(names["time"], settings.times.tobytes())] * (
        not final
    )
    coordinates = _coordinates(tuple(axes))
    return xr.Dataset(data, coordinates, _renaming(names))


@lru_cache(maxsize=2)
def _coordinates(axes: tuple[tuple[str, int | bytes], ...]) -> xr.Coordinates:
    """Each axis is a count or the bytes of its floats. Making indexes takes as long as a short run."""
    return xr.Coordinates(
        {name: np.arange(v) if isinstance(v, int) else np.frombuffer(v).copy() for name, v in axes}
    )


def summary_dataset(summary: Summary, network: Network, settings: Settings) -> xr.Dataset:
    rows = {name: row for row, name in enumerate(storage_order(network))}
    statistics = {"mean": summary.mean, "sd": summary.deviation}
    data = {
        f"{name}_{statistic}": ("time", table[rows[name]])
        for name in network.outputs
        for statistic, table in statistics.items()
    }
    return xr.Dataset(data, {"time": settings.times})


def events_dataset(log: EventLog, values: Values) -> xr.Dataset:
    """One row for each event, with the state after it. A run has a row for its start and its end too."""
    network = values.network
    names = {role: free_name(role, network.outputs) for role in BOOKKEEPING}
    runs, causes = log.rows[:, :LOG_HEAD].T.astype(np.int64)
    scope = dict(zip([TIME.name, *network.state], log.rows[:, LOG_HEAD:].T, strict=True))
    outputs = values.function_of_state(map(Symbol, network.outputs))(scope)
    labels = [r.name or equation_text(r) for r in network.reactions]
    labels += [
        f"{'at' if event.timed else 'when'} {position}"
        for position, event in enumerate(network.events, start=1)
    ]
    causes[causes == RUN_ENDS] = len(labels) + log.final.endings["code"]
    texts = np.array([*labels, *statuses(network), "start"], dtype=object)
    columns = {names["run"]: runs, names["time"]: scope[TIME.name], names["cause"]: texts[causes]}
    columns |= {
        name: np.broadcast_to(value, len(runs)).copy()
        for name, value in zip(network.outputs, outputs, strict=True)
    }
    return xr.Dataset(
        {name: (names["event"], column) for name, column in columns.items()}, attrs=_renaming(names)
    )


def statuses(network: Network) -> list[str]:
    labels = [stop.label for stop in network.stops]
    return [*(free_name(status, labels) for status in _STATUSES), *labels]


def bookkeeping_name(result: xr.Dataset, role: str) -> str:
    """What one of `BOOKKEEPING` is called in this result."""
    return str(json.loads(result.attrs.get("renamed", "{}")).get(role, role))


def free_name(name: str, taken: Container[str]) -> str:
    """The model keeps its own names; ours give way."""
    while name in taken:
        name += "_"
    return name


def _renaming(names: Mapping[str, str]) -> dict[str, str]:
    renamed = {role: name for role, name in names.items() if name != role}
    return {"renamed": json.dumps(renamed)} if renamed else {}
