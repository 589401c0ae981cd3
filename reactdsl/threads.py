"""Waiting for another thread in a way that Ctrl-C can end."""

from concurrent.futures import Future, wait
from typing import TypeVar

_Result = TypeVar("_Result")


def wait_for(future: Future[_Result]) -> _Result:
    # A wait without a time limit misses the signal on Windows, and wherever another thread receives it.
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()
