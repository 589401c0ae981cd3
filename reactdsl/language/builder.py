"""Statements to a network. Every fault that one pass can find is reported together."""

from dataclasses import dataclass, replace

from reactdsl.errors import Diagnostic, ModelError, Place, did_you_mean, model_error, nearest, printable
from reactdsl.language.declarations import NOUNS, Declaration, Declarations, parts
from reactdsl.language.includes import Program
from reactdsl.language.lowering import Lowering
from reactdsl.language.reactions import lower_reaction, species_mentions
from reactdsl.language.source import Source
from reactdsl.language.statements import parse_expression, word
from reactdsl.network.checks import circular_definitions, misplaced_variables
from reactdsl.network.expression import ZERO, Expr, names_in
from reactdsl.network.network import (
    KINETICS,
    Definition,
    Kinetics,
    Network,
    Parameter,
    Reaction,
    Requirement,
    Setting,
    Species,
    Stop,
)
from reactdsl.network.values import Values, evaluate_values

# Each guess at a misspelling compares with every name, so a huge model gets only so many.
_MOST_GUESSES = 30


@dataclass(frozen=True)
class Built:
    values: Values
    warnings: tuple[Diagnostic, ...]


def build(source: Source) -> Built:
    """The network that a file describes, with its values. Raises `ModelError` with all that is wrong."""
    program = Program(source)
    network = _Builder(program).network()
    faults, values = program.faults, None
    faults += [*circular_definitions(network), *misplaced_variables(network)]
    try:
        values = evaluate_values(network)
    except ModelError as error:
        faults += error.diagnostics
    if not network.species and not faults:
        hint = "a model needs at least one, such as 'X -> 2X @ 0.5'"
        faults.append(Diagnostic("the model has no reactions", source.place(0), hint))
    faults = sorted(dict.fromkeys(faults), key=_reading_order)
    if values is None or any(fault.severity == "error" for fault in faults):
        raise ModelError(*faults)
    return Built(values, tuple(faults))


def constant_expression(source: Source) -> Expr:
    """A value given as text, such as `1/3`."""
    statement = parse_expression(source)
    faults: list[Diagnostic] = []
    expression = Lowering({}, set(), set(), faults).expression(parts(statement.tree)[0], statement)
    if faults:
        raise ModelError(*faults)
    if names_in(expression):
        raise model_error("a value must be a number", statement.place(), "such as 500, 2.5e-3 or 1/3")
    return expression


class _Builder:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._faults = program.faults
        self._declared = Declarations(program)
        self._implied_species = self._find_implied_species()
        self._lowering = Lowering(
            self._declared.names, set(self._implied_species), program.doubtful, self._faults
        )

    def network(self) -> Network:
        declared = self._declared
        species = [
            Species(item.name, self._value(item) or ZERO, item.kind == "const_species", place=item.place)
            for item in declared.of_kind("species", "const_species")
        ]
        network = Network(
            name=self._name(),
            description=self._program.root.leading_comment,
            species=(
                *species,
                *(Species(name, place=place) for name, place in self._implied_species.items()),
            ),
            parameters=tuple(
                Parameter(item.name, self._value(item), place=item.place)
                for item in declared.of_kind("param")
            ),
            definitions=tuple(
                Definition(item.name, self._value(item) or ZERO, item.kind == "observe", place=item.place)
                for item in declared.of_kind("let", "observe")
            ),
            reactions=tuple(self._reactions()),
            requirements=tuple(
                Requirement(self._lowering.expression(node, statement), place=statement.place(node))
                for statement in self._program.of_kind("require")
                for node in parts(statement.tree)
            ),
            stops=tuple(
                Stop(item.name, self._value(item) or ZERO, place=item.place)
                for item in declared.stops.values()
            ),
            kinetics=self._kinetics(),
            size=self._setting("size"),
            until=self._setting("until"),
        )
        network = replace(network, parameters=(*network.parameters, *self._implied_parameters(network)))
        self._warn_of_misspellings(network)
        return network

    def _value(self, declaration: Declaration) -> Expr | None:
        if declaration.name == "not" and declaration.kind != "stop":
            self._faults.append(_reserved(declaration.place))
        if declaration.value is None:
            return None
        return self._lowering.expression(declaration.value, declaration.statement)

    def _name(self) -> str:
        given, path = self._declared.settings.get("model"), self._program.root.path
        return printable(word(parts(given.statement.tree)[0]) if given else path.stem if path else "model")

    def _setting(self, keyword: str) -> Setting | None:
        given = self._declared.settings.get(keyword)
        return Setting(self._value(given) or ZERO, place=given.place) if given else None

    def _kinetics(self) -> Kinetics:
        given = self._declared.settings.get("kinetics")
        if given is None:
            return "falling"
        name = word(parts(given.statement.tree)[0])
        for kinetics in KINETICS:
            if kinetics == name:
                return kinetics
        hint = did_you_mean(name, KINETICS) or f"the choices are {', '.join(KINETICS)}"
        self._faults.append(Diagnostic(f"there is no kinetics '{name}'", given.place, hint))
        return "falling"

    def _reactions(self) -> list[Reaction]:
        reactions = []
        for statement in self._program.of_kind("reaction"):
            try:
                reactions += lower_reaction(statement, self._lowering, self._declared.reactions)
            except ModelError as error:
                self._faults += error.diagnostics
        return reactions

    def _find_implied_species(self) -> dict[str, Place]:
        implied: dict[str, Place] = {}
        for statement in self._program.of_kind("reaction"):
            for name, token in species_mentions(statement):
                declaration = self._declared.names.get(name)
                if declaration is None and name not in implied:
                    implied[name] = statement.place(token)
                elif declaration and NOUNS[declaration.kind] != "a species":
                    message = f"'{name}' is {NOUNS[declaration.kind]}, so it cannot take part in a reaction"
                    hint = f"declare it with 'species' or 'const species' at {declaration.place}"
                    self._faults.append(Diagnostic(message, statement.place(token), hint))
        if "not" in implied:
            self._faults.append(_reserved(implied["not"]))
        return implied

    def _implied_parameters(self, network: Network) -> list[Parameter]:
        # A name in a function that nothing calls needs no value.
        used = {name for expression in network.expressions() for name in names_in(expression)}
        return [
            Parameter(name, place=place) for name, place in self._lowering.first_uses.items() if name in used
        ]

    def _warn_of_misspellings(self, network: Network) -> None:
        doubtful = self._program.doubtful
        declared_species = [item.name for item in self._declared.of_kind("species", "const_species")]
        unsure = [name for name in self._implied_species if declared_species and name not in doubtful]
        for count, name in enumerate(unsure):
            guess = nearest(name, declared_species, cutoff=0) if count < _MOST_GUESSES else None
            hint = f"declare it with 'species {name} = 0'"
            hint = f"the nearest declared species is '{guess}'; if this is another, {hint}" if guess else hint
            message = f"the species '{name}' is not declared, so it starts at 0"
            self._faults.append(Diagnostic(message, self._implied_species[name], hint, "warning"))
        known = [*self._declared.names, *self._implied_species]
        implied = [
            p for p in network.parameters if p.name not in self._declared.names and p.name not in doubtful
        ]
        for parameter in implied[:_MOST_GUESSES]:
            # A lone letter in the other case is usually meant: `i` is a rate of the species `I`.
            if len(parameter.name) > 1 and (advice := did_you_mean(parameter.name, known)):
                message = f"'{parameter.name}' is not declared, so it is a parameter without a value"
                self._faults.append(Diagnostic(message, parameter.place, advice, "warning"))


def _reserved(place: Place) -> Diagnostic:
    return Diagnostic("'not' cannot be a name", place, "in an expression it would be read as the operator")


def _reading_order(fault: Diagnostic) -> tuple[bool, str, int, int]:
    place = fault.place
    return fault.severity != "error", *((place.file, place.line, place.column) if place else ("", 0, 0))
