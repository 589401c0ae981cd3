"""The drivers that take one run at a time. `reactdsl.solvers.stepping.layout` describes their memory."""
