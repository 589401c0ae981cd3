"""How many particles a unit of a species' amount is."""

import math
from fractions import Fraction

import libsbml

from reactdsl.formats.sbml.document import Element
from reactdsl.network.units import PARTICLES_IN


def substance_unit(model: Element, species: Element) -> tuple[str, Fraction | None]:
    """The name of the unit, and its number of particles if it has one. Without a unit, amounts are counts."""
    name = species.getSubstanceUnits()
    if model.getLevel() == 2:
        name = name or "substance"
    else:
        name = name or model.getSubstanceUnits() or model.getExtentUnits() or "item"
    definition = model.getUnitDefinition(name)
    if definition is None:
        name = "mole" if name == "substance" and model.getLevel() == 2 else name
        return name, PARTICLES_IN.get(name)
    particles, words = Fraction(1), []
    for unit in definition.getListOfUnits():
        kind, multiplier = libsbml.UnitKind_toString(unit.getKind()), unit.getMultiplier()
        usable = kind in PARTICLES_IN and 0 < multiplier < math.inf and abs(unit.getScale()) < 100
        if not usable or unit.getExponentAsDouble() != 1:
            return name, None
        factor = Fraction(repr(multiplier)) * Fraction(10) ** unit.getScale()
        particles *= factor * PARTICLES_IN[kind]
        words.append(kind if factor == 1 else f"{float(factor):.15g} {kind}")
    return " ".join(words) or name, particles
