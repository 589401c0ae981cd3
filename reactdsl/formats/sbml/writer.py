"""A network to SBML level 3 version 2. Species are amounts, and each kinetic law is the mean-field rate."""

import re
import unicodedata
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from reactdsl.expressions.evaluation import to_float
from reactdsl.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Number,
    Symbol,
    apply,
    multiply,
    names_in,
    number,
)
from reactdsl.formats.imported import FreshNames
from reactdsl.formats.sbml import vocabulary
from reactdsl.formats.sbml.markup import Markup
from reactdsl.language.labels import Labels, reaction_key
from reactdsl.network.network import Reaction
from reactdsl.network.notation import value_text
from reactdsl.network.values import Values

_RUNNING = Symbol("$running")
_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_VALID_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# The lists of a model, in the order that SBML gives them.
_LISTS = (
    "FunctionDefinitions",
    "Compartments",
    "Species",
    "Parameters",
    "InitialAssignments",
    "Rules",
    "Reactions",
    "Events",
)


def sbml_text(values: Values, labels: Labels | None = None) -> str:
    document = Element("sbml", xmlns=_CORE, level="3", version="2")
    document.append(_Writer(values, labels or {}).model())
    indent(document)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(document, encoding="unicode")}\n'


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _plain(name: str) -> str:
    """An id that recalls a name: N[1] gives N_1, and β gives beta."""
    letters = [
        c if c.isascii() else unicodedata.name(c, "u").partition(" WITH ")[0].split()[-1].lower()
        for c in name
    ]
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters).removesuffix("]"))
    return plain if _VALID_ID.fullmatch(plain) else f"_{plain}"


class _Writer:
    def __init__(self, values: Values, labels: Labels) -> None:
        self._labels = labels
        self._values, network = values, values.network
        self._network = network
        self._lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self._notes = Element(
            "model", xmlns=vocabulary.ANNOTATION, name=network.name, kinetics=network.kinetics
        )
        names = network.names
        self._fresh = FreshNames(name for name in names if _VALID_ID.fullmatch(name))
        self._ids = {name: name if _VALID_ID.fullmatch(name) else self._new_id(name) for name in names}
        self._running: Expr = ONE
        if network.stops:
            self._ids[_RUNNING.name], self._running = self._fresh.make("running"), _RUNNING
        self._markup = Markup(self._ids, self._fresh.make("modulo"))
        self._species = {species.name for species in network.species}

    def model(self) -> Element:
        network = self._network
        self._add_quantities()
        for position, reaction in enumerate(network.reactions, start=1):
            self._add_reaction(reaction, position)
        self._add_events()
        self._add_statements()
        if self._markup.uses_modulo:
            function = SubElement(
                self._lists["FunctionDefinitions"], "functionDefinition", id=self._markup.modulo
            )
            self._markup.define_modulo(function)
        model = Element("model", id=self._fresh.make(_plain(network.name)), name=network.name)
        if not network.deterministic:
            model.attrib |= {"substanceUnits": "item", "extentUnits": "item"}
        if network.description:
            body = SubElement(SubElement(model, "notes"), "body", xmlns="http://www.w3.org/1999/xhtml")
            SubElement(body, "p").text = network.description
        SubElement(model, "annotation").append(self._notes)
        model.extend(listed for listed in self._lists.values() if len(listed))
        return model

    def _new_id(self, name: str) -> str:
        identifier = self._fresh.make(_plain(name))
        if identifier != name:
            SubElement(self._notes, "name", {"of": identifier, "is": name})
        return identifier

    def _note_role(self, identifier: str, role: str) -> None:
        SubElement(self._notes, "role", {"of": identifier, "is": role})

    def _add_quantities(self) -> None:
        network, compartment = self._network, self._fresh.make("system")
        if network.species:
            attributes = {"id": compartment, "spatialDimensions": "3", "size": "1", "constant": "true"}
            SubElement(self._lists["Compartments"], "compartment", attributes)
            self._note_role(compartment, vocabulary.PLACEHOLDER)
        for species in network.species:
            element = self._quantity("Species", "species", species.name)
            element.attrib |= {"compartment": compartment, "hasOnlySubstanceUnits": "true"}
            element.set("boundaryCondition", _flag(species.constant))
            self._start(element, "initialAmount", species.name, species.initial)
        following = network.varying - set(network.state)
        for parameter in network.parameters:
            role = vocabulary.OBSERVED_PARAMETER if parameter.observed else vocabulary.PARAMETER
            element = self._parameter(parameter.name, role)
            if parameter.value is not None and parameter.name in following:
                self._rule("assignmentRule", parameter.name, parameter.value)
            elif parameter.value is not None:
                self._start(element, "value", parameter.name, parameter.value)
        for variable in network.continuous:
            element = self._parameter(variable.name, vocabulary.VARIABLE)
            self._start(element, "value", variable.name, variable.initial)
            if variable.rate != ZERO:
                self._rule("rateRule", variable.name, multiply([self._running, variable.rate]))
        for item in network.definitions:
            element = self._parameter(item.name, vocabulary.OBSERVABLE if item.observed else vocabulary.LET)
            element.set("constant", "false")
            self._rule("assignmentRule", item.name, item.expression)

    def _quantity(self, listed: str, tag: str, name: str) -> Element:
        constant = _flag(name not in self._network.varying)
        label = self._labels.get(name, name)
        return SubElement(self._lists[listed], tag, id=self._ids[name], name=label, constant=constant)

    def _parameter(self, name: str, role: str) -> Element:
        self._note_role(self._ids[name], role)
        return self._quantity("Parameters", "parameter", name)

    def _start(self, element: Element, attribute: str, name: str, formula: Expr) -> None:
        """Tools that ignore initial assignments still get the value."""
        if name in self._values.at_start:
            element.set(attribute, value_text(to_float(self._values.at_start[name])))
        literal = formula.args[0] if isinstance(formula, Apply) and formula.op == "neg" else formula
        if not isinstance(literal, Number):
            assignment = SubElement(
                self._lists["InitialAssignments"], "initialAssignment", symbol=self._ids[name]
            )
            self._markup.number(assignment, formula)

    def _rule(self, tag: str, name: str, formula: Expr) -> None:
        self._markup.number(SubElement(self._lists["Rules"], tag, variable=self._ids[name]), formula)

    def _add_reaction(self, reaction: Reaction, position: int) -> None:
        identifier = self._new_id(reaction.name) if reaction.name else self._fresh.make(f"reaction{position}")
        role = vocabulary.MASS_ACTION if reaction.mass_action else vocabulary.PROPENSITY
        self._note_role(identifier, role if reaction.name else f"{role}, unnamed")
        element = SubElement(self._lists["Reactions"], "reaction", id=identifier, reversible="false")
        if label := self._labels.get(reaction_key(reaction.name)):
            element.set("name", label)
        for tag, side in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
            listed = SubElement(element, tag) if side else element
            for name, count in side:
                attributes = {"species": self._ids[name], "stoichiometry": str(count), "constant": "true"}
                SubElement(listed, "speciesReference", attributes)
        law = vocabulary.kinetic_law(reaction, self._network.kinetics, self._network.signed)
        taking_part = dict([*reaction.reactants, *reaction.products])
        modifiers = [name for name in names_in(law) if name in self._species and name not in taking_part]
        listed = SubElement(element, "listOfModifiers") if modifiers else element
        for name in modifiers:
            SubElement(listed, "modifierSpeciesReference", species=self._ids[name])
        self._markup.number(SubElement(element, "kineticLaw"), multiply([self._running, law]))

    def _add_events(self) -> None:
        """At one moment stops come first, then conditions, then timed events, each in the order written."""
        network, count = self._network, len(self._network.events)
        for rank, event in enumerate(network.events):
            trigger = apply(">=", TIME, event.trigger) if event.timed else event.trigger
            identifier, role = (
                self._fresh.make(f"event{rank + 1}"),
                vocabulary.AT if event.timed else vocabulary.WHEN,
            )
            priority = count * (2 - event.timed) - rank
            self._add_event(identifier, role, trigger, event.assignments, priority)
        if network.stops:
            running = self._ids[_RUNNING.name]
            SubElement(self._lists["Parameters"], "parameter", id=running, value="1", constant="false")
            self._note_role(running, vocabulary.RUNNING)
        for stop in network.stops:
            halt = ((_RUNNING.name, ZERO),)
            self._add_event(self._new_id(stop.label), vocabulary.STOP, stop.condition, halt, 2 * count + 1)

    def _add_event(
        self,
        identifier: str,
        role: str,
        condition: Expr,
        assignments: Iterable[tuple[str, Expr]],
        priority: int,
    ) -> None:
        self._note_role(identifier, role)
        element = SubElement(self._lists["Events"], "event", id=identifier, useValuesFromTriggerTime="false")
        trigger = SubElement(
            element, "trigger", initialValue=_flag(role == vocabulary.WHEN), persistent="true"
        )
        self._markup.condition(trigger, condition)
        if self._network.events and len(self._network.events) + len(self._network.stops) > 1:
            self._markup.number(SubElement(element, "priority"), number(priority))
        listed = SubElement(element, "listOfEventAssignments")
        for name, value in assignments:
            if self._network.stops and role != vocabulary.STOP:
                value = apply("if", self._running, value, Symbol(name))
            self._markup.number(SubElement(listed, "eventAssignment", variable=self._ids[name]), value)

    def _add_statements(self) -> None:
        network, notes, markup = self._network, self._notes, self._markup
        if network.signed:
            notes.set("rates", "signed")
        if network.deterministic:
            notes.set("deterministic", network.deterministic)
        for line in network.description.splitlines():
            SubElement(notes, "comment", text=line)
        for requirement in network.requirements:
            markup.condition(SubElement(notes, "require"), requirement.condition)
        for keyword, setting in network.settings.items():
            markup.number(SubElement(notes, keyword), setting.expression)
