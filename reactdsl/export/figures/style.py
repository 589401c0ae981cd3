"""The colours, style and heading of all figures of results."""

import io
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

# The palette of Okabe and Ito, then some of Tol's; both survive colour blindness.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#777777"),
)
INK = "#222222"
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


class ResultFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a figure by itself only once pyplot has been set up."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def add_heading(axes: Axes, result: xr.Dataset, notes: list[str]) -> None:
    """The model's name, and under it how the result was made."""
    axes.set_title(str(result.attrs["name"])[:60], loc="left", fontsize=17, fontweight="bold", pad=28)
    note = axes.annotate(
        ", ".join(notes), (0, 1), (0, 9), "axes fraction", "offset points", fontsize=12, color="#555555"
    )
    # A note wider than its panel must not push the next one away.
    note.set_in_layout(False)


def darker(colour: str) -> tuple[float, ...]:
    return tuple(0.45 * part for part in to_rgb(colour))


def plain_numbers(axis: Axis, smallest: float, largest: float) -> None:
    """Ticks in one style, each complete. A common factor at the axis's end would run into the heading."""
    if smallest >= 1e-4 and largest < 1e6:
        axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_formatter(lambda value, _position: _scientific(value))


def _scientific(value: float) -> str:
    digits, _, exponent = f"{value:.9e}".partition("e")
    return f"{float(digits):.10g}e{int(exponent)}" if value else "0"
