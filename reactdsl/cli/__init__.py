"""The `reactdsl` command. This file only starts it, and imports nothing before it can catch Ctrl-C."""

import gc
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    heard: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        # Python would print an interrupt that arrives in a finaliser, and then carry on.
        if isinstance(event.exc_value, KeyboardInterrupt):
            _exit_interrupted()
        usual_hook(event)

    try:
        import signal

        usual_hook, sys.unraisablehook = sys.unraisablehook, unraisable
        # A shell starts a background job with the signal ignored.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        # Looking for garbage among the objects that imports make would take a fifth of a short command.
        gc.set_threshold(1_000_000)
        if not any(argument.startswith("--scheduler") for argument in sys.argv):
            _hide_dask()
        from reactdsl.cli.app import run

        status = run()
    except BaseException as error:
        # A library that is interrupted while it loads may raise an error of its own instead.
        if not heard and not isinstance(error, KeyboardInterrupt):
            raise
        status = _INTERRUPTED
    if heard or status == _INTERRUPTED:
        _exit_interrupted()
    gc.freeze()
    sys.exit(status)


def _hide_dask() -> None:
    """Make this process see dask as not installed. Otherwise xarray imports it, which is slow."""
    from importlib.machinery import ModuleSpec, PathFinder

    # A None in sys.modules would not do: xarray takes any entry there for the module.
    class FinderWithoutDask(PathFinder):
        @classmethod
        def find_spec(cls, name: str, *where: "Any", **more: "Any") -> ModuleSpec | None:  # type: ignore[override]
            return None if name in ("dask", "distributed") else super().find_spec(name, *where, **more)

    sys.meta_path[:] = [FinderWithoutDask if finder is PathFinder else finder for finder in sys.meta_path]


def _exit_interrupted() -> None:
    # A thread may still be inside the compiler, and Python would wait for it.
    sys.stderr.flush()
    os._exit(_INTERRUPTED)
