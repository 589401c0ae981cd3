"""What `Model.passage` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Passage:
    """The first passage to a condition.

    Attributes:
        probability: That the condition is ever met, before anything else ends the process.
        mean_time: The mean time to meet it, given that it is met. NaN if it never is.
        log10_probability: For a probability too small for a float.
        log10_mean_time: For a time too large for a float.
        error: The relative error of both numbers. With a warning it may be 1 or more, or infinite.
        curve: With `until`, the `probability` of having met the condition by each `time`, and its `error`.
        attrs: The model's text and values, the conditions and the version, to make the result again.
            `error_kind` is "bound" or "estimate", and `caveat`, if there is one, says what was not ruled out.
    """

    probability: float
    mean_time: float
    log10_probability: float
    log10_mean_time: float
    error: float
    curve: "xr.Dataset | None" = field(repr=False)
    attrs: Mapping[str, Any] = field(repr=False)
