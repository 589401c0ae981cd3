"""What a model says of its amounts when they are not counts.

It is a sentence in the reason of `deterministic`, so it lasts through editing and through SBML.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from reactdsl.network.notation import value_text

# The parameter that a conversion to particles adds.
SCALE = "particles_per_unit"
# The value that SBML level 3 fixes for its `avogadro` symbol, which is older than the SI's.
SBML_AVOGADRO = Fraction("6.02214179e23")
PARTICLES_IN = {
    "mole": Fraction("6.02214076e23"),
    "avogadro": SBML_AVOGADRO,
    "item": Fraction(1),
    "dimensionless": Fraction(1),
}
# What a BioNetGen network says instead.
CONCENTRATIONS = "its substanceUnits are concentrations"

_ADVICE = (
    ". Convert them with load(..., particles=True) or 'reactdsl convert --particles auto'; "
    "if the numbers are counts already, give 1 instead"
)
_ALSO = ". Also amounts: "
_OWN = ". Other units: "
_NAME = r"[^\s,[]+(?:\[[^]]*\])?"
_SENTENCE = re.compile(
    rf"(?:^|; )its amounts are in ([^,;]+), not particles"
    rf"(?:{re.escape(_ADVICE)})?(?:{re.escape(_OWN)}(.*?))?(?:{re.escape(_ALSO)}(.*))?$"
)
_FACTOR = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?(?:e[-+]?[0-9]{1,3})?")


@dataclass(frozen=True)
class Amounts:
    # Such as "1e-06 mole". Several are joined by "and".
    unit: str
    # The observables and continuous variables that are amounts, as every species is.
    others: tuple[str, ...] = ()
    # The amounts that reactions do not change and that have another unit, each with that unit.
    own_units: tuple[tuple[str, str], ...] = ()

    @property
    def own_scales(self) -> dict[str, Fraction | None]:
        """The size of each of `own_units` in the common unit, or None if it is no number of particles."""
        sizes = {name: _particles_in(unit) for name, unit in self.own_units}
        return {name: size and size / (self.particles or 1) for name, size in sizes.items()}

    @property
    def particles(self) -> Fraction | None:
        """How many are in one unit, if that is known."""
        sizes = set(map(_particles_in, self.unit.split(" and ")))
        return sizes.pop() if len(sizes) == 1 else None

    @property
    def fact(self) -> str:
        return f"its amounts are in {self.unit}, not particles"

    @property
    def reason(self) -> str:
        others = _ALSO + ", ".join(self.others) if self.others else ""
        own = _OWN + ", ".join(map(" in ".join, self.own_units)) if self.own_units else ""
        return self.fact + (_ADVICE if self.particles else "") + own + others

    @property
    def advice(self) -> str:
        how = "--particles N or load(..., particles=N), where N is the number of particles in one unit"
        if self.particles:
            size = value_text(float(self.particles)).replace("e+", "e")
            how = "--particles auto or load(..., particles=True)"
            how += "" if self.own_units else f", which here is --particles {size}"
        return f"add {how}; if the numbers are counts already, give 1"


def split_reason(reason: str | None) -> tuple[str | None, Amounts | None]:
    """What else a `deterministic` gives as a reason, and what it says of amounts."""
    if reason and reason.startswith(CONCENTRATIONS):
        reason = reason.replace(CONCENTRATIONS, Amounts("units of concentration").fact)
    match = _SENTENCE.search(reason or "")
    if not reason or not match:
        return reason, None
    # The comma of A[1,2] parts no names.
    others, own = re.findall(_NAME, match[3] or ""), re.findall(rf"({_NAME}) in ([^,]+)", match[2] or "")
    return reason[: match.start()] or None, Amounts(match[1], tuple(others), tuple(own))


def _particles_in(unit: str) -> Fraction | None:
    words = unit.split()
    factors = [Fraction(word) if _FACTOR.fullmatch(word) else PARTICLES_IN.get(word) for word in words]
    if not words or words[-1] not in PARTICLES_IN:
        return None
    size = Fraction(math.prod(factor or 0 for factor in factors))
    return size if 1e-300 < size < 1e300 else None
