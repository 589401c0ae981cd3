"""Non-negative numbers with a 32-bit exponent, for times such as 10^5000 and probabilities to match."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master.compiled import Indices, Mask
from reactdsl.solvers.master.runtime.layout import ZERO_EXPONENT


@dataclass(frozen=True)
class Wide:
    """An array of `mantissa * 2**exponent`. Nothing is subtracted, so each keeps its relative accuracy."""

    mantissa: Floats
    exponent: NDArray[np.int32]

    @staticmethod
    def of(values: ArrayLike, exponent: ArrayLike = 0) -> "Wide":
        mantissa, shift = np.frexp(np.asarray(values, np.float64))
        exponent = np.where(mantissa == 0, ZERO_EXPONENT, np.maximum(shift + exponent, ZERO_EXPONENT))
        return Wide(np.where(exponent == ZERO_EXPONENT, 0.0, mantissa), exponent.astype(np.int32))

    def __getitem__(self, which: Any) -> "Wide":
        return Wide(self.mantissa[which], self.exponent[which])

    def __bool__(self) -> bool:
        return bool(np.any(self.mantissa))

    def __add__(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponent, other.exponent)
        first, second = (Wide(part.mantissa, part.exponent - top).floats() for part in (self, other))
        return Wide.of(first + second, top)

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "Wide") -> "Wide":
        """Division by zero gives zero for zero, and for anything else a number beyond all real ones."""
        divisor = np.where(other.mantissa == 0, 1.0, other.mantissa)
        return Wide.of(self.mantissa / divisor, self.exponent - other.exponent)

    def where(self, kept: Mask) -> "Wide":
        return Wide.of(self.mantissa * kept, self.exponent)

    def sum(self) -> "Wide":
        top = np.max(self.exponent, initial=ZERO_EXPONENT)
        return Wide.of(Wide(self.mantissa, self.exponent - top).floats().sum(), top)

    def sum_by(self, groups: Indices, count: int) -> "Wide":
        """The sum for each of the groups 0..count-1."""
        top = np.full(count, ZERO_EXPONENT, np.int32)
        np.maximum.at(top, groups, self.exponent)
        scaled = Wide(self.mantissa, self.exponent - top[groups]).floats()
        return Wide.of(np.bincount(groups, scaled, count), top)

    def shares(self) -> "Wide":
        return self / self.sum()

    def floats(self) -> Floats:
        """The nearest floats, which may be 0 or infinite."""
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissa, self.exponent)

    def ratio(self, other: "Wide") -> Floats:
        """The quotient as floats, kept small enough to be added up and scaled."""
        return np.minimum((self / other).floats(), 1e100)

    def log10(self) -> float:
        return math.log10(self.mantissa) + int(self.exponent) * math.log10(2) if self else -math.inf

    def __float__(self) -> float:
        return float(self.floats())
