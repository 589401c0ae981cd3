"""A language and compiler for reaction networks. The names here are the whole public API."""

from reactdsl.version import __version__

# Even `typing` is not imported yet: the command can catch Ctrl-C only once this file has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from reactdsl.errors import ModelError, ReactDSLError, ReactDSLWarning, SimulationError, UsageError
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
    **dict.fromkeys(("ReactDSLError", "ModelError", "SimulationError", "UsageError"), "reactdsl.errors"),
    "ReactDSLWarning": "reactdsl.errors",
    **dict.fromkeys(("Model", "library", "load", "parse"), "reactdsl.model"),
    "plot": "reactdsl.export.plot",
    "save": "reactdsl.export.saving",
    "open_result": "reactdsl.export.netcdf",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'reactdsl' has no attribute {name!r}")
        import importlib

        # First, since it makes the libraries importable in a thread that outlives the main one.
        importlib.import_module("reactdsl.threads")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
