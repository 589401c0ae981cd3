"""The mean field."""

from reactdsl.solvers.protocol import Solver

SOLVER = Solver(
    method="ode", gives="path", keeps=("paths", "final"), module="reactdsl.solvers.ode.preparation"
)
