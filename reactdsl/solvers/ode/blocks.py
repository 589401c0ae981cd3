"""The bytecode interpreter as an entry point. numba would otherwise optimise it again in every caller."""

from numba import types

from reactdsl.backends.numba_support import entry_point
from reactdsl.solvers.events.firing import run_block
from reactdsl.solvers.ode.memory import run_at


@entry_point(types.int64, types.int64)
def serve(address: int, block: int) -> None:
    run_block(run_at(address, 0), block)
