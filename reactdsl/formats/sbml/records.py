"""Compartments, species, parameters and their rules, as the records of a network."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import libsbml

from reactdsl.errors import model_error
from reactdsl.expressions.evaluation import evaluate, to_float
from reactdsl.expressions.tree import ONE, TIME, ZERO, Expr, Symbol, multiply, names_in, substitute
from reactdsl.formats.sbml import vocabulary
from reactdsl.formats.sbml.document import Element
from reactdsl.formats.sbml.operations import real
from reactdsl.formats.sbml.quantities import Quantities, divided
from reactdsl.network.network import Continuous, Definition, Network, Parameter, Quantity, Species

_PARAMETER_ROLES = (vocabulary.PARAMETER, vocabulary.OBSERVED_PARAMETER)


def read_records(quantities: Quantities) -> list[Quantity]:
    """Call this once all else is read: what has no value is left out unless a formula uses it."""
    records: dict[str, list[Quantity]] = {}
    optional = []
    for identifier, element in quantities.elements.items():
        if identifier in quantities.species:
            records[identifier] = list(_species(quantities, identifier))
        elif (
            element.getTypeCode() != libsbml.SBML_REACTION
            and _role(quantities, identifier) != vocabulary.RUNNING
        ):
            records[identifier] = []
            if _is_optional(quantities, identifier):
                optional.append(identifier)
            else:
                records[identifier].append(_other(quantities, identifier))
    definitions = quantities.wanted_definitions()
    for identifier in optional:
        if identifier in quantities.used:
            records[identifier].append(_other(quantities, identifier))
    found = [record for group in records.values() for record in group]
    return [*found, *quantities.local_parameters, *definitions]


def with_frozen_parameters(network: Network, quantities: Quantities) -> Network:
    """An initial assignment holds only at the start, while a parameter follows what it is defined from."""
    following = {quantities.names[i] for i in quantities.elements if _role(quantities, i) in _PARAMETER_ROLES}
    candidates = {quantities.names[identifier] for identifier in quantities.initial} - following
    frozen = candidates & network.varying
    variables = [
        Continuous(p.name, p.value or ZERO, place=p.place) for p in network.parameters if p.name in frozen
    ]
    parameters = tuple(p for p in network.parameters if p.name not in frozen)
    return replace(network, parameters=parameters, continuous=(*network.continuous, *variables))


def stored(quantities: Quantities, values: Mapping[str, Expr]) -> tuple[tuple[str, Expr], ...]:
    """An event's assignments to SBML ids, as assignments to the values that we keep."""
    assignments = {}
    for identifier, value in values.items():
        if identifier not in quantities.concentrations:
            assignments[quantities.names[identifier]] = multiply([value, *quantities.unit(identifier)])
    for identifier, name in quantities.concentrations.items():
        compartment = quantities.species[identifier].getCompartment()
        value = values.get(identifier, Symbol(name))
        if compartment in values and identifier in quantities.flowing:
            # A compartment that jumps in size keeps its contents.
            assignments[name] = divided(multiply([value, quantities.size(identifier)]), values[compartment])
        elif identifier in values:
            assignments[name] = value
    return tuple(assignments.items())


def _role(quantities: Quantities, identifier: str) -> str | None:
    return quantities.notes.roles.get(identifier)


def _start(quantities: Quantities, identifier: str) -> Expr | None:
    if identifier not in quantities.initial:
        return None
    return substitute(quantities.formula(quantities.initial[identifier]), {TIME: ZERO})


def _species(quantities: Quantities, identifier: str) -> Iterator[Quantity]:
    element, name = quantities.species[identifier], quantities.names[identifier]
    place, unit = quantities.locate(element), quantities.unit(identifier)
    if not quantities.has_rule(identifier):
        yield Species(
            name, _initial_amount(quantities, identifier), quantities.is_fixed(identifier), place=place
        )
        return
    if quantities.roles[identifier] and not quantities.is_fixed(identifier):
        hint = "make it a boundary species, or remove the rule"
        raise model_error(f"both a rule and reactions change '{identifier}'", place, hint)
    own = quantities.concentrations.get(identifier)
    if own:
        yield Definition(name, multiply([Symbol(own), *unit]), observed=True, place=place)
    factors = [] if own else unit
    if identifier in quantities.assigned:
        value = multiply([quantities.formula(quantities.assigned[identifier]), *factors])
        yield Definition(own or name, value, observed=not own, place=place)
        return
    rate = multiply([quantities.formula(quantities.flowing[identifier]), *factors])
    initial = _start(quantities, identifier) if own else None
    if initial is None and own and element.isSetInitialConcentration():
        initial = real(element.getInitialConcentration())
    if initial is None:
        initial = divided(_initial_amount(quantities, identifier), *(unit if own else []))
    yield Continuous(own or name, initial, rate, place=place)


def _initial_amount(quantities: Quantities, identifier: str) -> Expr:
    species = quantities.species[identifier]
    if (start := _start(quantities, identifier)) is not None:
        factors = [start, *quantities.unit(identifier)]
    elif species.isSetInitialAmount():
        factors = [real(species.getInitialAmount()), quantities.scale]
    elif species.isSetInitialConcentration():
        factors = [real(species.getInitialConcentration()), quantities.size(identifier), quantities.scale]
    else:
        quantities.warn(f"the species '{identifier}' has no initial value, so it starts at 0", species)
        return ZERO
    return ZERO if factors[0] == ZERO else multiply(factors)


def _written_value(element: Element) -> Expr | None:
    match element.getTypeCode():
        case libsbml.SBML_COMPARTMENT:
            return real(element.getSize()) if element.isSetSize() else None
        case libsbml.SBML_PARAMETER:
            return real(element.getValue()) if element.isSetValue() else None
    return real(element.getStoichiometry()) if element.isSetStoichiometry() else None


def _is_optional(quantities: Quantities, identifier: str) -> bool:
    if quantities.changes(identifier) or identifier in quantities.initial:
        return False
    element, role = quantities.elements[identifier], _role(quantities, identifier)
    if role == vocabulary.PLACEHOLDER or element.getTypeCode() == libsbml.SBML_SPECIES_REFERENCE:
        return True
    return role is None and _written_value(element) is None


def _other(quantities: Quantities, identifier: str) -> Quantity:
    """A compartment, a parameter or a stoichiometry."""
    element, name = quantities.elements[identifier], quantities.names[identifier]
    place, role, kind = quantities.locate(element), _role(quantities, identifier), element.getTypeCode()
    shown = role == vocabulary.OBSERVED_PARAMETER or kind == libsbml.SBML_COMPARTMENT
    if identifier in quantities.assigned:
        formula = quantities.formula(quantities.assigned[identifier])
        if role in _PARAMETER_ROLES:
            return Parameter(name, formula, shown, place=place)
        return Definition(name, formula, observed=role != vocabulary.LET, place=place)
    if kind == libsbml.SBML_SPECIES_REFERENCE and not (
        quantities.changes(identifier) or identifier in quantities.initial
    ):
        # Its reaction has the number itself, so it must not seem that it can be set.
        return Definition(name, quantities.stoichiometry(element), observed=True, place=place)
    value = _start(quantities, identifier) or _written_value(element)
    if value is None and kind == libsbml.SBML_COMPARTMENT:
        quantities.warn(f"the compartment '{identifier}' has no size, so it is taken as 1", element)
        value = ONE
    moves = quantities.changes(identifier) and role not in _PARAMETER_ROLES
    if moves or role == vocabulary.VARIABLE or identifier in quantities.flowing:
        if value is None:
            quantities.warn(f"'{identifier}' has no initial value, so it starts at 0", element)
        rule = quantities.flowing.get(identifier)
        return Continuous(name, value or ZERO, quantities.formula(rule) if rule else ZERO, place=place)
    if value is not None and not names_in(value) and not math.isfinite(to_float(evaluate(value, {}))):
        # A parameter has to be finite.
        return Definition(name, value, observed=True, place=place)
    return Parameter(name, value, shown, place=place)
