"""One Python file that simulates a model with only numpy and numba."""
