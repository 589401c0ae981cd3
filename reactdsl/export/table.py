"""Results as CSV."""

import csv
import io
import math
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.files import TABLE_ENDINGS, file_ending, whole_file
from reactdsl.network.notation import value_text

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE = 2**18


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
    """One row for each point of the dimensions. What has fewer, as a path's status does, is left out."""
    dimensions = max((variable.dims for variable in result.data_vars.values()), key=len, default=())
    names = [name for name, variable in result.data_vars.items() if set(variable.dims) == set(dimensions)]
    header = io.StringIO()
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow([*dimensions, *names])
    yield header.getvalue()

    shape = [result.sizes[dimension] for dimension in dimensions]
    columns = [result[name].transpose(*dimensions).values.reshape(-1) for name in names]
    axes = [result[dimension].values for dimension in dimensions]
    rows, batch = math.prod(shape), 1 + _CELLS_AT_ONCE // (1 + len(names))
    for start in range(0, rows, batch):
        indices = np.unravel_index(np.arange(start, min(rows, start + batch)), shape) if shape else ()
        cells = [_cells(axis[index]) for axis, index in zip(axes, indices, strict=True)]
        cells += [_cells(column[start : start + batch]) for column in columns]
        yield "\n".join(map(separator.join, zip(*cells, strict=True))) + "\n"


def _cells(column: NDArray[Any]) -> list[str]:
    """Counts and times repeat, so each distinct value is formatted once."""
    distinct, which = np.unique(column, return_inverse=True)
    if column.dtype.kind == "f":
        texts = ["" if math.isnan(value) else value_text(value) for value in distinct.tolist()]
    else:
        texts = [str(value) for value in distinct.tolist()]
    return list(np.array(texts, dtype=object)[which])
