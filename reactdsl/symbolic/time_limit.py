"""Running computer algebra: under a time limit, and in one thread at a time."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import mpmath  # type: ignore[import-untyped]
from sympy.core.random import rng

from reactdsl.errors import SimulationError

_Result = TypeVar("_Result")
# Python drops an exception that arrives inside a finaliser, so it is sent repeatedly.
_REPEAT_SECONDS = 0.2
_lock, _thread = threading.Lock(), threading.local()


class OutOfTimeError(SimulationError):
    """A symbolic step reached its time limit."""


@contextmanager
def exclusive() -> Iterator[None]:
    """Keep other threads out of sympy's global state, seed its generator, and restore the state afterwards.

    sympy holds the interpreter's lock anyway, so no parallelism is lost. Only the outermost use takes the
    lock, so an expiring time limit cannot leave the lock held.
    """
    if getattr(_thread, "holds_lock", False):
        yield
        return
    with _lock:
        state, precision = rng.getstate(), mpmath.mp.prec
        try:
            _thread.holds_lock = True
            rng.seed(0)
            yield
        finally:
            _thread.holds_lock = False
            rng.setstate(state)
            # A time limit can interrupt sympy while it has changed mpmath's precision.
            mpmath.mp.prec = precision


@exclusive()
def within(seconds: float, work: Callable[[], _Result], advice: str = "") -> _Result:
    """The result of `work`, or `OutOfTimeError` if it takes longer than `seconds`. Limits may be nested.

    sympy cannot be asked to stop. A signal reaches only the main thread, and not on Windows, and another
    process would have to import sympy again. So a watcher raises an exception in the working thread.
    """
    expiry = OutOfTimeError(
        f"the algebra was stopped at its time limit of {seconds:g} s\n"
        f"  hint: {advice}allow more with --time-limit or time_limit="
    )
    if seconds <= 0:
        raise expiry

    class Expired(BaseException):
        """Not an `Exception`, which sympy would catch in places."""

    worker = ctypes.c_ulong(threading.get_ident())
    finished, sending = threading.Event(), threading.Lock()
    working = True

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with sending:
                if working:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(Expired))
            wait = _REPEAT_SECONDS

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            working = False
            # An exception that is already on its way arrives by the end of these lines.
            with sending:
                finished.set()
    except Expired:
        finished.set()
        raise expiry from None
