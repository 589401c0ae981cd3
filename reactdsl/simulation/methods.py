"""From a network and settings to a result, by whichever method."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from reactdsl.codegen.layout import EXPLODED
from reactdsl.errors import ReactDSLWarning, UsageError
from reactdsl.network.values import Values
from reactdsl.simulation.counts import with_whole_counts
from reactdsl.simulation.event_log import EventLog, record_events
from reactdsl.simulation.refusals import check_method_fits
from reactdsl.simulation.runs import Observer, Runs, allocate_runs
from reactdsl.simulation.settings import KEEPS, Settings
from reactdsl.simulation.summary import Summary
from reactdsl.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_Made: TypeAlias = Runs | Summary | EventLog
# Warnings point at the line that called `Model.simulate`.
_CALLER = 4

# What each method can keep.
METHODS: Mapping[str, tuple[str, ...]] = {
    "ssa": KEEPS,
    "tau": ("paths", "summary", "final"),
    "langevin": ("paths", "summary", "final"),
    "ode": ("paths", "final"),
    "master": ("paths", "summary", "final"),
}
_WHY_NOT = {
    "summary": "gives one path, so there is nothing to summarise",
    "events": "has no single events to keep",
}


def simulate(values: Values, settings: Settings) -> "xr.Dataset":
    if settings.keep not in METHODS[settings.method]:
        raise UsageError(f"the method {settings.method} {_WHY_NOT[settings.keep]}")
    if settings.method == "master":
        from reactdsl.simulation.master import solve_master

        return solve_master(values, settings)
    record = {"method": settings.method, "keep": settings.keep, "until": float(settings.times[-1])}
    if settings.keep in ("final", "events"):
        settings = replace(settings, times=settings.times[-1:])
    made, details = (_mean_field if settings.method == "ode" else _stochastic)(values, settings)
    _warn_of_unused_settings(settings, details)
    _warn_of_explosions(made, details["max_count"])

    from reactdsl.simulation import results

    if isinstance(made, Summary):
        result = results.summary_dataset(made, values.network, settings)
    elif isinstance(made, EventLog):
        result = results.events_dataset(made, values)
    else:
        result = results.runs_dataset(made, values.network, settings, stochastic="seed" in details)
    result.attrs |= {
        "name": values.network.name,
        "species": " ".join(species.name for species in values.network.species),
        "kinetics": values.network.kinetics,
        "values": json.dumps(values.settable(), ensure_ascii=False),
        **record,
        **details,
        "version": __version__,
    }
    return result


def _stochastic(values: Values, settings: Settings) -> tuple[_Made, dict[str, Any]]:
    from reactdsl.simulation.ensemble import Ensemble
    from reactdsl.simulation.stochastic import Simulator

    check_method_fits(values.network, settings.method)
    values = with_whole_counts(values, settings.round_counts)
    simulator = Simulator(values, settings)
    details = {
        "seed": settings.seed,
        "runs": settings.runs,
        "approximate": int(settings.method != "ssa"),
        **simulator.record,
        "round_counts": int(settings.round_counts),
    }
    if settings.keep == "events":
        return record_events(simulator, values, settings), details
    ensemble = Ensemble(simulator, values, settings)
    return ensemble.summary() if settings.keep == "summary" else ensemble.all_runs(), details


def _mean_field(values: Values, settings: Settings) -> tuple[_Made, dict[str, Any]]:
    from reactdsl.simulation.ode import MeanFieldSolver

    runs = allocate_runs(values.network, 1, len(settings.times))
    solver = MeanFieldSolver(values, settings)
    solver.fill(runs)
    Observer(values, settings.times, settings.keep == "final").complete(runs)
    return runs, {"rtol": solver.rtol, "atol": solver.atol, "max_count": solver.max_count}


def _warn_of_unused_settings(settings: Settings, used: Mapping[str, Any]) -> None:
    given = {name: getattr(settings, name) for name in ("rtol", "atol", "epsilon", "dt", "kernel")} | {
        "runs": settings.runs > 1
    }
    for name in [name for name, value in given.items() if value and name not in used]:
        warnings.warn(f"{name} has no effect on {settings.method} here", ReactDSLWarning, stacklevel=_CALLER)


def _warn_of_explosions(made: _Made, max_count: float) -> None:
    if isinstance(made, Summary):
        exploded, runs = made.exploded, made.runs
    else:
        codes = (made.final if isinstance(made, EventLog) else made).endings["code"]
        exploded, runs = int(np.count_nonzero(codes == EXPLODED)), len(codes)
    if exploded:
        subject = f"{exploded:,} of {runs:,} runs" if runs > 1 else "the run"
        message = (
            f"{subject} ended with the status 'exploded': a count grew past {max_count:g}, or without bound. "
            "Later values are missing (NaN). If such counts are intended, raise --max-count or max_count"
        )
        warnings.warn(message, ReactDSLWarning, stacklevel=_CALLER)
