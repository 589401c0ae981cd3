"""Results as netCDF-4 files, with their record, and back."""

import contextlib
import json
import os
import warnings
from collections.abc import Hashable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from reactdsl.errors import UsageError, printable
from reactdsl.files import atomic_path, check_netcdf, note_input
from reactdsl.memory import check_room
from reactdsl.names import free_name

_FORMAT_VERSION = 1
# The attributes that are the file's own, and not the result's.
_VERSION, _LAYOUT = "reactdsl_format_version", "reactdsl_layout"
# Counts shrink to a fifth at the quickest level. The checksum turns damage into an error.
_PACKED = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
_CHUNK_VALUES = 2**17


def write_netcdf(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    check_netcdf()
    stored = result.drop_encoding()
    # netCDF has no integers past 64 bits, which a seed may be, and forgets the order of variables.
    large = [key for key, value in result.attrs.items() if isinstance(value, int) and abs(value) >= 2**63]
    objects = [name for name, variable in result.variables.items() if variable.dtype == object]
    layout = {"variables": list(result.data_vars), "integers": large, "objects": objects}
    stored.attrs = {**result.attrs, **{key: str(result.attrs[key]) for key in large}}
    stored.attrs |= {_VERSION: _FORMAT_VERSION, _LAYOUT: json.dumps(layout)}
    encoding = {name: _encoding(variable) for name, variable in stored.variables.items()}
    for name, variable in result.data_vars.variables.items():
        if variable.dtype.kind in "OU":
            stored[name] = variable.dims, _utf8(variable.values), {**variable.attrs, "_Encoding": "utf-8"}
            encoding[name]["char_dim_name"] = free_name(
                f"{name}_letter", set(map(str, [*result.variables, *result.dims]))
            )
    with atomic_path(path) as draft:
        try:
            _load_library()
            _store(stored, draft, encoding)
        except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
            # The library calls a full disk "Permission denied" at the start, and "HDF error" later.
            unclear = isinstance(error, PermissionError) or "HDF error" in str(error)
            reason = "the netCDF library failed; is the disk full?" if unclear else printable(str(error))
            raise UsageError(f"cannot write {path}: {reason:.300}") from None


def _store(dataset: xr.Dataset, path: Path, encoding: dict[Hashable, dict[str, Any]]) -> None:
    """Like `to_netcdf`, but all variables are defined before any is written.

    Between defining and writing, the library visits every variable, so alternating takes quadratic time.
    """
    arrays: list[tuple[Any, Any]] = []
    writer = SimpleNamespace(add=lambda values, target, **_: arrays.append((values, target)))
    with contextlib.closing(xr.backends.NetCDF4DataStore.open(str(path), "w", "NETCDF4")) as store:
        dataset.dump_to_store(store, writer=writer, encoding=encoding)
        for values, target in arrays:
            target[...] = values


def _utf8(texts: NDArray[Any]) -> NDArray[Any]:
    """The texts as bytes, encoded in batches. xarray would first make a Python object of each."""
    parts = np.array_split(texts.reshape(-1), 1 + texts.size // _CHUNK_VALUES)
    return np.concatenate([np.strings.encode(part.astype(str), "utf-8") for part in parts]).reshape(
        texts.shape
    )


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind in "OU":
        # Rows of characters pack well. A string of its own for each run would take 50 bytes.
        return {"dtype": "S1", **_PACKED}
    if not variable.ndim or not variable.size:
        return {"_FillValue": None}
    sizes, room = list[int](), _CHUNK_VALUES
    for length in reversed(variable.shape):
        sizes.insert(0, max(1, min(length, room)))
        room //= length
    return {"_FillValue": None, "chunksizes": tuple(sizes), **_PACKED}


def open_result(file: str | os.PathLike[str]) -> xr.Dataset:
    """Return a result that `save` wrote as netCDF (`.nc`), read into memory with its attributes.

    Raises:
        UsageError: The file is missing, damaged, not a result of reactdsl, or too large for the memory.
    """
    if not isinstance(file, str | os.PathLike):
        raise UsageError(f"open_result takes a path, not {type(file).__name__}")
    label = printable(os.fspath(file))
    # The library would take an address for a server to call.
    if not os.path.isfile(file):
        raise UsageError(f"there is no file '{label}'")
    note_input(file)
    check_netcdf()
    try:
        _load_library()
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
        with xr.open_dataset(os.path.abspath(file), engine="netcdf4", **options) as stored:
            version = stored.attrs.get(_VERSION)
            if version is None:
                raise UsageError(
                    f"{label} is not a result of reactdsl; xarray.open_dataset opens any netCDF file"
                )
            if version > _FORMAT_VERSION:
                raise UsageError(
                    f"{label} has format version {version}, of a later reactdsl; upgrade to open it"
                )
            check_room(stored.nbytes, "xarray.open_dataset reads it in parts")
            return _restored(stored.load().drop_encoding())
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, AttributeError) as error:
        reason = printable(str(getattr(error, "strerror", None) or error))
        raise UsageError(f"cannot read {label} as a result in netCDF: {reason:.200}") from None


def _restored(stored: xr.Dataset) -> xr.Dataset:
    layout = json.loads(stored.attrs[_LAYOUT])
    record = {
        key: int(value)
        if key in layout["integers"]
        else value.item()
        if isinstance(value, np.generic)
        else value
        for key, value in stored.attrs.items()
        if key not in (_VERSION, _LAYOUT)
    }
    # Another program may have added variables, or dropped some.
    names = dict.fromkeys(
        [*(name for name in layout["variables"] if name in stored.data_vars), *stored.data_vars]
    )
    variables = {name: stored.variables[name] for name in names}
    for name, variable in variables.items():
        if variable.dtype.kind in "OT":
            variables[name] = variable.astype(object if name in layout["objects"] else str)
    return xr.Dataset(variables, stored.coords, record)


def _load_library() -> None:
    with warnings.catch_warnings():
        # Its wheels are built against an older numpy, whose harmless notice numpy itself filters.
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4  # noqa: F401
