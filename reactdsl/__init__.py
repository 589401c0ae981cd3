"""A language and compiler for reaction networks. The names here are the whole public API."""

import importlib
from typing import TYPE_CHECKING

from reactdsl.errors import ModelError, ReactDSLError, ReactDSLWarning, SimulationError, UsageError
from reactdsl.version import __version__

if TYPE_CHECKING:
    from reactdsl.export.netcdf import open_result
    from reactdsl.export.plot import plot
    from reactdsl.export.saving import save
    from reactdsl.model import Model, library, load, parse

__all__ = [
    "Model",
    "ModelError",
    "ReactDSLError",
    "ReactDSLWarning",
    "SimulationError",
    "UsageError",
    "__version__",
    "library",
    "load",
    "open_result",
    "parse",
    "plot",
    "save",
]

# Imported on first use, so that `reactdsl --help` waits for none of the numerical libraries.
_HOMES = {
    **dict.fromkeys(("Model", "library", "load", "parse"), "reactdsl.model"),
    "plot": "reactdsl.export.plot",
    "save": "reactdsl.export.saving",
    "open_result": "reactdsl.export.netcdf",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'reactdsl' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
