"""What is built on the solvers."""
