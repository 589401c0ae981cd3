"""The `simulate` command."""

import sys
import warnings
from typing import TYPE_CHECKING, Annotated

import typer

import reactdsl
from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, load_model
from reactdsl.errors import check_known
from reactdsl.files import PLOT_ENDINGS, TABLE_ENDINGS, check_destination

if TYPE_CHECKING:
    import xarray as xr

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
    summary: Annotated[bool, typer.Option("--summary", help="Keep only the mean and deviation.")] = False,
    final: Annotated[bool, typer.Option("--final", help="Keep only each run's last state.")] = False,
    events: Annotated[bool, typer.Option("--events", help="Keep every event of exact runs.")] = False,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="The table: .csv, .tsv, or -.")
    ] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="A plot: .png, .svg or .pdf.")] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Plot only this output. Repeatable.")
    ] = None,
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
    kept = [keep for keep, asked in (("summary", summary), ("final", final), ("events", events)) if asked]
    if len(kept) > 1:
        raise reactdsl.UsageError(f"give either --{kept[0]} or --{kept[1]}, not both")
    if show and plot is None:
        raise reactdsl.UsageError("--show chooses what --plot draws, so it needs --plot")
    if output not in (None, "-"):
        check_destination(str(output), TABLE_ENDINGS)
    if plot is not None:
        check_destination(plot, PLOT_ENDINGS)
    loaded = load_model(model, assignments, kinetics, particles)
    for name in show or []:
        check_known("output", name, loaded.outputs)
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
    )
    stochastic = "seed" in result.attrs
    if stochastic and seed is None:
        print(f"to repeat this result, add --seed {result.attrs['seed']}", file=sys.stderr)
    if output is not None or plot is None or kept:
        reactdsl.save(result, output or "-")
    if plot is not None:
        wanted = (
            mean_field and stochastic and not final and len(loaded.species) <= _MOST_SPECIES_FOR_MEAN_FIELD
        )
        beside = _mean_field(loaded, result) if wanted else None
        reactdsl.plot(result, plot, show=show or None, mean_field=beside)


def _mean_field(model: "reactdsl.Model", result: "xr.Dataset") -> "xr.Dataset | None":
    """The runs are the result, so trouble with the mean field only leaves it out."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", reactdsl.ReactDSLWarning)
            return model.simulate(result.attrs["until"], points=_MEAN_FIELD_POINTS, method="ode")
    except reactdsl.ReactDSLError as error:
        reason = str(error).splitlines()[0].partition("error: ")[2] or error
        warnings.warn(f"the plot leaves out the mean field: {reason}", reactdsl.ReactDSLWarning, stacklevel=1)
        return None
