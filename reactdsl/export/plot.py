"""Plots of results, with type and lines large enough for a slide."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from reactdsl.errors import UsageError, check_known
from reactdsl.files import PLOT_ENDINGS, atomic_write, file_ending

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def plot(
    result: "xr.Dataset",
    file: str | os.PathLike[str] | None = None,
    *,
    show: str | Sequence[str] | None = None,
    mean_field: "xr.Dataset | None" = None,
) -> "Figure":
    """Draw a result, and return the matplotlib figure.

    Paths appear as a few runs, their mean and the band that holds 90% of them; a summary as the mean and one
    standard deviation; final states as histograms. From the master equation, distributions over time appear
    as summaries do, a single one as its marginals and a heat map, and a passage as its curve. A sweep appears
    as the fraction of runs that end in each way and the final means, as curves or as heat maps.

    Args:
        result: A dataset from `simulate`, `sensitivities` or `stationary`, or the `curve` of a passage.
        file: Where to write the plot, as `.png`, `.svg` or `.pdf`.
        show: The species, observables and stops to draw. The default is the first that change.
        mean_field: A result of `method="ode"` to draw beside the runs.

    Raises:
        UsageError: The result has no figure, a name is not in it, or the file cannot be written.
    """
    import matplotlib

    from reactdsl.export.figures import drawing, style

    ending = None if file is None else file_ending(file, PLOT_ENDINGS)
    outputs = drawing.subjects_of(result)
    chosen = outputs if show is None else [show] if isinstance(show, str) else list(show)
    if not chosen:
        raise UsageError("there is nothing to plot")
    for name in chosen:
        check_known("output", name, outputs)
    with matplotlib.rc_context(style.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = drawing.draw(result, chosen, mean_field, limit=show is None)
        if file is not None and ending:
            with atomic_write(file) as stream:
                figure.savefig(stream, format=ending[1:])
    return figure
