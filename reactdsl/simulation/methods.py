"""From a network and settings to a result, by whichever method."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from reactdsl.codegen.layout import EXPLODED
from reactdsl.errors import ReactDSLWarning, UsageError, model_error
from reactdsl.network.expression import names_in
from reactdsl.network.network import Network
from reactdsl.network.values import Values
from reactdsl.simulation.counts import with_whole_counts
from reactdsl.simulation.ensemble import Ensemble
from reactdsl.simulation.runs import Observer, Runs, allocate_runs
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.summary import Summary
from reactdsl.version import __version__

if TYPE_CHECKING:
    import xarray as xr

# What a method made, and what it adds to the record of how.
_Outcome = tuple[Runs | Summary, dict[str, Any]]
# Warnings point at the line that called `Model.simulate`.
_CALLER = 4


def simulate(values: Values, settings: Settings) -> "xr.Dataset":
    record = {"method": settings.method, "keep": settings.keep, "until": float(settings.times[-1])}
    if settings.keep == "final":
        settings = replace(settings, times=settings.times[-1:])
    outcome, details = METHODS[settings.method](values, settings)
    _warn_of_explosions(outcome, details["max_count"])

    from reactdsl.simulation.results import runs_dataset, summary_dataset

    if isinstance(outcome, Summary):
        result = summary_dataset(outcome, values.network, settings)
    else:
        result = runs_dataset(outcome, values.network, settings, stochastic="seed" in details)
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


def _ssa(values: Values, settings: Settings) -> _Outcome:
    from reactdsl.simulation.ssa import DirectMethod

    if settings.rtol or settings.atol:
        warnings.warn("ssa is exact, so rtol and atol have no effect", ReactDSLWarning, stacklevel=_CALLER)
    _refuse_time_dependence(values.network)
    values = with_whole_counts(values, settings.round_counts)
    simulator = DirectMethod(values, settings)
    ensemble = Ensemble(simulator, values, settings)
    details = {
        "seed": settings.seed,
        "runs": settings.runs,
        "kernel": simulator.kernel_name,
        "max_count": simulator.max_count,
        "round_counts": int(settings.round_counts),
    }
    return ensemble.summary() if settings.keep == "summary" else ensemble.all_runs(), details


def _ode(values: Values, settings: Settings) -> _Outcome:
    from reactdsl.simulation.ode import MeanFieldSolver

    if settings.keep == "summary":
        raise UsageError("the method ode gives one path, so there is nothing to summarise")
    if settings.runs > 1:
        warnings.warn("ode gives one path, so runs has no effect", ReactDSLWarning, stacklevel=_CALLER)
    runs = allocate_runs(values.network, 1, len(settings.times))
    solver = MeanFieldSolver(values, settings)
    solver.fill(runs)
    Observer(values, settings.times, settings.keep == "final").complete(runs)
    return runs, {"rtol": solver.rtol, "atol": solver.atol, "max_count": solver.max_count}


METHODS: Mapping[str, Callable[[Values, Settings], _Outcome]] = {"ssa": _ssa, "ode": _ode}


def _refuse_time_dependence(network: Network) -> None:
    if network.events or network.continuous:
        raise model_error("ssa cannot simulate events or continuous variables")
    uses = [(reaction.rate, reaction.place) for reaction in network.reactions]
    for expression, place in [*uses, *((stop.condition, stop.place) for stop in network.stops)]:
        if not network.time_dependent.isdisjoint(names_in(expression)):
            hint = "'t' is time unless the model declares it"
            raise model_error(
                "rates and stop conditions that depend on time cannot be simulated", place, hint
            )


def _warn_of_explosions(outcome: Runs | Summary, max_count: float) -> None:
    if isinstance(outcome, Summary):
        exploded, runs = outcome.exploded, outcome.runs
    else:
        exploded, runs = int(np.sum(outcome.endings["code"] == EXPLODED)), len(outcome.endings)
    if exploded:
        subject = f"{exploded:,} of {runs:,} runs" if runs > 1 else "the run"
        message = (
            f"{subject} ended with the status 'exploded': a count grew past {max_count:g}, or without bound. "
            "Later values are missing (NaN). If such counts are intended, raise --max-count or max_count"
        )
        warnings.warn(message, ReactDSLWarning, stacklevel=_CALLER)
