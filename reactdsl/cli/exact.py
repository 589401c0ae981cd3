"""The commands `passage` and `stationary`."""

import json
import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

import reactdsl
from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, load_model
from reactdsl.errors import check_known
from reactdsl.files import PLOT_ENDINGS, TABLE_ENDINGS, check_destination, whole_file

if TYPE_CHECKING:
    import xarray as xr

_Format = Annotated[str, typer.Option("--format", metavar="F", help="text or json.")]
_Plot = Annotated[str | None, typer.Option(metavar="FILE", help="A plot: .png, .svg or .pdf.")]
_Tolerance = Annotated[float | None, typer.Option(metavar="X", help="The error to aim for; default 1e-9.")]
_MOST_DIGITS = 9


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
    points: Annotated[
        int | None, typer.Option(metavar="N", help="Times on that curve, with both ends; default 101.")
    ] = None,
    style: _Format = "text",
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The curve as .csv, .tsv or -; the answer as .json."
        ),
    ] = None,
    plot: _Plot = None,
    rtol: _Tolerance = None,
) -> None:
    """Find the exact probability of meeting a condition, and the mean time given that it is met."""
    check_known("format", style, ("text", "json"))
    _check_destinations(output, plot)
    if until is None and (plot or (output and not _is_json(output))):
        raise reactdsl.UsageError("a table and a plot show the curve over time, so they need --until")
    result = load_model(model, assignments, kinetics, particles).passage(
        to, before, until=until, points=points, rtol=rtol
    )
    names = ("probability", "mean_time", "log10_mean_time", "error", "log10_probability")
    record: dict[str, Any] = {name: getattr(result, name) for name in names}
    rows = {
        "probability": _number(result.probability, result.error, result.log10_probability),
        "mean time": _number(result.mean_time, result.error, result.log10_mean_time),
        "relative error": f"{result.error:.0e} (estimate)" if math.isfinite(result.error) else "unknown",
    }
    if (curve := result.curve) is not None:
        record["curve"] = {name: curve[name].values.tolist() for name in ("time", "probability", "error")}
        last, error = float(curve["probability"][-1]), float(curve["error"][-1])
        digits = _number(last, error / last) if last > error else "0"
        rows[f"probability by time {until:g}"] = f"{digits} (error {curve.attrs['error_kind']} {error:.0e})"
    _deliver(record, rows, style, output)
    if curve is not None:
        _write(curve, output, plot, None)


def stationary(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    given: Annotated[
        str | None, typer.Option(metavar="COND", help="Count only runs in which this has always held.")
    ] = None,
    style: _Format = "text",
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The law as .csv, .tsv or -; its summary as .json."
        ),
    ] = None,
    plot: _Plot = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Plot only this output. Repeatable.")
    ] = None,
    rtol: _Tolerance = None,
) -> None:
    """Find the stationary distribution, or the quasi-stationary one if the model can be absorbed.

    The distribution goes to standard output and its summary to standard error. With --output FILE, --plot or
    --format json, the summary takes its place.
    """
    check_known("format", style, ("text", "json"))
    _check_destinations(output, plot)
    if show and plot is None:
        raise reactdsl.UsageError("--show chooses what --plot draws, so it needs --plot")
    loaded = load_model(model, assignments, kinetics, particles)
    for name in show or []:
        check_known("output", name, loaded.outputs)
    law = loaded.stationary(given=given, rtol=rtol)
    if output is None and plot is None and style == "text":
        output = "-"
    _deliver(*_summary(law, loaded.outputs), style, output)
    _write(law, output, plot, show)


COMMANDS = (passage, stationary)


def _check_destinations(output: str | None, plot: str | None) -> None:
    for path, endings in (
        (None if output == "-" else output, (*TABLE_ENDINGS, ".json")),
        (plot, PLOT_ENDINGS),
    ):
        if path is not None:
            check_destination(path, endings)


def _write(result: "xr.Dataset", output: str | None, plot: str | None, show: list[str] | None) -> None:
    if output is not None and not _is_json(output):
        reactdsl.save(result, output)
    if plot is not None:
        reactdsl.plot(result, plot, show=show or None)


def _is_json(output: str | None) -> bool:
    return output is not None and output.lower().endswith(".json")


def _deliver(record: Mapping[str, Any], rows: Mapping[str, str], style: str, output: str | None) -> None:
    """Print an answer, out of the way of any table, and write it to a file that asks for JSON."""
    # JSON has no infinity and no NaN, so those become null.
    as_json = json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), ensure_ascii=False)
    width = max(map(len, rows))
    as_text = "\n".join(f"{label:{width}}  {text}" for label, text in rows.items())
    print(as_json if style == "json" else as_text, file=sys.stderr if output == "-" else sys.stdout)
    if output is not None and _is_json(output):
        with whole_file(output) as stream:
            stream.write(f"{as_json}\n".encode())


def _summary(law: "xr.Dataset", outputs: tuple[str, ...]) -> tuple[dict[str, Any], dict[str, str]]:
    renamed = json.loads(law.attrs.get("renamed", "{}"))

    def value(role: str) -> float:
        return float(law[renamed.get(role, role)])

    names, error = [name for name in outputs if name in law.coords], value("error")
    numbers = {role: value(role) for role in ("decay_rate", "log10_decay_rate", "error")}
    moments = {kind: {name: value(f"{name}_{kind}") for name in names} for kind in ("mean", "sd")}
    rows = {"law": f"{law.attrs['law']}, on {law.sizes[renamed.get('state', 'state')]:,} states"}
    if law.attrs["law"] != "stationary":
        rows["decay rate"] = _number(value("decay_rate"), error, value("log10_decay_rate"))
    rows["error"] = f"{error:.0e} (estimate)"
    for name in names:
        mean, deviation = (_number(moments[kind][name], max(error, 1e-6)) for kind in ("mean", "sd"))
        rows[f"mean {name}"] = f"{mean} (s.d. {deviation})"
    return {"law": law.attrs["law"], **numbers, **moments}, rows


def _number(value: float, error: float, log10: float = math.nan) -> str:
    """As many digits as the relative error supports, even beyond the range of a float."""
    digits = (
        min(_MOST_DIGITS, max(1, math.floor(-math.log10(error)))) if 0 < error < math.inf else _MOST_DIGITS
    )
    if math.isfinite(log10) and abs(log10) > 300:
        # A logarithm spends some of its digits on the exponent.
        mantissa, _, carry = (
            f"{10 ** (log10 % 1):.{min(digits, 14 - len(f'{abs(log10):.0f}')) - 1}e}".partition("e")
        )
        return f"{mantissa}e{math.floor(log10) + int(carry):+d}"
    return "undefined" if math.isnan(value) else f"{value:.{digits}g}"
