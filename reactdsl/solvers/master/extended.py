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
class Extended:
    """An array of `mantissa * 2**exponent`. Nothing is subtracted, so each keeps its relative accuracy."""

    mantissa: Floats
    exponent: NDArray[np.int32]

    @staticmethod
    def of(values: ArrayLike, exponent: ArrayLike = 0) -> "Extended":
        mantissa, shift = np.frexp(np.asarray(values, np.float64))
        exponent = np.where(mantissa == 0, ZERO_EXPONENT, np.maximum(shift + exponent, ZERO_EXPONENT))
        return Extended(np.where(exponent == ZERO_EXPONENT, 0.0, mantissa), exponent.astype(np.int32))

    @staticmethod
    def exp(logs: Floats) -> "Extended":
        exponent = np.floor(np.clip(logs / math.log(2), -1e8, 1e8))
        return Extended.of(np.exp(np.clip(logs - exponent * math.log(2), 0, 1)), exponent.astype(np.int32))

    def __getitem__(self, which: Any) -> "Extended":
        return Extended(self.mantissa[which], self.exponent[which])

    def __bool__(self) -> bool:
        return bool(np.any(self.mantissa))

    def __add__(self, other: "Extended") -> "Extended":
        top = np.maximum(self.exponent, other.exponent)
        first, second = (Extended(part.mantissa, part.exponent - top).floats() for part in (self, other))
        return Extended.of(first + second, top)

    def __mul__(self, other: "Extended") -> "Extended":
        return Extended.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "Extended") -> "Extended":
        """Division by zero gives zero for zero, and for anything else a number beyond all real ones."""
        divisor = np.where(other.mantissa == 0, 1.0, other.mantissa)
        return Extended.of(self.mantissa / divisor, self.exponent - other.exponent)

    def where(self, kept: Mask) -> "Extended":
        return Extended.of(self.mantissa * kept, self.exponent)

    def sum(self) -> "Extended":
        top = np.max(self.exponent, initial=ZERO_EXPONENT)
        return Extended.of(Extended(self.mantissa, self.exponent - top).floats().sum(), top)

    def sum_by(self, groups: Indices, count: int) -> "Extended":
        """The sum for each of the groups 0..count-1."""
        top = np.full(count, ZERO_EXPONENT, np.int32)
        np.maximum.at(top, groups, self.exponent)
        scaled = Extended(self.mantissa, self.exponent - top[groups]).floats()
        return Extended.of(np.bincount(groups, scaled, count), top)

    def normalised(self) -> "Extended":
        return self / self.sum()

    def floats(self) -> Floats:
        """The nearest floats, which may be 0 or infinite."""
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissa, self.exponent)

    def ratio(self, other: "Extended") -> Floats:
        """The quotient as floats, kept small enough to be added up and scaled."""
        return np.minimum((self / other).floats(), 1e100)

    def logs(self) -> Floats:
        """Finite numbers in the same order, for comparisons."""
        return np.asarray(self.exponent + np.log2(np.maximum(self.mantissa, 1e-300)))

    def log10(self) -> float:
        return math.log10(self.mantissa) + int(self.exponent) * math.log10(2) if self else -math.inf

    def __float__(self) -> float:
        return float(self.floats())
