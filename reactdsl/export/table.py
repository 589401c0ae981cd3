"""Results as CSV."""

import csv
import io
import math
import os
import sys
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.files import TABLE_ENDINGS, file_ending, whole_file
from reactdsl.network.notation import value_text

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE = 2**18
_Names: TypeAlias = list[Hashable]


def save(result: "xr.Dataset", file: str | os.PathLike[str]) -> None:
    """Write a result as a table: `.csv`, `.tsv`, or CSV on standard output if `file` is "-".

    The file is written whole or not at all. Numbers keep every digit, and a missing one is an empty cell.
    """
    if os.fspath(file) == "-":
        sys.stdout.writelines(_table(result, ","))
        sys.stdout.flush()
        return
    separator = "\t" if file_ending(file, TABLE_ENDINGS) == ".tsv" else ","
    with whole_file(file) as stream:
        stream.writelines(text.encode() for text in _table(result, separator))


def _table(result: "xr.Dataset", separator: str) -> Iterator[str]:
    """One row for each point of the dimensions."""
    dimensions, labelled, names = _layout(result)
    header = io.StringIO()
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow([*labelled, *names])
    yield header.getvalue()

    shape = [result.sizes[dimension] for dimension in dimensions]
    columns = [result[name].transpose(*dimensions).values.reshape(-1) for name in names]
    axes = {dimensions.index(dimension): result[dimension].values for dimension in labelled}
    rows, batch = math.prod(shape), 1 + _CELLS_AT_ONCE // (1 + len(names))
    for start in range(0, rows, batch):
        indices = np.unravel_index(np.arange(start, min(rows, start + batch)), shape) if shape else ()
        cells = [_cells(axis[indices[position]]) for position, axis in axes.items()]
        cells += [_cells(column[start : start + batch]) for column in columns]
        yield "\n".join(map(separator.join, zip(*cells, strict=True))) + "\n"


def _layout(result: "xr.Dataset") -> tuple[_Names, _Names, _Names]:
    """The dimensions of a table, those of them that get a column, and its other columns.

    What has fewer dimensions, as a path's status does, is left out. Of the master equation's laws, the table
    has what changes with time, or else the joint distribution.
    """
    dimensions = max((variable.dims for variable in result.data_vars.values()), key=len, default=())
    if result.attrs.get("method") == "master":
        from reactdsl.simulation.results import bookkeeping_name

        time, state = (bookkeeping_name(result, role) for role in ("time", "state"))
        if time in result.dims:
            dimensions = (time,)
        elif state in result.dims:
            outputs = [name for name, column in result.coords.items() if column.dims == (state,)]
            return [state], [], [*outputs, bookkeeping_name(result, "probability")]
    names = [name for name, variable in result.data_vars.items() if set(variable.dims) == set(dimensions)]
    # A log's rows need no numbers of their own.
    return list(dimensions), [dimension for dimension in dimensions if dimension in result.coords], names


def _cells(column: NDArray[Any]) -> list[str]:
    """Counts and times repeat, so each distinct value is formatted once."""
    distinct, which = np.unique(column, return_inverse=True)
    if column.dtype.kind == "f":
        texts = ["" if math.isnan(value) else value_text(value) for value in distinct.tolist()]
    else:
        # A label such as `lost[1,2]` has a comma. None has a quote, or starts as a formula does.
        texts = [f'"{value}"' if "," in str(value) else str(value) for value in distinct.tolist()]
    return list(np.array(texts, dtype=object)[which])
