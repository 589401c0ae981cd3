"""Running one case in a process of its own, so that a crash or a hang costs only that case."""

import multiprocessing
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import reactdsl

PASSED, REFUSED, NO_REFERENCE = "passed", "refused", "no reference"
WRONG, FAILED, CRASHED, TOO_SLOW = "wrong", "failed", "crashed", "too slow"
ACCEPTABLE = (PASSED, REFUSED, NO_REFERENCE)


class Verdict(NamedTuple):
    outcome: str
    detail: str = ""


Check = Callable[[Path], Verdict]


def judge(check: Check, case: Path) -> Verdict:
    """An error of reactdsl's is a refusal only if it names something as not supported."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", reactdsl.ReactDSLWarning)
            return check(case)
    except reactdsl.ReactDSLError as error:
        message = str(error).splitlines()[0].split("error: ")[-1]
        return Verdict(REFUSED if "not supported" in message else FAILED, message[:300])
    except Exception:
        return Verdict(CRASHED, traceback.format_exc(limit=-2))


def judge_apart(check: Check, case: Path, seconds: float) -> Verdict:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(check, case, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else Verdict(TOO_SLOW, f"over {seconds:g} s")
    except EOFError:
        return Verdict(CRASHED, "the process died")
    finally:
        process.kill()
        process.join()


def _report(check: Check, case: Path, sender: Connection) -> None:
    sender.send(judge(check, case))
