"""Running the command line as a user does, in a process of its own."""

import os
import signal
import subprocess
import sys

COMMAND = [sys.executable, "-m", "reactdsl"]


def hear_ctrl_c():
    """A shell starts background jobs with the signal ignored, and children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def reactdsl_command(*arguments, stdin=None, **environment):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=stdin or "",
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {name: str(value) for name, value in environment.items()},
        timeout=300,
    )
    assert "Traceback" not in done.stderr
    return done
