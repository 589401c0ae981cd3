"""How many runs a kernel advances at once. Every width gives the same runs, so their number may decide."""

from typing import NamedTuple

from reactdsl.solvers.host import FEWEST_RUNS_FOR_LANES
from reactdsl.solvers.settings import Settings

# With fewer runs a point, lanes that wait for its last ones lose more than constants of their own would cost.
_RUNS_THAT_FILL_LANES = 1024


class KernelChoice(NamedTuple):
    name: str
    on_lanes: bool
    # Whether each lane has constants of its own.
    mixes_values: bool


def choose_kernel(settings: Settings, points: int) -> KernelChoice:
    logs = settings.keep == "events"
    few = logs or settings.runs * points < FEWEST_RUNS_FOR_LANES
    name = settings.kernel or ("scalar" if few else "lanes")
    on_lanes = name == "lanes" and not logs
    return KernelChoice(name, on_lanes, on_lanes and points > 1 and settings.runs < _RUNS_THAT_FILL_LANES)
