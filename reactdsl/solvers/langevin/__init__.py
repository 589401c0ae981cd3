"""The chemical Langevin equation (Gillespie, 2000), in Itô's sense."""

from reactdsl.solvers.protocol import Solver
from reactdsl.solvers.refusals import check_equalities

SOLVER = Solver(
    method="langevin",
    gives="runs",
    keeps=("paths", "summary", "final", "outcomes"),
    module="reactdsl.solvers.leaping.preparation",
    kernels=("lanes", "scalar", "stepping"),
    approximate=True,
    check=lambda network: check_equalities(network, "langevin", counts_are_real=True),
)
