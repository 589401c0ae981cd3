"""Importing slow libraries while compiled code runs, which needs no interpreter."""

import contextlib
import importlib
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from reactdsl.threads import ThreadPool, wait_for

_expected: deque[str] = deque()


def expect_import(module: str) -> None:
    """Note a module that will be needed once the next runs are done."""
    if module not in sys.modules and module not in _expected:
        _expected.append(module)


@contextlib.contextmanager
def importing_meanwhile() -> Iterator[Callable[[], None]]:
    """Gives a function that starts to import the expected modules in another thread. The block's end waits.

    Call it once the work has imported all that it needs: two threads that import one package can deadlock.
    """
    started: list[Future[None]] = []

    def start() -> None:
        if _expected and not started:
            started.append(ThreadPool(1).submit(_import_expected))

    try:
        yield start
    finally:
        # Whoever needs the rest imports it in the usual way.
        _expected.clear()
    for importing in started:
        wait_for(importing)


def _import_expected() -> None:
    # An empty queue ends this. A failed import is reported when the module is needed.
    with contextlib.suppress(Exception):
        while True:
            importlib.import_module(_expected.popleft())
