"""Statements to a network. Every fault that one pass can find is reported together."""

import contextlib
import copy
import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from reactdsl.errors import Diagnostic, ModelError, Place, did_you_mean, model_error, printable
from reactdsl.language.declarations import NOUNS, Declaration, Given
from reactdsl.language.families import Bound, family_of, member_name
from reactdsl.language.includes import Program
from reactdsl.language.limits import LimitPassed
from reactdsl.language.lowering import Lowering
from reactdsl.language.reactions import lower_reaction
from reactdsl.language.source import Source
from reactdsl.language.statements import Node, Statement, parts, word
from reactdsl.network.checks import circular_definitions, misplaced_variables
from reactdsl.network.evaluation import evaluate
from reactdsl.network.expression import TIME, ZERO, Expr, Symbol, names_in
from reactdsl.network.network import (
    KINETICS,
    Continuous,
    Definition,
    Event,
    Network,
    Parameter,
    Reaction,
    Requirement,
    Setting,
    Species,
    Stop,
)
from reactdsl.network.values import Values, evaluate_values, with_formulas

_Record = TypeVar("_Record")
_Word = TypeVar("_Word", bound=str)


@dataclass(frozen=True)
class Built:
    values: Values
    warnings: tuple[Diagnostic, ...]
    source: Source
    # A model from another format has no statements.
    program: Program | None
    # The values that were set from outside, and the names whose values fix the shape of the network.
    given: Mapping[str, Given]
    structural: frozenset[str]


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A large family makes millions of objects and no garbage, and looking for it would add a third."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def build(source: Source) -> Built:
    """The network that a file describes, with its values. Raises `ModelError` with all that is wrong."""
    return build_program(Program(source), {})


@_without_garbage_collection()
def build_program(program: Program, given: Mapping[str, Given]) -> Built:
    try:
        builder = _Builder(program, given)
        network, faults, values = builder.network(), builder.faults, None
    except LimitPassed as passed:
        raise ModelError(*passed.args) from None
    faults += [*circular_definitions(network), *misplaced_variables(network)]
    structural = frozenset(builder.lowering.expander.structural)
    for event in network.events:
        for name in structural.intersection(name for name, _ in event.assignments):
            hint = (
                "indices, ranges and the 'if' of a loop are settled before a run; put the condition in a rate"
            )
            faults.append(
                Diagnostic(f"'{name}' fixes the network's shape, so no event can set it", event.place, hint)
            )
    try:
        values = evaluate_values(network)
    except ModelError as error:
        faults += error.diagnostics
    if not network.outputs and not faults:
        hint = "a model needs at least one, such as 'X -> 2X @ 0.5'"
        faults.append(Diagnostic("the model has no reactions", program.root.place(0), hint))
    # A statement in a loop would repeat its fault in every pass.
    by_place = {(fault.place or fault.message, fault.severity): fault for fault in reversed(faults)}
    faults = sorted(by_place.values(), key=_reading_order)
    if values is None or any(fault.severity == "error" for fault in faults):
        raise ModelError(*faults)
    return Built(values, tuple(faults), program.root, program, given, structural)


class _Builder:
    def __init__(self, program: Program, given: Mapping[str, Given]) -> None:
        # A build must leave the program as it was, for the next one.
        self._program = program = copy.copy(program)
        program.doubtful = set(program.doubtful)
        self._given = given
        self.faults = list(program.faults)
        self.lowering = Lowering(program, given, self.faults)
        self._declared, self._names = self.lowering.declared, self.lowering.names
        self._settings = self._declared.settings()

    def network(self) -> Network:
        of_kind, value = self._declared.of_kind, self.lowering.value
        reactions = self._reactions()
        species = [
            Species(item.name, value(item) or ZERO, item.kind == "const_species", place=item.place)
            for item in of_kind("species", "const_species")
        ]
        species += [Species(name, place=place) for name, place in self._names.implied_species.items()]
        stops = self._declared.resolve(self._each("stop", self._labelled)).values()
        shown = self._shown_parameters()
        network = Network(
            name=self._name(),
            description=self._program.root.leading_comment,
            species=tuple(species),
            reactions=tuple(reactions),
            parameters=tuple(
                Parameter(item.name, value(item), item.name in shown, place=item.place)
                for item in of_kind("param")
            ),
            continuous=tuple(self._continuous()),
            definitions=tuple(
                Definition(item.name, value(item) or ZERO, item.kind == "observe", place=item.place)
                for item in of_kind("let", "observe")
            ),
            events=tuple(self._each("at when", self._event)),
            requirements=tuple(self._each("require", self._requirements)),
            stops=tuple(Stop(item.name, value(item) or ZERO, place=item.place) for item in stops),
            kinetics=self._choice("kinetics", KINETICS),
            signed=self._choice("rates", ("positive", "signed")) == "signed",
            deterministic=self._reason(),
            size=self._setting("size"),
            until=self._setting("until"),
        )
        return self._with_implied_parameters(network)

    def _each(
        self, kinds: str, make: Callable[[Statement, Bound, Place], Iterable[_Record]]
    ) -> list[_Record]:
        """The records of all statements of some kinds, in each pass through their loops."""
        records: list[_Record] = []
        for statement in self._program.of_kind(*kinds.split()):
            place = statement.place()
            try:
                for bound in self.lowering.expander.bindings(statement.loops, statement, {}):
                    records += make(statement, bound, place)
            except ModelError as error:
                self.faults += error.diagnostics
        return records

    def _labelled(self, statement: Statement, bound: Bound, _place: Place) -> list[Declaration]:
        """A statement under its label. In a loop, a label without indices gets the loop's."""
        label, *_, value = parts(statement.tree)
        name = self.lowering.expander.member(label, statement, bound)
        if len(parts(label)) == 1 and statement.kind != "rate_equation":
            name = member_name(name, [int(evaluate(index, {})) for index in bound.values()])
        return [Declaration(name, statement, statement.place(label), value, bound)]

    def _reactions(self) -> list[Reaction]:
        labels: list[Declaration] = []

        def lower(statement: Statement, bound: Bound, place: Place) -> list[Reaction]:
            directions = lower_reaction(statement, bound, place, self.lowering)
            if parts(statement.tree)[0] is None:
                return directions
            (label,) = self._labelled(statement, bound, place)
            family, bracket, indices = label.name.partition("[")
            names = [label.name, f"{family}_reverse{bracket}{indices}"][: len(directions)]
            labels.extend(replace(label, name=name) for name in names)
            return [replace(reaction, name=name) for reaction, name in zip(directions, names, strict=True)]

        reactions = self._each("reaction", lower)
        self._declared.resolve(labels)
        return reactions

    def _continuous(self) -> list[Continuous]:
        equations = self._declared.resolve(self._each("rate_equation", self._labelled))
        rates = {name: self.lowering.value(equation) or ZERO for name, equation in equations.items()}
        for name, equation in equations.items():
            declaration = self._declared.get(name)
            if (declaration is None or declaration.kind != "var") and name not in self._program.doubtful:
                hint = f"declare it with 'var {name} = 0'; a species changes through reactions"
                self.faults.append(Diagnostic(f"'{name}' is not a continuous variable", equation.place, hint))
        return [
            Continuous(
                item.name, self.lowering.value(item) or ZERO, rates.get(item.name, ZERO), place=item.place
            )
            for item in self._declared.of_kind("var")
        ]

    def _event(self, statement: Statement, bound: Bound, place: Place) -> list[Event]:
        trigger, *assignment_nodes = parts(statement.tree)
        assignments: dict[str, Expr] = {}
        for target, value in map(parts, assignment_nodes):
            name = self._assignable(target, statement, bound)
            if name in assignments:
                raise model_error(f"this event sets '{name}' twice", statement.place(target), "keep one")
            assignments[name] = self.lowering.expression(value, statement, bound)
        when = self.lowering.expression(trigger, statement, bound)
        return [Event(when, statement.kind == "at", tuple(assignments.items()), place=place)]

    def _assignable(self, target: Node, statement: Statement, bound: Bound) -> str:
        symbol = self._names.value(target, statement, bound)
        hint = "an event can set a species, a parameter or a continuous variable"
        if not isinstance(symbol, Symbol) or symbol == TIME:
            raise model_error(f"'{parts(target)[0]}' cannot be set", statement.place(target), hint)
        declaration = self._declared.get(symbol.name)
        if declaration and declaration.kind in ("let", "observe"):
            message = f"'{symbol.name}' is {NOUNS[declaration.kind]}, so it cannot be set"
            raise model_error(message, statement.place(target), hint)
        return symbol.name

    def _requirements(self, statement: Statement, bound: Bound, place: Place) -> list[Requirement]:
        nodes = parts(statement.tree)
        places = [place] if len(nodes) == 1 else map(statement.place, nodes)
        return [
            Requirement(self.lowering.expression(node, statement, bound), place=own)
            for node, own in zip(nodes, places, strict=True)
        ]

    def _shown_parameters(self) -> set[str]:
        shown, expander = set(), self.lowering.expander
        for statement, target in self._declared.shown:
            try:
                for bound in expander.bindings(statement.loops, statement, {}):
                    name = expander.member(target, statement, bound)
                    declaration = self._declared.get(name)
                    if declaration is None or declaration.kind != "param":
                        hint = f"write 'observe {name} = ...'; only a parameter is observed by its name alone"
                        raise model_error(f"'{name}' is not a parameter", statement.place(target), hint)
                    shown.add(name)
            except ModelError as error:
                self.faults += error.diagnostics
        return shown

    def _name(self) -> str:
        given, path = self._settings.get("model"), self._program.root.path
        return printable(word(parts(given.statement.tree)[0]) if given else path.stem if path else "model")

    def _setting(self, keyword: str) -> Setting | None:
        given = self._settings.get(keyword)
        return Setting(self.lowering.value(given) or ZERO, place=given.place) if given else None

    def _choice(self, keyword: str, choices: Sequence[_Word]) -> _Word:
        """The first choice is the default."""
        given = self._settings.get(keyword)
        if given is None:
            return choices[0]
        name = word(parts(given.statement.tree)[0])
        for choice in choices:
            if choice == name:
                return choice
        hint = did_you_mean(name, choices) or f"the choices are {', '.join(choices)}"
        self.faults.append(Diagnostic(f"there is no {keyword} '{name}'", given.place, hint))
        return choices[0]

    def _reason(self) -> str | None:
        given = self._settings.get("deterministic")
        return printable(word(parts(given.statement.tree)[0])) or "its file says so" if given else None

    def _with_implied_parameters(self, network: Network) -> Network:
        undeclared = {n: p for n, p in self._names.undeclared.items() if n not in self._names.implied_species}
        # A name in a function that nothing calls needs no value.
        used = set(network.state).union(*map(names_in, network.expressions())) if undeclared else set()
        implied = [Parameter(name, place=place) for name, place in undeclared.items() if name in used]
        network = replace(network, parameters=(*network.parameters, *implied))
        formulas = {name: value for name, value in self._given.items() if not isinstance(value, list)}
        network = with_formulas(network, formulas) if formulas else network
        self.faults += self._names.misspellings([p.name for p in implied if p.name not in formulas])
        records: list[Species | Parameter | Continuous | Definition]
        records = [*network.species, *network.parameters, *network.continuous, *network.definitions]
        hint = "in an expression it would be read as the operator"
        self.faults += [
            Diagnostic("'not' cannot be a name", r.place, hint) for r in records if family_of(r.name) == "not"
        ]
        return network


def _reading_order(fault: Diagnostic) -> tuple[bool, str, int, int]:
    place = fault.place
    return fault.severity != "error", *((place.file, place.line, place.column) if place else ("", 0, 0))
