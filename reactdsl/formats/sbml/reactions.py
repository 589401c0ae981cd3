"""SBML's reactions to ours."""

from collections import Counter
from dataclasses import replace

from reactdsl.errors import model_error, printable
from reactdsl.expressions.tree import ONE, Expr, Number, multiply, names_in
from reactdsl.formats.imported import within_limits
from reactdsl.formats.sbml import vocabulary
from reactdsl.formats.sbml.document import Element
from reactdsl.formats.sbml.laws import Laws
from reactdsl.formats.sbml.quantities import Quantities
from reactdsl.language.limits import LARGEST_COEFFICIENT
from reactdsl.network.network import Network, Reaction, Side
from reactdsl.network.propensity import HIGHEST_ORDER

# A species, and how much of it one unit of the reaction takes or gives.
_Entry = tuple[str, Expr]


class Reactions:
    """Formulas are read first. Their forms can be judged only once it is known what changes in a run."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        # Why the model has no stochastic meaning.
        self.obstacles: list[str] = []
        self._read: list[tuple[Element | None, Reaction]] = []
        for element in quantities.reactions:
            self._add(element)

    def finished(self, network: Network) -> tuple[Reaction, ...]:
        quantities = self._quantities
        amounts = {quantities.names[identifier] for identifier in quantities.species}
        sizes = {quantities.names[item.getId()] for item in quantities.model.getListOfCompartments()}
        laws = Laws(
            network, amounts | {*quantities.concentrations.values()}, {*sizes, *names_in(quantities.scale)}
        )
        reactions = []
        for element, reaction in self._read:
            if element is None:
                reactions.append(reaction)
            elif quantities.notes.ours and not element.getReversible():
                reactions.append(self._restored(element, reaction))
            else:
                reactions += self._directions(element, reaction, laws)
        for reaction in reactions:
            within_limits(reaction.rate, reaction.place)
        return tuple(reactions)

    def _add(self, element: Element) -> None:
        quantities, identifier = self._quantities, element.getId()
        place, law = quantities.locate(element), quantities.law(element)
        left, right = self._entries(element.getListOfReactants()), self._entries(element.getListOfProducts())
        if law is None:
            quantities.warn(f"the reaction '{identifier}' has no kinetic law, so it is left out", element)
            return
        reactants, products = self._side(left), self._side(right)
        if reactants is not None and products is not None:
            rate, name = multiply([law, quantities.scale]), quantities.names[identifier]
            self._read.append((element, Reaction(reactants, products, rate, False, name, place=place)))
            return
        self.obstacles.append(
            f"a stoichiometry or conversion factor of the reaction {identifier} is not a fixed whole number"
        )
        # The equations stay the same if each species is changed by a reaction of its own.
        flux = quantities.value(identifier, place)
        for entries, taken in ((left, True), (right, False)):
            for species, amount in entries:
                if not quantities.is_fixed(species):
                    one, rate = ((quantities.names[species], 1),), multiply([amount, flux, quantities.scale])
                    sides = (one, ()) if taken else ((), one)
                    self._read.append((None, Reaction(sides[0], sides[1], rate, False, place=place)))

    def _entries(self, references: Element) -> list[_Entry]:
        quantities, entries = self._quantities, []
        for reference in references:
            species = reference.getSpecies()
            if species not in quantities.species:
                raise model_error(f"there is no species '{printable(species)}'", quantities.locate(reference))
            factor = ONE if quantities.is_fixed(species) else quantities.conversion_factor(species)
            entries.append((species, multiply([factor, quantities.stoichiometry(reference)])))
        return entries

    def _side(self, entries: list[_Entry]) -> Side | None:
        quantities, counts = self._quantities, Counter[str]()
        for species, amount in entries:
            if isinstance(amount, Number) and amount.value.denominator == 1:
                if amount.value and not quantities.has_rule(species):
                    counts[quantities.names[species]] += int(amount.value)
            elif not quantities.is_fixed(species):
                return None
        return tuple(counts.items()) if max(counts.values(), default=0) <= LARGEST_COEFFICIENT else None

    def _directions(self, element: Element, reaction: Reaction, laws: Laws) -> list[Reaction]:
        # Under another convention, a law k X^2 that we took for mass action would change its meaning.
        reversible, literal = element.getReversible(), self._quantities.notes.kinetics == "power"
        directions = laws.directions(reaction, reversible) if literal else None
        if directions is None:
            self.obstacles.append(
                f"the net rate of the reversible reaction {element.getId()} is not plainly a forward rate "
                "less a backward one; write it as two irreversible reactions"
            )
            return [reaction]
        if len(directions) > 1:
            directions[1] = replace(
                directions[1], name=self._quantities.fresh.make(f"{element.getId()}_reverse")
            )
        return directions

    def _restored(self, element: Element, reaction: Reaction) -> Reaction:
        """A reaction of a file that we wrote, as it was before."""
        notes = self._quantities.notes
        role, _, unnamed = notes.roles.get(element.getId(), vocabulary.PROPENSITY).partition(",")
        reaction = replace(reaction, name=None) if unnamed else reaction
        mass_action = (
            role == vocabulary.MASS_ACTION and sum(n for _, n in reaction.reactants) <= HIGHEST_ORDER
        )
        outline = replace(reaction, mass_action=mass_action)
        restored = vocabulary.reaction_behind(reaction.rate, outline, notes.kinetics, notes.signed)
        if restored is None and mass_action and any(count > 1 for _, count in reaction.reactants):
            message = (
                f"the law of '{element.getId()}' has been edited, so it is taken as the whole propensity"
            )
            self._quantities.warn(message, element)
        return restored or reaction
