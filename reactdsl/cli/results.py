"""Where a result goes, and the `open` command, which sends a saved one there."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

import reactdsl
from reactdsl.errors import check_known, listing
from reactdsl.files import PLOT_ENDINGS, RESULT_ENDINGS, check_destination

if TYPE_CHECKING:
    import xarray as xr

Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="FILE", help="A table (.csv, .tsv, or -), or netCDF (.nc)."),
]
Plot = Annotated[str | None, typer.Option(metavar="FILE", help="A plot: .png, .svg or .pdf.")]
Show = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Plot only this output or stop. Repeatable.")
]


def check_destinations(output: str | None, plot: str | None, show: list[str] | None) -> None:
    if show and plot is None:
        raise reactdsl.UsageError("--show chooses what --plot draws, so it needs --plot")
    if output is not None and output != "-":
        check_destination(output, RESULT_ENDINGS)
    if plot is not None:
        check_destination(plot, PLOT_ENDINGS)


def open_result(
    file: Annotated[str, typer.Argument(metavar="RESULT", help="A .nc file that --output wrote.")],
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Take one value of a sweep. Repeatable.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Print how it was made, as JSON.")] = False,
    output: Output = None,
    plot: Plot = None,
    show: Show = None,
) -> None:
    """Write a saved result as a table or a plot, or say how it was made."""
    check_destinations(output, plot, show)
    result = reactdsl.open_result(file)
    for choice in at or []:
        result = _select(result, choice)
    if record:
        print(json.dumps(result.attrs, indent=2, ensure_ascii=False, default=str))
    if output is not None or not (plot or record):
        reactdsl.save(result, output or "-")
    if plot is not None:
        reactdsl.plot(result, plot, show=show or None)


def _select(result: "xr.Dataset", choice: str) -> "xr.Dataset":
    name, _, text = (part.strip() for part in choice.partition("="))
    swept = [result[label].dims for label in result.attrs.get("swept", "").split() if label in result.coords]
    dimensions = list(dict.fromkeys(str(dimension) for dims in swept for dimension in dims))
    if not dimensions:
        raise reactdsl.UsageError("--at takes one value of a sweep, and this result has none")
    values = result[check_known("swept name", name, dimensions)].values.tolist()
    try:
        return result.isel({name: values.index(float(text))})
    except ValueError:
        choices = listing([str(value).removesuffix(".0") for value in values])
        raise reactdsl.UsageError(f"--at {choice!r} is not in the sweep, where {name} is {choices}") from None
