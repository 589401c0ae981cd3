"""Making an xarray dataset without merging and aligning its parts, which takes longer than a short run.

Only this file uses private names of xarray. If they are not as expected, the public constructor does the
work.
"""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# The dimensions of a variable, and its numbers or fixed-width texts.
Column: TypeAlias = tuple[tuple[str, ...], NDArray[Any]]
_Indexed: TypeAlias = tuple[xr.Variable, xr.Index]

_SLOTS = {slot for kind in xr.IndexVariable.__mro__ for slot in vars(kind).get("__slots__", ())}
_KNOWN_SLOTS = {"_dims", "_data", "_attrs", "_encoding"}


def dataset(
    data: Mapping[str, Column],
    coordinates: Mapping[str, Column],
    axes: Mapping[str, int | NDArray[Any]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """`axes` are further coordinates, each given by its length or its values. All sizes must agree."""
    if _SLOTS == _KNOWN_SLOTS:
        try:
            return _directly(data, coordinates, axes, attrs)
        except (AttributeError, TypeError):
            pass
    return _by_merging(data, coordinates, axes, attrs)


def _by_merging(
    data: Mapping[str, Column],
    coordinates: Mapping[str, Column],
    axes: Mapping[str, int | NDArray[Any]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    own = {
        name: np.arange(axis) if isinstance(axis, int) else axis.astype(float) for name, axis in axes.items()
    }
    return xr.Dataset(data, {**coordinates, **own}, attrs)


def _directly(
    data: Mapping[str, Column],
    coordinates: Mapping[str, Column],
    axes: Mapping[str, int | NDArray[Any]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    variables: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    sizes: dict[Hashable, int] = {}
    previous: tuple[str, ...] = ()
    for name, (dimensions, values) in {**data, **coordinates}.items():
        if dimensions is not previous:
            sizes.update(zip(previous := dimensions, values.shape, strict=True))
        if dimensions == (name,):
            variables[name], indexes[name] = _indexed(name, values)
        else:
            variables[name] = _variable(xr.Variable, dimensions, values)
    for name, axis in axes.items():
        variable, indexes[name] = _axis(name, axis if isinstance(axis, int) else axis.tobytes())
        # A variable has attributes that a user may change, but an index never changes.
        variables[name], sizes[name] = (
            _variable(xr.IndexVariable, (name,), variable._data),
            axis if isinstance(axis, int) else len(axis),
        )
    return xr.Dataset._construct_direct(variables, {*coordinates, *axes}, sizes, attrs, indexes)


def _variable(kind: type[xr.Variable], dimensions: tuple[str, ...], values: Any) -> xr.Variable:
    variable = object.__new__(kind)
    variable._dims, variable._data, variable._attrs, variable._encoding = dimensions, values, None, None
    return variable


@lru_cache(maxsize=4)
def _axis(name: str, axis: int | bytes) -> _Indexed:
    return _indexed(name, np.arange(axis) if isinstance(axis, int) else np.frombuffer(axis).copy())


def _indexed(name: str, values: NDArray[Any]) -> _Indexed:
    index = xr.indexes.PandasIndex(values, name, values.dtype)
    return index.create_variables()[name], index
