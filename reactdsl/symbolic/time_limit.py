"""Stopping computer algebra that would run away."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

from reactdsl.errors import SimulationError

_Result = TypeVar("_Result")
# Python drops an exception that arrives inside a finaliser, so it is sent until it is heard.
_REPEAT_SECONDS = 0.2


class OutOfTimeError(SimulationError):
    """A symbolic step reached its time limit."""


def within(seconds: float, work: Callable[[], _Result], advice: str = "") -> _Result:
    """The result of `work`, unless it takes longer than this. Limits may be nested.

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
