"""The method `master`."""

import xarray as xr

from reactdsl.network.values import Values
from reactdsl.simulation.settings import Settings


def solve_master(values: Values, settings: Settings) -> xr.Dataset:
    raise NotImplementedError
