"""The driver for exact runs."""

from reactdsl.solvers.stepping.run import driver
from reactdsl.solvers.stepping.thinning import exact_step

drive = driver(exact_step)
