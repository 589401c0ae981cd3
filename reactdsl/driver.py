"""From a network and settings to a result, by whichever method."""

import warnings
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from reactdsl.ensemble.checkpoint import Checkpoint
from reactdsl.ensemble.collectors import RunCollector, SummaryCollector
from reactdsl.ensemble.event_log import EventLog, record_events
from reactdsl.ensemble.job import Job
from reactdsl.ensemble.manifest import job_identity
from reactdsl.ensemble.run import run_job
from reactdsl.ensemble.simulator import Points
from reactdsl.ensemble.summary import Summary
from reactdsl.ensemble.sweep import Sweep, Variation
from reactdsl.errors import ReactDSLWarning, UsageError
from reactdsl.network.network import Network
from reactdsl.network.small_counts import small_count_note
from reactdsl.network.values import Values
from reactdsl.solvers.counts import warn_of_rounding
from reactdsl.solvers.direct.layout import EXPLODED
from reactdsl.solvers.record import record_of
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import KEEPS, Settings

if TYPE_CHECKING:
    import xarray as xr

    from reactdsl.ensemble.stochastic import Stochastic

_Made: TypeAlias = Runs | Summary | EventLog
# Warnings point at the line that called `Model.simulate`.
_CALLER = 4

# What each method can keep.
METHODS: Mapping[str, tuple[str, ...]] = {
    "ssa": KEEPS,
    "tau": ("paths", "summary", "final", "outcomes"),
    "langevin": ("paths", "summary", "final", "outcomes"),
    "ode": ("paths", "final"),
    "master": ("paths", "summary", "final", "outcomes"),
}
_WHY_NOT = {
    "summary": "gives one path, so there is nothing to summarise",
    "outcomes": "gives one path, so there is nothing to summarise; keep its final state",
    "events": "has no single events to keep",
}


@dataclass(frozen=True)
class Study:
    """What makes a simulation a large one."""

    sweep: Sweep
    checkpoint: Path | None
    executor: Any


def simulate(values: Values, settings: Settings, study: Study, network: Network) -> "xr.Dataset":
    """`values` are those of any one point of the sweep, and `network` is the model as it was given."""
    _check_combination(settings, study)
    if settings.keep in ("final", "outcomes", "events"):
        settings = replace(settings, times=settings.times[-1:])
    variation, sweep = Variation(values, study.sweep.targets), study.sweep
    if settings.round_counts and settings.method != "ode":
        _warn_of_rounding(variation, sweep)
    if settings.method == "master":
        _warn_of_unused_settings(settings, {"atol"})
        return _master(variation, sweep, settings)

    # The solver of ode is Python, to which threads add nothing.
    job = Job(
        variation, replace(settings, runs=1, threads=1) if settings.method == "ode" else settings, sweep.size
    )
    simulator = job.simulator
    # First, so that a result which would not fit is refused at once.
    collector = (SummaryCollector if settings.summarised else RunCollector)(job)
    points = _prepare(job, sweep)
    details = {"method": settings.method, "keep": settings.keep, "until": float(settings.times[-1])}
    details |= simulator.record(points)
    _warn_of_unused_settings(settings, details)
    made: _Made
    if settings.keep == "events":
        made = record_events(cast("Stochastic", simulator), settings)
    else:
        folder, checkpoint = study.checkpoint, None
        if folder:
            checkpoint = Checkpoint(folder, job, job_identity(network, sweep, settings.times) | details)
        made = run_job(job, points, collector, checkpoint, study.executor)
    _warn_of_explosions(made, details.get("max_count"))

    from reactdsl.ensemble import results

    if isinstance(made, Summary):
        result = results.summary_dataset(made, values.network, settings, sweep)
    elif isinstance(made, EventLog):
        result = results.events_dataset(made, simulator.values)
    else:
        result = results.runs_dataset(made, values.network, settings, sweep)
    result.attrs |= record_of(values, swept_away=variation.affected, **details)
    if settings.method == "ode" and (note := small_count_note(values)):
        result.attrs["note"] = note
    return result


def _check_combination(settings: Settings, study: Study) -> None:
    if settings.keep not in METHODS[settings.method]:
        raise UsageError(f"the method {settings.method} {_WHY_NOT[settings.keep]}")
    given = {"a checkpoint": study.checkpoint, "a scheduler": study.executor}
    needing_chunks = [feature for feature, value in given.items() if value is not None]
    if settings.keep == "events" and (needing_chunks or study.sweep.targets):
        feature = needing_chunks[0] if needing_chunks else "a sweep"
        raise UsageError(f"a log of events is for a few runs of one model, and cannot take {feature}")
    if settings.method == "master" and needing_chunks:
        raise UsageError(
            f"the method master has no runs to divide into chunks, so it cannot take {needing_chunks[0]}"
        )


def _master(variation: Variation, sweep: Sweep, settings: Settings) -> "xr.Dataset":
    from reactdsl.ensemble.master_sweep import sweep_master
    from reactdsl.solvers.master.solver import solve_master

    return (
        sweep_master(variation, sweep, settings) if sweep.targets else solve_master(variation.base, settings)
    )


def _prepare(job: Job, sweep: Sweep) -> Points:
    """Every point is checked before the first run, since the last may be hours away."""
    points, rows = sweep.points(), []
    for point in points:
        with job.variation.error_context(point):
            rows.append(job.simulator.prepare(point))
    return Points(points, np.array(rows))


def _warn_of_rounding(variation: Variation, sweep: Sweep) -> None:
    # Amounts that are no counts at all are an error, not a matter of rounding.
    variation.base.require_counts()
    for point in sweep.points():
        with variation.error_context(point):
            if warn_of_rounding(variation.at(point)):
                return


def _warn_of_unused_settings(settings: Settings, used: Container[str]) -> None:
    names = ("rtol", "atol", "epsilon", "dt", "kernel", "max_count")
    given = {name: getattr(settings, name) for name in names} | {"runs": settings.runs > 1}
    for name in [name for name, value in given.items() if value and name not in used]:
        warnings.warn(f"{name} has no effect on {settings.method} here", ReactDSLWarning, stacklevel=_CALLER)


def _warn_of_explosions(made: _Made, max_count: object) -> None:
    if isinstance(made, Summary):
        exploded, runs = int(made.ended[:, EXPLODED, -1].sum()), int(made.ended[..., -1].sum())
    else:
        codes = (made.final if isinstance(made, EventLog) else made).endings["code"]
        exploded, runs = int(np.count_nonzero(codes == EXPLODED)), len(codes)
    if exploded:
        subject = f"{exploded:,} of {runs:,} runs" if runs > 1 else "the run"
        limit = f"{max_count:g}" if max_count else "its limit"
        message = (
            f"{subject} ended with the status 'exploded': a count grew past {limit}, or without bound. "
            "Later values are missing (NaN). If such counts are intended, raise --max-count or max_count"
        )
        warnings.warn(message, ReactDSLWarning, stacklevel=_CALLER)
