"""Results as CSV."""

import csv
import io
import math
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.errors import printable
from reactdsl.names import bookkeeping_name, swept_names
from reactdsl.network.notation import value_text

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE, _FEWEST_ROWS_AT_ONCE = 2**18, 128
_Names: TypeAlias = list[Hashable]


def table_text(result: "xr.Dataset", separator: str) -> Iterator[str]:
    """One row for each point of the dimensions, some rows at a time."""
    dimensions, labels, names = _layout(result)
    header = io.StringIO()
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow(map(_inert, [*labels, *names]))
    yield header.getvalue()

    shape = [result.sizes[dimension] for dimension in dimensions]
    # `result[name]` would look through all variables each time.
    variables = result.variables
    columns = [variables[name].transpose(*dimensions).values.reshape(-1) for name in names]
    axes = [(dimensions.index(variables[label].dims[0]), variables[label].values) for label in labels]
    rows, batch = math.prod(shape), max(_FEWEST_ROWS_AT_ONCE, _CELLS_AT_ONCE // (1 + len(names)))
    for start in range(0, rows, batch):
        indices = np.unravel_index(np.arange(start, min(rows, start + batch)), shape) if shape else ()
        cells = [_cells(axis[indices[position]]) for position, axis in axes]
        cells += [_cells(column[start : start + batch]) for column in columns]
        yield "\n".join(map(separator.join, zip(*cells, strict=True))) + "\n"


def _layout(result: "xr.Dataset") -> tuple[_Names, _Names, _Names]:
    """The dimensions of a table, the coordinates along them that get a column, and its other columns.

    What has fewer dimensions, as a path's status does, is left out. Under the method master, the table has
    what changes with time, or else the joint distribution, which a sweep does not have.
    """
    data = result.data_vars.variables
    swept = {name: result.variables[name].dims[0] for name in swept_names(result)}
    dimensions = max((variable.dims for variable in data.values()), key=len, default=())
    if result.attrs.get("method") == "master":
        time, state = (bookkeeping_name(result, role) for role in ("time", "state"))
        if state in result.dims and time not in result.dims and "swept" not in result.attrs:
            outputs = [name for name, column in result.coords.variables.items() if column.dims == (state,)]
            return [state], [], [*outputs, bookkeeping_name(result, "probability")]
        if time in result.dims or "swept" in result.attrs:
            dimensions = tuple(d for d in dict.fromkeys([*swept.values(), time]) if d in result.dims)
    names = [name for name, variable in data.items() if set(variable.dims) == set(dimensions)]
    labels: _Names = [name for name, dimension in swept.items() if dimension in dimensions]
    # A log's rows need no numbers of their own.
    labels += [d for d in dimensions if d in result.coords and d not in swept.values()]
    return list(dimensions), labels, names


def _cells(column: NDArray[Any]) -> list[str]:
    """A column as text. Counts and times repeat, so each distinct value is formatted once."""
    distinct, which = np.unique(column, return_inverse=True)
    if column.dtype.kind == "f":
        texts = ["" if math.isnan(value) else value_text(value) for value in distinct.tolist()]
    elif column.dtype.kind in "iub":
        texts = list(map(str, distinct.tolist()))
    else:
        texts = [_quoted(_inert(value)) for value in distinct.tolist()]
    return list(np.array(texts, dtype=object)[which])


def _inert(label: object) -> str:
    """A label that a spreadsheet cannot take for a formula."""
    text = printable(str(label))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _quoted(text: str) -> str:
    """A cell, quoted if it holds a comma as `lost[1,2]` does."""
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
