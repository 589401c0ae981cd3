"""The phase portrait of a mean field with two variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from reactdsl.export.equations.equilibria_page import verdict
from reactdsl.export.style import COLOURS, INK
from reactdsl.network.conservation import conservation_laws
from reactdsl.network.evaluation import Floats
from reactdsl.network.values import Values
from reactdsl.simulation.mean_field import MeanField
from reactdsl.symbolic.equilibria.records import Equilibrium

GRID = 121
# The grid starts this part of the way in, since no reaction fires without its reactants.
_INSET = 1e-9
_MARGIN = 0.25
# A path that runs away is followed this many times as far as the start and the equilibria reach.
_FARTHEST = 8
_FLOW = "#B5B5B5"
_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": INK},
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {"marker": "o", "markerfacecolor": INK, "markerfacecoloralt": "white", "fillstyle": "left"},
    "marginal": {"marker": "D", "markerfacecolor": _FLOW},
    "undetermined": {"marker": "s", "markerfacecolor": _FLOW},
    "continuum": {"marker": "P", "markerfacecolor": _FLOW},
}


def plane_of(values: Values) -> list[str]:
    """The variables that the mean field moves."""
    return [*values.network.variables, *(item.name for item in values.network.flowing)]


def phase_portrait(values: Values, points: Sequence[Equilibrium], path: Floats | None) -> Figure:
    """`path` has a row for each of the two variables. Call it under `figure_style`."""
    names, state = plane_of(values), values.initial_state()
    slots = [values.network.state.index(name) for name in names]
    places = np.array([[point.state[name] for name in names] for point in points]).reshape(-1, 2)
    window = _window(np.vstack([state[slots], places]), path)
    x, y = (np.linspace(low + _INSET * (high - low), high, GRID) for low, high in window)
    drift = _drift(values, slots, x, y)

    figure = Figure(figsize=(10, 6.6), layout="constrained")
    axes = figure.add_subplot(xlabel=names[0], ylabel=names[1])
    if np.nan_to_num(drift).any():
        _draw_flow(axes, x, y, drift)
    for which, name in enumerate(names):
        label = f"d{name}/dt = 0"
        # Where both rest, the wider line shows on either side of the other.
        for line in _nullclines(x, y, drift[which]):
            axes.plot(*line.T, color=COLOURS[which], lw=(3.6, 1.8)[which], label=label, zorder=3)
    for law in conservation_laws(values.network):
        weights = np.array([law.get(slot, 0) for slot in slots])
        excess = weights[0] * x + weights[1] * y[:, None] - weights @ state[slots]
        for line in _zeros(x, y, excess):
            axes.plot(*line.T, color=COLOURS[2], lw=1.6, dashes=(1, 1.5), label="conserved sum", zorder=3)
    if path is not None:
        axes.plot(*path, color=INK, lw=1.5, dashes=(4, 2.5), label="mean field", zorder=4)
    on_top = {"linestyle": "none", "markeredgecolor": INK, "clip_on": False, "zorder": 6}
    axes.plot(*state[slots], marker="x", markersize=9, markeredgewidth=2, label="start", **on_top)
    for number, (point, place) in enumerate(zip(points, places, strict=True), 1):
        kind = "saddle" if "saddle" in verdict(point) else point.stability
        axes.plot(*place, markersize=11, markeredgewidth=1.4, label=kind, **_MARKS[kind], **on_top)
        axes.annotate(str(number), tuple(place), (8, 8), textcoords="offset points", weight="bold", zorder=7)
    # A nullcline along an axis must not hide under its line.
    edges = window + 0.02 * np.outer(np.diff(window), [-1, 0])
    axes.set(xlim=edges[0], ylim=edges[1])
    key: dict[str, Line2D] = {str(line.get_label()): line for line in axes.lines}
    figure.legend(key.values(), key, loc="outside right center")
    return figure


def _window(places: Floats, path: Floats | None) -> Floats:
    """The lowest and highest value of each variable."""
    if path is not None:
        reach = np.abs(places).max()
        inside = np.isfinite(path) & ((np.abs(path) <= _FARTHEST * reach) | (len(places) == 1) | (reach == 0))
        places = np.vstack([places, np.where(inside, path, 0.0).T])
    window = np.array([np.minimum(places.min(axis=0), 0), np.maximum(places.max(axis=0), 0)]).T
    flat = window[:, 0] == window[:, 1]
    window[flat, 1] = np.abs(window).max() or 1.0
    return window * (1 + _MARGIN)


def _drift(values: Values, slots: list[int], x: Floats, y: Floats) -> Floats:
    """By variable, then y, then x. It is NaN where a rate has no value."""
    field = MeanField(values, trace=_INSET * min(x[1] - x[0], y[1] - y[0]))
    state, drift = values.initial_state(), np.empty((2, len(y), len(x)))
    with np.errstate(all="ignore"):
        for row, column in np.ndindex(len(y), len(x)):
            state[slots] = x[column], y[row]
            drift[:, row, column] = field.drift(0.0, state)[slots]
    return np.where(np.isfinite(drift), drift, np.nan)


def _nullclines(x: Floats, y: Floats, change: Floats) -> list[Floats]:
    """The curves where a variable's rate of change has a zero, and the edges along which it vanishes."""
    lines = []
    for side, (across, along) in enumerate(((x, y), (y, x))):
        rows = change.T if side == 0 else change
        starts_at_zero = 0 < across[0] < across[1] - across[0]
        if starts_at_zero and rows[1].any() and np.abs(rows[0]).max() <= 1e-3 * np.abs(rows[1]).max():
            edge = np.array([[0.0, along[0]], [0.0, along[-1]]])
            lines.append(edge[:, ::-1] if side else edge)
            # Without the factor that vanishes there, interpolation stays accurate up to the edge.
            change = change / (y[:, None] if side else x)
    return [*lines, *_zeros(x, y, change)]


def _zeros(x: Floats, y: Floats, heights: Floats) -> list[Floats]:
    return [np.asarray(line) for line in contour_generator(x, y, heights, line_type="Separate").lines(0.0)]


def _draw_flow(axes: Axes, x: Floats, y: Floats, drift: Floats) -> None:
    # Only directions matter, and speeds of 1e-200 would underflow in the integration.
    with np.errstate(all="ignore"):
        relative = drift / np.array([np.ptp(x), np.ptp(y)])[:, None, None]
        direction = drift / np.abs(relative).max(axis=0)
    axes.streamplot(x, y, *np.ma.masked_invalid(direction), density=0.9, color=_FLOW, linewidth=0.8, zorder=1)
