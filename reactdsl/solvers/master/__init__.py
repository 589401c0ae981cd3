"""The master equation, solved numerically: transient, first-passage and stationary distributions."""

from reactdsl.solvers.protocol import Solver

SOLVER = Solver(
    method="master",
    gives="distribution",
    keeps=("paths", "summary", "final", "outcomes"),
    module="reactdsl.solvers.master.solver",
)
