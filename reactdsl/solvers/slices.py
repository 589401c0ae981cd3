"""Calling compiled code for a moment at a time, so that Ctrl-C and the progress bar get their turn."""

import time
from collections.abc import Callable, Iterator

_SLICE_SECONDS = 0.02


def slices(work: Callable[[int], object], amount: int) -> Iterator[None]:
    """Do some amount of work before each item, for ever. After the first, amounts are sized by the clock."""
    while True:
        started = time.perf_counter()
        work(amount)
        took = time.perf_counter() - started + 1e-9
        amount = min(2**24, 1 + int(amount * min(4.0, _SLICE_SECONDS / took)))
        yield
