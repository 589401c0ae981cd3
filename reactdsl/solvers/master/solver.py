"""The method `master`, and the other answers from the master equation: their checks and records."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from reactdsl.errors import ReactDSLWarning, SimulationError, UsageError, model_error
from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import Expr
from reactdsl.names import bookkeeping_name
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.solvers import faults
from reactdsl.solvers.counts import count_limit, warn_of_rounding, with_whole_counts
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.answer import Passage
from reactdsl.solvers.master.events import ImpossibleAssignmentError
from reactdsl.solvers.master.process import ImpossibleRateError, Process
from reactdsl.solvers.record import record_of
from reactdsl.solvers.settings import Settings, positive

if TYPE_CHECKING:
    import xarray as xr

_LOOSEST_TOLERANCE = 0.1
# Only a bound on truncation can go below rounding. An estimate from two solutions cannot.
_TIGHTEST_BOUND, _TIGHTEST_ESTIMATE = 1e-100, 1e-12
# Steps through time cost far more for each digit than a wider truncation does.
_DEFAULT_FOR_VARYING_RATES, _TIGHTEST_FOR_VARYING_RATES = 1e-7, 1e-11


def solve(values: Values, settings: Settings) -> "xr.Dataset":
    from reactdsl.solvers.master.results import transient_dataset
    from reactdsl.solvers.master.transient import evolve

    process = _process(values, (), settings.round_counts)
    bounded = not process.timed_reactions
    if bounded:
        atol = _tolerance("atol", settings.atol, _TIGHTEST_BOUND)
    else:
        atol = _tolerance("atol", settings.atol or _DEFAULT_FOR_VARYING_RATES, _TIGHTEST_FOR_VARYING_RATES)
    with _faults_explained(process):
        laws = evolve(process, settings.times, atol, limits.MOST_TRANSIENT_WORK)
        result = transient_dataset(process, laws, "summary" if settings.summarised else settings.keep)
    if settings.keep == "outcomes":
        result = result.squeeze(bookkeeping_name(result, "time"), drop=True)
    result.attrs |= _record(process, bounded, keep=settings.keep, until=float(settings.times[-1]), atol=atol)
    result.attrs["round_counts"] = int(settings.round_counts)
    return result


def solve_passage(
    values: Values,
    conditions: Sequence[Expr],
    times: Floats | None,
    rtol: float | None,
    notes: Mapping[str, str],
    round_counts: bool = False,
) -> Passage:
    """Passage to the first of the conditions, before the others. `notes` go into the record."""
    from reactdsl.solvers.master.passage import first_passage

    hint = "add 'stop reached when ...', and simulate --method master gives its probability over time"
    process = _timeless_process(values, conditions, round_counts, "a passage", hint)
    rtol = _tolerance("rtol", rtol, _TIGHTEST_ESTIMATE)
    curve, details = None, {"rtol": rtol, "round_counts": int(round_counts), **notes}
    with _faults_explained(process):
        outcome = first_passage(process, rtol)
        if times is not None:
            import xarray as xr

            from reactdsl.solvers.master.curve import passage_curve

            probabilities, errors, bounded = passage_curve(process, outcome, times, rtol)
            record = _record(process, bounded, keep="summary", until=float(times[-1]), **details)
            data = {"probability": ("time", probabilities), "error": ("time", errors)}
            curve = xr.Dataset(data, {"time": times}, record)
    if outcome.caveat:
        warnings.warn(outcome.caveat, ReactDSLWarning, stacklevel=3)
    possible = bool(outcome.probability)
    return Passage(
        probability=min(1.0, float(outcome.probability)),
        mean_time=float(outcome.mean_time) if possible else math.nan,
        log10_probability=min(0.0, outcome.probability.log10()),
        log10_mean_time=outcome.mean_time.log10() if possible else math.nan,
        error=outcome.error,
        curve=curve,
        attrs=_record(process, False, states=outcome.chain.size, **details),
    )


def solve_stationary(
    values: Values, absorbing: Sequence[Expr], rtol: float | None, round_counts: bool = False
) -> "xr.Dataset":
    from reactdsl.solvers.master.results import stationary_dataset
    from reactdsl.solvers.master.stationary import settled_law

    hint = "use simulate --method master"
    process = _timeless_process(values, absorbing, round_counts, "a stationary law", hint)
    rtol = _tolerance("rtol", rtol, _TIGHTEST_ESTIMATE)
    with _faults_explained(process):
        law = settled_law(process, rtol)
    result = stationary_dataset(process, law)
    kind = "quasi-stationary" if law.conditional else "stationary"
    result.attrs |= _record(process, False, keep="final", law=kind, rtol=rtol, round_counts=int(round_counts))
    return result


def _process(values: Values, conditions: Sequence[Expr], round_counts: bool) -> Process:
    values = with_whole_counts(values, round_counts)
    faults.check_constant_rates(values, values.network.constant_rates)
    count_limit(values, None)
    return Process(values, conditions, round_counts)


def _timeless_process(
    values: Values, conditions: Sequence[Expr], round_counts: bool, question: str, hint: str
) -> Process:
    process = _process(values, conditions, round_counts)
    warn_of_rounding(values)
    for record in [*(reaction for _, reaction in process.timed_reactions), *process.network.events]:
        raise model_error(f"{question} needs a model whose rules do not change with time", record.place, hint)
    return process


def _tolerance(name: str, given: float | None, tightest: float) -> float:
    tolerance = limits.DEFAULT_TOLERANCE if given is None else positive(name, given, _LOOSEST_TOLERANCE)
    if tolerance < tightest:
        raise UsageError(
            f"{name} must be at least {tightest:g} here, since rounding would hide a smaller error"
        )
    return tolerance


def _record(process: Process, bounded: bool, **details: Any) -> dict[str, Any]:
    return record_of(
        process.values, method="master", error_kind="bound" if bounded else "estimate", **details
    )


@contextlib.contextmanager
def _faults_explained(process: Process) -> Iterator[None]:
    """Faults of the model, in the words that every method uses."""
    names = process.network.state
    try:
        yield
    except ImpossibleRateError as fault:
        raise _bad_rate(process, fault.state, fault.time) from None
    except ImpossibleAssignmentError as fault:
        moment = faults.describe_moment(fault.time, dict(zip(names, fault.state, strict=True)))
        raise faults.bad_assignment(fault.event, fault.name, fault.value, moment) from None


def _bad_rate(process: Process, state: Floats, time: float | None) -> SimulationError:
    network, reactions = process.network, [reaction for _, reaction in process.reactions]
    rates = process.function([propensity(r, network.kinetics) for r in reactions])(state[None], time or 0.0)[
        :, 0
    ]
    culprit, rate = faults.worst_propensity(rates)
    return faults.bad_rate(
        reactions[culprit], "propensity", rate, time, dict(zip(network.state, state, strict=True))
    )
