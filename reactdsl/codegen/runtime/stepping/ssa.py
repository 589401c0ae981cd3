"""The driver for exact runs."""

from reactdsl.codegen.runtime.stepping.run import driver
from reactdsl.codegen.runtime.stepping.thinning import exact_step

drive = driver(exact_step)
