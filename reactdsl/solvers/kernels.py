"""Which kernel runs a model, and all about it that does not depend on values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from reactdsl.errors import UsageError
from reactdsl.expressions.tree import Expr
from reactdsl.network.network import Network
from reactdsl.solvers.direct import layout
from reactdsl.solvers.direct.generator import direct_kernel
from reactdsl.solvers.direct.host import FEWEST_RUNS_FOR_LANES, LanesHost
from reactdsl.solvers.rejection.host import RejectionHost
from reactdsl.solvers.rejection.tables import rejection_tables
from reactdsl.solvers.stepping.generator import stepping_kernel
from reactdsl.solvers.stepping.host import SteppingHost
from reactdsl.solvers.stepping.tables import stepping_arguments

# From these numbers of reactions on, the rejection kernel is the faster; docs/performance.md has the curves.
_TOO_MANY_FOR_LANES, _TOO_MANY_FOR_STEPPING = 100, 30


@dataclass(frozen=True)
class Kernel:
    name: str
    # The module of the driver, and the model's own generated source if it needs any.
    driver: str
    source: str
    constants: tuple[Expr, ...]
    host: type[LanesHost] | type[SteppingHost]
    # The host's arguments, but for those that depend on values and settings.
    arguments: Mapping[str, Any] = field(repr=False)


def choose_kernel(network: Network, method: str, asked: str | None, runs: int) -> str:
    """The choice rests on the network alone, as it must for seeded runs to stay the same.

    `lanes` and `scalar` give the same runs, so between those two the number of runs may decide.
    """
    only_jumps = not (network.events or network.continuous or network.is_forced)
    if asked is None:
        if method != "ssa" or network.flowing:
            return "stepping"
        if len(network.reactions) >= (_TOO_MANY_FOR_LANES if only_jumps else _TOO_MANY_FOR_STEPPING):
            return "rejection"
        # It keeps the bounds of a rate from one event to the next, where stepping works them out anew.
        if any(network.uses_time(reaction.rate) for reaction in network.reactions):
            return "rejection"
        return "stepping" if not only_jumps else "lanes" if runs >= FEWEST_RUNS_FOR_LANES else "scalar"
    if method != "ssa" and asked != "stepping":
        raise UsageError(f"the method {method} has only the kernel stepping")
    if asked in ("lanes", "scalar") and not only_jumps:
        raise UsageError(f"the kernel {asked} cannot take events, continuous variables or time; stepping can")
    if asked == "rejection" and network.flowing:
        raise UsageError("the kernel rejection cannot follow rate equations; stepping can")
    return asked


@lru_cache(maxsize=16)
def make_kernel(structure: Network, method: str, name: str, mixed: bool = False) -> Kernel:
    """With `mixed`, lanes can hold runs of different values."""
    if name in ("lanes", "scalar"):
        # One run is bound by latency. Comparing and choosing is quicker in a two-float register than on
        # scalars, even with one half idle, unless that half doubles the calls to the C library.
        direct = direct_kernel(structure, layout.LANES if name == "lanes" else 2, mixed)
        direct = direct_kernel(structure, 1) if name == "scalar" and direct.calls_library else direct
        shape = {"width": direct.width, "rows": direct.rows, "max_gain": direct.max_gain}
        return Kernel(
            name, "reactdsl.solvers.direct.driver", direct.source, direct.constants, LanesHost, shape
        )
    if name == "stepping":
        code = stepping_kernel(structure, species_move=method != "ssa")
        driver = f"reactdsl.solvers.stepping.{method}"
        return Kernel(
            name, driver, code.source, code.constants, SteppingHost, stepping_arguments(structure, method)
        )
    # Conditions and events are generated code here too; the reactions are tables.
    rest, tables = replace(structure, reactions=()), rejection_tables(structure)
    code, arguments = stepping_kernel(rest, species_move=False), stepping_arguments(rest, method)
    arguments["fields"]["reactions"] = len(structure.reactions)
    arguments |= {
        "records": tables.records,
        "entry_constants": tables.entry_constants + len(code.constants),
        "register_constants": tables.register_constants + len(code.constants),
    }
    source = code.source if rest.conditions or rest.events else ""
    driver = "reactdsl.solvers.rejection.ssa"
    return Kernel(name, driver, source, code.constants + tables.constants, RejectionHost, arguments)
