"""The table-driven kernel for large networks. `reactdsl.solvers.rejection.layout` describes its tables."""
