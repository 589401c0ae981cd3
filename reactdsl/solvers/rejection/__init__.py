"""Exact runs of large networks, by composition and rejection over tables."""

from reactdsl.errors import UsageError
from reactdsl.network.network import Network
from reactdsl.solvers.protocol import Solver
from reactdsl.solvers.refusals import check_equalities
from reactdsl.solvers.settings import KEEPS

# From this number of reactions on, it is faster than the lanes. docs/performance.md has the curves.
_FEWEST_REACTIONS = 100


def _check(network: Network) -> None:
    if network.flowing:
        raise UsageError("the kernel rejection cannot follow rate equations; lanes can")
    check_equalities(network, "ssa")


SOLVER = Solver(
    method="ssa",
    gives="runs",
    keeps=KEEPS,
    module="reactdsl.solvers.rejection.preparation",
    kernels=("rejection",),
    check=_check,
    suits=lambda network: len(network.reactions) >= _FEWEST_REACTIONS and not network.flowing,
)
