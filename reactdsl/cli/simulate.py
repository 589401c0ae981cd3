"""The `simulate` command."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

import reactdsl
from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, load_model
from reactdsl.cli.results import Output, Plot, Show, check_destinations
from reactdsl.errors import check_known

if TYPE_CHECKING:
    import xarray as xr

_Sweep: TypeAlias = dict[str, str] | str | None

_MEAN_FIELD_POINTS = 501
# With more, the mean field could take longer than the runs.
_MOST_SPECIES_FOR_MEAN_FIELD = 300


def _count(text: str) -> int:
    """A whole number, which may be written 1e5."""
    try:
        number = float(text)
    except ValueError:
        number = 0.5
    if not number.is_integer():
        raise typer.BadParameter(f"{text!r} is not a whole number")
    return int(number)


def simulate(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    until: Annotated[
        float | None, typer.Option(metavar="T", help="The end time; default: the model's.")
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(metavar="N", parser=_count, help="Output times, with both ends; default 101."),
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="DT", help="The distance between output times.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", parser=_count, help="Independent runs.")] = 1,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Default: drawn, and reported.")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", help="Default: one for each core.")] = None,
    method: Annotated[
        str, typer.Option(metavar="M", help="ssa (exact), tau, langevin, ode or master.")
    ] = "ssa",
    summary: Annotated[bool, typer.Option("--summary", help="Keep only statistics at each time.")] = False,
    final: Annotated[bool, typer.Option("--final", help="Keep only each run's last state.")] = False,
    outcomes: Annotated[
        bool,
        typer.Option("--outcomes", help="Keep only statistics at the end: a row for each point of a sweep."),
    ] = False,
    events: Annotated[bool, typer.Option("--events", help="Keep every event of exact runs.")] = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="A grid's axis, repeatable: M=500,1000, M=lin:0:1:11 or M=log:10:1e4:4 "
            "(first, last, how many). Or a CSV file of points.",
        ),
    ] = None,
    checkpoint: Annotated[
        str | None, typer.Option(metavar="DIR", help="Keep finished runs here, and carry on from them.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster, as at tcp://127.0.0.1:8786.")
    ] = None,
    output: Output = None,
    plot: Plot = None,
    show: Show = None,
    mean_field: Annotated[bool, typer.Option(help="Draw the mean field beside the runs.")] = True,
    round_counts: Annotated[
        bool, typer.Option("--round", help="Round initial counts to whole numbers.")
    ] = False,
    max_count: Annotated[
        float | None, typer.Option(metavar="N", help="A run has exploded once a count passes this.")
    ] = None,
    rtol: Annotated[float | None, typer.Option(metavar="X", help="The relative tolerance of ode.")] = None,
    atol: Annotated[
        float | None, typer.Option(metavar="X", help="The absolute tolerance of ode or master.")
    ] = None,
    epsilon: Annotated[
        float | None, typer.Option(metavar="X", help="The accuracy of tau and langevin; default 0.03.")
    ] = None,
    dt: Annotated[float | None, typer.Option("--dt", metavar="DT", help="A fixed step for langevin.")] = None,
    kernel: Annotated[
        str | None, typer.Option(metavar="NAME", help="For ssa: lanes, scalar, stepping or rejection.")
    ] = None,
) -> None:
    """Simulate a model, and write a table or a plot.

    The table goes to standard output. With --plot alone there is none; add --output for both.
    """
    flags = {"summary": summary, "final": final, "outcomes": outcomes, "events": events}
    kept = [keep for keep, asked in flags.items() if asked]
    if len(kept) > 1:
        raise reactdsl.UsageError(f"give either --{kept[0]} or --{kept[1]}, not both")
    check_destinations(output, plot, show)
    swept = _sweep(sweep or [], assignments or [])
    loaded = load_model(model, assignments, kinetics, particles)
    if plot is not None:
        _check_plot(loaded, swept, kept[0] if kept else "paths", show or [])
    with _notes_on(checkpoint):
        result = loaded.simulate(
            until,
            points=points,
            step=step,
            runs=runs,
            seed=seed,
            threads=threads,
            method=method,
            keep=kept[0] if kept else "paths",
            round_counts=round_counts,
            max_count=max_count,
            rtol=rtol,
            atol=atol,
            epsilon=epsilon,
            dt=dt,
            kernel=kernel,
            sweep=swept,
            checkpoint=checkpoint,
            executor=scheduler,
        )
    stochastic = "seed" in result.attrs
    if stochastic and seed is None:
        print(f"to repeat this result, add --seed {result.attrs['seed']}", file=sys.stderr)
    if output is not None or plot is None or kept:
        reactdsl.save(result, output or "-")
    if plot is not None:
        wanted = mean_field and stochastic and _has_room_for_mean_field(loaded, result)
        beside = _mean_field(loaded, result, swept) if wanted else None
        reactdsl.plot(result, plot, show=show or None, mean_field=beside)


def _sweep(options: list[str], assignments: list[str]) -> _Sweep:
    """A grid, or the path of a table."""
    if any("=" not in option or os.path.isfile(option) for option in options):
        if len(options) > 1:
            raise reactdsl.UsageError("--sweep takes either one file of points, or NAME=VALUES for each name")
        if not os.path.lexists(options[0]):
            raise reactdsl.UsageError(
                f"--sweep takes NAME=VALUES, as in M=500,1000, or a file, and there is no file {options[0]!r}"
            )
        return options[0]
    grid: dict[str, str] = {}
    already_set = [assignment.partition("=")[0].strip() for assignment in assignments]
    for name, _, values in (option.partition("=") for option in options):
        if name.strip() in [*grid, *already_set]:
            raise reactdsl.UsageError(f"{name.strip()!r} is in --sweep, and again in --sweep or --set")
        grid[name.strip()] = values
    return grid or None


def _check_plot(model: "reactdsl.Model", sweep: _Sweep, keep: str, show: list[str]) -> None:
    """Refuse before the runs what `plot` would refuse after them."""
    for name in show:
        check_known("output", name, [*model.outputs, *(model.stops if sweep or keep == "summary" else ())])
    if keep == "outcomes" and not sweep:
        raise reactdsl.UsageError(
            "--outcomes without --sweep is one row of numbers; plot --summary or --final"
        )
    if isinstance(sweep, dict) and sum("," in values or ":" in values for values in sweep.values()) > 2:
        raise reactdsl.UsageError(
            "a plot shows a sweep over one or two names; save this one with --output FILE.nc, "
            "then draw its slices with 'reactdsl open FILE.nc --at NAME=VALUE --plot'"
        )


@contextlib.contextmanager
def _notes_on(checkpoint: str | None) -> Iterator[None]:
    if checkpoint is None:
        yield
        return
    log, handler = logging.getLogger("reactdsl"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    except KeyboardInterrupt:
        print(f"interrupted; the same command carries on from {checkpoint}", file=sys.stderr)
        raise
    finally:
        log.removeHandler(handler)


def _has_room_for_mean_field(model: "reactdsl.Model", result: "xr.Dataset") -> bool:
    swept = result.attrs.get("swept", "").split()
    if not swept:
        return result.attrs["keep"] != "final" and len(model.species) <= _MOST_SPECIES_FOR_MEAN_FIELD
    return len(swept) == 1 and result[swept[0]].size * len(model.species) <= _MOST_SPECIES_FOR_MEAN_FIELD


def _mean_field(model: "reactdsl.Model", result: "xr.Dataset", sweep: _Sweep) -> "xr.Dataset | None":
    """The runs are the result, so trouble with the mean field only leaves it out."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", reactdsl.ReactDSLWarning)
            points = 2 if sweep else _MEAN_FIELD_POINTS
            return model.simulate(result.attrs["until"], points=points, method="ode", sweep=sweep)
    except reactdsl.ReactDSLError as error:
        reason = str(error).splitlines()[0].partition("error: ")[2] or error
        warnings.warn(f"the plot leaves out the mean field: {reason}", reactdsl.ReactDSLWarning, stacklevel=1)
        return None
