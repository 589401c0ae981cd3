"""The numba code that kernels are built from. It is imported only when something has to be compiled."""
