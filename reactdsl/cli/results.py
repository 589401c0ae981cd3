"""The `open` command."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

import reactdsl
from reactdsl.cli.options import Plot, ResultFile, Show, check_output, check_plot
from reactdsl.errors import check_known, listing
from reactdsl.files import RESULT_ENDINGS

if TYPE_CHECKING:
    import xarray as xr


def open_result(
    file: Annotated[str, typer.Argument(metavar="RESULT", help="A .nc file that --output wrote.")],
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Take one value of a sweep. Repeatable.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Print how it was made, as JSON.")] = False,
    output: ResultFile = None,
    plot: Plot = None,
    show: Show = None,
) -> None:
    """Show a saved result as a table, a plot or its record."""
    check_output(output, RESULT_ENDINGS)
    check_plot(plot, show)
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
    if (
        name not in dimensions
        and name in result.attrs["swept"].split()
        and name in result.coords
        and result[name].ndim
    ):
        raise reactdsl.UsageError(
            f"this sweep is a table; choose its row, from 0, as in --at {dimensions[0]}=0"
        )
    values = result[check_known("swept name", name, dimensions)].values.tolist()
    try:
        return result.isel({name: values.index(float(text))})
    except ValueError:
        choices = listing([str(value).removesuffix(".0") for value in values])
        raise reactdsl.UsageError(f"--at {choice!r} is not in the sweep, where {name} is {choices}") from None
