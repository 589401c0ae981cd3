"""The figure for each kind of result."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from reactdsl.errors import UsageError
from reactdsl.export import distributions, outcomes
from reactdsl.export.style import COLOURS, INK, Sheet, add_heading
from reactdsl.names import BOOKKEEPING, bookkeeping_name, swept_names
from reactdsl.network.evaluation import Floats

STYLE: dict[Any, Any] = {
    "font.size": 13,
    "axes.labelsize": 15,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    # Names from a model are text, never mathematics or TeX.
    "text.parse_math": False,
    "text.usetex": False,
}
_FEW_PATHS = 5
# With fewer runs, the edges of a 90% band would be single runs.
_FEWEST_FOR_BAND = 20
# Outputs whose sizes differ by more than this get panels of their own.
_SHARED_SCALE = 25
_MOST_BARS = 60
_MOST_PANELS = 6


def subjects_of(result: xr.Dataset) -> list[str]:
    """What can be drawn: the outputs and, where a figure has a place for them, the ways that runs end."""
    if not isinstance(result, xr.Dataset) or "keep" not in result.attrs:
        raise UsageError(
            "plot takes a dataset with its attributes, as from simulate or stationary, or a passage's curve"
        )
    if "to" in result.attrs:
        return ["probability"]
    outputs, endings = _outputs(result), _endings(result)
    return [*endings, *outputs] if swept_names(result) else [*outputs, *endings]


def _outputs(result: xr.Dataset) -> list[str]:
    own = result.attrs["outputs"].split()
    if _has_moments(result):
        return [name for name in own if bookkeeping_name(result, f"{name}_mean") in result]
    # A user may have added variables of their own.
    bookkeeping = {bookkeeping_name(result, role) for role in BOOKKEEPING} - set(own)
    return [str(name) for name in result.data_vars if name not in bookkeeping]


def _endings(result: xr.Dataset) -> list[str]:
    if _is_one_law(result) or result.attrs["keep"] == "events":
        return []
    return [label for label in outcomes.endings_of(result) if label not in _outputs(result)]


def _has_moments(result: xr.Dataset) -> bool:
    return bool(result.attrs["keep"] in ("summary", "outcomes") or result.attrs["method"] == "master")


def _is_one_law(result: xr.Dataset) -> bool:
    return result.attrs["method"] == "master" and result.attrs["keep"] == "final" and not swept_names(result)


def draw(result: xr.Dataset, outputs: list[str], mean_field: xr.Dataset | None, limit: bool) -> Figure:
    swept, one_law = swept_names(result), _is_one_law(result)
    if not swept and (result.attrs["keep"] == "outcomes" or (one_law and "swept" in result.attrs)):
        raise UsageError("this result is one row of numbers; plot it over a sweep, or keep a summary instead")
    outputs = distributions.varying(result, outputs) if one_law and limit else outputs
    shown = outputs[: _MOST_PANELS if swept else len(COLOURS)] if limit else outputs
    colours = {name: COLOURS[position % len(COLOURS)] for position, name in enumerate(shown)}
    if "to" in result.attrs:
        figure = distributions.passage_curve(result)
    elif swept:
        figure = outcomes.over_sweep(result, colours, _endings(result), mean_field)
    elif one_law:
        figure = distributions.joint_law(result, colours)
    elif result.attrs["keep"] == "final":
        figure = _histograms(result, colours)
    else:
        figure = _time_courses(result, colours, mean_field)
    notes = [_method_note(result), *_sweep_notes(result)]
    notes += [f"first {len(shown)} of {len(outputs)} outputs"] * (shown != outputs)
    add_heading(figure.axes[0], result, notes)
    return figure


def _sweep_notes(result: xr.Dataset) -> list[str]:
    """The time of the outcomes, and the values of a sweep that the axes do not show."""
    notes = []
    if swept_names(result) and "time" not in _method_note(result):
        times = result.coords.get(bookkeeping_name(result, "time"), result.attrs["until"])
        notes.append(f"at time {np.ravel(times)[-1]:g}")
    held = {
        name: np.unique(result[name])
        for name in result.attrs.get("swept", "").split()
        if name in result.coords
    }
    return notes + [f"{name} = {values[0]:g}" for name, values in held.items() if len(values) == 1][:4]


def _run_count(result: xr.Dataset) -> int:
    if result.attrs["keep"] in ("summary", "outcomes", "events"):
        return int(result.attrs["runs"])
    return result.sizes.get(bookkeeping_name(result, "run"), 1)


def _method_note(result: xr.Dataset) -> str:
    if result.attrs["method"] == "master":
        return distributions.method_note(result)
    if "seed" not in result.attrs:
        return "mean field"
    runs = _run_count(result)
    method = result.attrs["method"] + " (approximate)" * result.attrs["approximate"]
    return f"{runs:,} run{'s' * (runs != 1)}, {method}, seed {result.attrs['seed']}"


def _time_courses(result: xr.Dataset, colours: dict[str, str], mean_field: xr.Dataset | None) -> Figure:
    time = bookkeeping_name(result, "time")
    logged = result.attrs["keep"] == "events"
    if time not in result.dims and not logged:
        raise UsageError("this result has no time dimension to plot along")
    summary, endings = _has_moments(result), [name for name in _endings(result) if name in colours]
    outputs = [name for name in colours if name not in endings]
    panels = _by_scale(
        {name: _moment(result, name, "mean") if summary else result[name].values for name in outputs}
    )
    rows = len(panels) + bool(endings)
    figure = Sheet(figsize=(10, 3.4 + 2.1 * rows), layout="constrained")
    figure.subplots(rows, sharex=True)
    if endings:
        outcomes.draw_endings(figure.axes[-1], result, {label: colours[label] for label in endings})
    key: dict[str, Any] = {}
    for axes, names in zip(figure.axes, panels, strict=False):
        for name in names:
            key |= (_draw_summary if summary else _draw_events if logged else _draw_paths)(
                axes, result, name, colours[name]
            )
            if mean_field is not None and name in mean_field:
                times = mean_field[bookkeeping_name(mean_field, "time")].values
                axes.plot(times, mean_field[name].values, color=INK, lw=1.5, dashes=(4, 2.5), zorder=4)
                key["mean field"] = Line2D([], [], color=INK, lw=1.5, dashes=(4, 2.5))
        axes.set_ylabel(names[0] if len(outputs) == 1 else _value_label(result, names))
        axes.set_xlim(float(result[time][0]), float(result[time].max()))
        if axes.dataLim.y0 >= 0:
            axes.set_ylim(bottom=-0.015 * axes.get_ylim()[1])
    figure.axes[-1].set_xlabel("time")
    handles = {name: Line2D([], [], color=colour, lw=3) for name, colour in colours.items()}
    entries = [*handles.items(), *[("", Line2D([], [], alpha=0))] * bool(key), *key.items()]
    # matplotlib hides labels that start with an underscore.
    figure.legend(
        [handle for _, handle in entries], [f" {label}" for label, _ in entries], loc="outside right center"
    )
    return figure


def _draw_paths(axes: Axes, result: xr.Dataset, name: str, colour: str) -> dict[str, Any]:
    """Draws one output, and returns what the legend should say of the marks used."""
    time = bookkeeping_name(result, "time")
    times, paths = result[time].values, np.atleast_2d(result[name].transpose(..., time).values)
    if len(paths) == 1:
        axes.plot(times, paths[0], color=colour, lw=1.8 if "seed" in result.attrs else 2.6)
        return {}
    axes.plot(times, paths[:_FEW_PATHS].T, color=colour, lw=0.8, alpha=0.5)
    with np.errstate(all="ignore"):
        axes.plot(times, paths.mean(axis=0), color=colour, lw=2.8, zorder=3)
        key = _key_for_mean() | {f"{min(len(paths), _FEW_PATHS)} runs": Line2D([], [], color="grey", lw=0.8)}
        if len(paths) >= _FEWEST_FOR_BAND:
            axes.fill_between(
                times, *np.quantile(paths, [0.05, 0.95], axis=0), color=colour, alpha=0.16, lw=0
            )
            key["90% of runs"] = Patch(color="grey", alpha=0.25, lw=0)
    return key


def _draw_events(axes: Axes, result: xr.Dataset, name: str, colour: str) -> dict[str, Any]:
    runs, times = (result[bookkeeping_name(result, role)].values for role in ("run", "time"))
    shown = np.unique(runs)[:_FEW_PATHS]
    for run in shown:
        style: dict[str, Any] = {"lw": 1.5} if len(shown) == 1 else {"lw": 0.9, "alpha": 0.7}
        axes.step(times[runs == run], result[name].values[runs == run], where="post", color=colour, **style)
    return {f"{len(shown)} runs": Line2D([], [], color="grey", lw=0.9)} if len(shown) > 1 else {}


def _draw_summary(axes: Axes, result: xr.Dataset, name: str, colour: str) -> dict[str, Any]:
    times, mean = result[bookkeeping_name(result, "time")].values, _moment(result, name, "mean")
    axes.plot(times, mean, color=colour, lw=2.8, zorder=3)
    deviation = _moment(result, name, "sd")
    axes.fill_between(times, mean - deviation, mean + deviation, color=colour, alpha=0.16, lw=0)
    return _key_for_mean() | {"± 1 s.d.": Patch(color="grey", alpha=0.25, lw=0)}


def _moment(result: xr.Dataset, name: str, kind: str) -> Floats:
    return result[bookkeeping_name(result, f"{name}_{kind}")].values


def _key_for_mean() -> dict[str, Any]:
    return {"mean": Line2D([], [], color="grey", lw=2.8)}


def _value_label(result: xr.Dataset, names: list[str]) -> str:
    return "count" if set(names) & set(result.attrs["species"].split()) else "value"


def _by_scale(series: dict[str, Floats]) -> list[list[str]]:
    """Names in groups that can share an axis, the largest first."""
    sizes = {name: _typical_peak(values) for name, values in series.items()}
    panels: list[list[str]] = []
    for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if not panels or (0 < sizes[name] * _SHARED_SCALE < sizes[panels[-1][0]] and len(panels) < 3):
            panels.append([])
        panels[-1].append(name)
    return panels


def _typical_peak(values: Floats) -> float:
    sample = np.abs(np.atleast_2d(values)[:200])
    return float(np.max(sample, initial=0.0, where=np.isfinite(sample)))


def _histograms(result: xr.Dataset, colours: dict[str, str]) -> Figure:
    columns = min(3, len(colours))
    rows = math.ceil(len(colours) / columns)
    figure = Sheet(figsize=(max(8, 4 * columns), 1.6 + 3 * rows), layout="constrained")
    for position, (name, colour) in enumerate(colours.items()):
        axes = figure.add_subplot(rows, columns, position + 1)
        values = np.atleast_1d(result[name].values)
        finite = values[np.isfinite(values)]
        axes.hist(finite, _bin_edges(finite), weights=np.full(len(finite), 1 / len(values)), color=colour)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=bool(np.all(finite % 1 == 0)), min_n_ticks=1))
        axes.set_xlabel(f"final {name}")
        if position % columns == 0:
            axes.set_ylabel("share of runs")
    return figure


def _bin_edges(values: Floats) -> list[float]:
    """For whole numbers, bars that each hold equally many of them: others would show false ripples."""
    if not len(values) or np.any(values % 1) or np.abs(values).max() > 1e15:
        return list(np.histogram_bin_edges(values, _MOST_BARS if np.unique(values).size > 1 else 1))
    width = math.ceil((np.ptp(values) + 1) / _MOST_BARS)
    return list(np.arange(values.min() - 0.5, values.max() + width, width))
