"""The method ode: the mean field, its solver, and what keeps the solver from stepping over anything."""
