"""From the lowered form to a host of the stepping drivers."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from reactdsl.backends.native import Code
from reactdsl.expressions.tree import Expr
from reactdsl.ir.lowering import Lowered
from reactdsl.solvers.counts import LARGEST_COUNT, count_limit
from reactdsl.solvers.protocol import Prepared
from reactdsl.solvers.settings import Settings
from reactdsl.solvers.stepping.generator import stepping_kernel
from reactdsl.solvers.stepping.host import SteppingHost
from reactdsl.solvers.stepping.tables import stepping_arguments


def compile_source(source: str) -> Any:
    scope: dict[str, Any] = {"__name__": "reactdsl_kernel"}
    exec(compile(source, "<reactdsl kernel>", "exec"), scope)
    return scope["kernel"]


def prepare(lowered: Lowered, settings: Settings, points: int) -> Prepared:
    method = settings.method
    host, constants = _host(lowered, method)
    accuracy = {"epsilon": settings.epsilon or 0.03} if method != "ssa" else {}
    accuracy |= {"dt": settings.dt} if settings.dt and method == "langevin" else {}
    fields = {**host.fields, **accuracy, "round_counts": settings.round_counts}
    fields |= {"rtol": accuracy["epsilon"] ** 2} if method == "langevin" else {}
    # Leaps reach any count quickly, so they need no lower limit.
    limit = settings.max_count or (None if method == "ssa" else LARGEST_COUNT)
    details = {"kernel": "rejection" if method == "ssa" else "stepping", **accuracy}
    return Prepared(
        replace(host, fields=fields), constants, lambda v: {"max_count": count_limit(v, limit)}, details
    )


@lru_cache(maxsize=16)
def _host(lowered: Lowered, method: str) -> tuple[SteppingHost, tuple[Expr, ...]]:
    network = lowered.network
    rest = replace(network, reactions=()) if method == "ssa" else network
    code, arguments = stepping_kernel(rest, species_move=method != "ssa"), stepping_arguments(rest, method)
    kernel = Code(__name__, "compile_source", (code.source,))
    timed = {position: event.trigger for position, event in enumerate(network.events) if event.timed}
    constants = (*code.constants, *timed.values())
    arguments["schedule"] = [(len(code.constants) + i, position) for i, position in enumerate(timed)]
    return SteppingHost(Code(f"reactdsl.solvers.stepping.{method}", "drive"), kernel, **arguments), constants
