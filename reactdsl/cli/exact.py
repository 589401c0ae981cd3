"""The commands `passage` and `stationary`."""

from typing import TYPE_CHECKING, Annotated

import typer

import reactdsl
from reactdsl.cli.answers import deliver, is_json, law_answer, passage_answer
from reactdsl.cli.options import (
    Assignments,
    Kinetics,
    ModelName,
    Particles,
    Plot,
    Points,
    RoundCounts,
    Show,
    check_output,
    check_plot,
    check_shown,
    load_model,
    output_option,
)
from reactdsl.errors import check_known
from reactdsl.files import RESULT_ENDINGS

if TYPE_CHECKING:
    import xarray as xr

_Format = Annotated[
    str, typer.Option("--format", metavar="NAME", show_default=False, help="text (default) or json.")
]
_Tolerance = Annotated[float | None, typer.Option(metavar="X", help="The error to aim for; default 1e-9.")]
_FORMATS = ("text", "json")
_ENDINGS = (*RESULT_ENDINGS, ".json")


def passage(
    model: ModelName,
    to: Annotated[str, typer.Option(metavar="COND", help="The condition to meet, such as 'X + Y == 0'.")],
    before: Annotated[
        str | None, typer.Option(metavar="COND", help="A condition that must not be met earlier.")
    ] = None,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    until: Annotated[
        float | None, typer.Option(metavar="T", help="Also find the probability by each time up to T.")
    ] = None,
    points: Points = None,
    form: _Format = "text",
    output: Annotated[
        str | None, output_option("The curve as .csv, .tsv, .nc or -; the answer as .json.")
    ] = None,
    plot: Plot = None,
    round_counts: RoundCounts = False,
    rtol: _Tolerance = None,
) -> None:
    """Find how likely a condition is to be met, and how soon.

    Both numbers are exact. The mean time is that of the runs which meet it.
    """
    check_known("format", form, _FORMATS)
    check_output(output, _ENDINGS)
    check_plot(plot)
    if until is None and (plot or (output and not is_json(output))):
        raise reactdsl.UsageError("a table and a plot show the curve over time, so they need --until")
    result = load_model(model, assignments, kinetics, particles).passage(
        to, before, until=until, points=points, rtol=rtol, round_counts=round_counts
    )
    deliver(passage_answer(result), form, output)
    if result.curve is not None:
        _write(result.curve, output, plot, None)


def stationary(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    given: Annotated[
        str | None, typer.Option(metavar="COND", help="Count only runs in which this has always held.")
    ] = None,
    form: _Format = "text",
    output: Annotated[
        str | None, output_option("The distribution as .csv, .tsv, .nc or -; its summary as .json.")
    ] = None,
    plot: Plot = None,
    show: Show = None,
    round_counts: RoundCounts = False,
    rtol: _Tolerance = None,
) -> None:
    """Find the distribution that a model settles to.

    It is the quasi-stationary one if the model can be absorbed.

    The distribution goes to standard output and its summary to standard error. With --output FILE, --plot or
    --format json, the summary takes its place.
    """
    check_known("format", form, _FORMATS)
    check_output(output, _ENDINGS)
    check_plot(plot, show)
    loaded = load_model(model, assignments, kinetics, particles)
    check_shown(show, loaded.outputs)
    distribution = loaded.stationary(given=given, rtol=rtol, round_counts=round_counts)
    if output is None and plot is None and form == "text":
        output = "-"
    deliver(law_answer(distribution, loaded.outputs), form, output)
    _write(distribution, output, plot, show)


def _write(result: "xr.Dataset", output: str | None, plot: str | None, show: list[str] | None) -> None:
    if output is not None and not is_json(output):
        reactdsl.save(result, output)
    if plot is not None:
        reactdsl.plot(result, plot, show=show or None)
