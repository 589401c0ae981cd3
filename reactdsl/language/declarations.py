"""Which statement declares each name, once overrides are applied and duplicates reported."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from lark import Token

from reactdsl.errors import Diagnostic, Place
from reactdsl.language.includes import Program
from reactdsl.language.statements import Node, Statement, word

NOUNS = {
    "param": "a parameter",
    "species": "a species",
    "const_species": "a species",
    "let": "a named expression",
    "observe": "an observable",
    "func": "a function",
    "reaction": "a reaction",
    "stop": "a stop condition",
}
_SETTINGS = ("kinetics", "size", "until")
_OVERRIDABLE = ("param", "species", "const_species", *_SETTINGS)


@dataclass(frozen=True)
class Declaration:
    name: str
    statement: Statement
    # What a message about it points to.
    anchor: Node
    value: Node | None

    @property
    def kind(self) -> str:
        return str(self.statement.tree.data)

    @property
    def place(self) -> Place:
        return self.statement.place(self.anchor)


def parts(node: Node | None) -> list[Any]:
    """The children of a node of the syntax tree, whose types the grammar fixes."""
    return [] if node is None or isinstance(node, Token) else node.children


class Declarations:
    """Values and functions share one space of names; reactions, stops and settings have their own."""

    def __init__(self, program: Program) -> None:
        self._program = program
        listed = program.of_kind("param", "species", "const_species", "let", "observe", "func")
        self.names = self._resolve(item for statement in listed for item in _items(statement))
        self.stops = self._resolve(
            item for statement in program.of_kind("stop") for item in _items(statement)
        )
        named = [statement for statement in program.of_kind("reaction") if parts(statement.tree)[0]]
        self.reactions = self._resolve(item for statement in named for item in _items(statement))
        own_name = [statement for statement in program.of_kind("model") if statement.source is program.root]
        self.settings = self._resolve(
            Declaration(str(statement.tree.data), statement, statement.tree, parts(statement.tree)[0])
            for statement in [*own_name, *program.of_kind(*_SETTINGS)]
        )

    def of_kind(self, *kinds: str) -> list[Declaration]:
        return [declaration for declaration in self.names.values() if declaration.kind in kinds]

    def _resolve(self, declarations: Iterable[Declaration]) -> dict[str, Declaration]:
        by_name: dict[str, list[Declaration]] = defaultdict(list)
        for declaration in declarations:
            by_name[declaration.name].append(declaration)
        resolved = {}
        for name, rivals in by_name.items():
            standing = self._not_overridden(rivals) if len(rivals) > 1 else rivals
            self._program.faults += [_duplicate(again, standing[0]) for again in standing[1:]]
            resolved[name] = standing[0]
        return resolved

    def _not_overridden(self, rivals: list[Declaration]) -> list[Declaration]:
        one_per_file = list({rival.statement.source: rival for rival in rivals}.values())
        if len(one_per_file) < len(rivals):
            return rivals
        return [rival for rival in rivals if not any(self._overrides(other, rival) for other in rivals)]

    def _overrides(self, declaration: Declaration, other: Declaration) -> bool:
        alike = NOUNS.get(declaration.kind) == NOUNS.get(other.kind) and declaration.kind in _OVERRIDABLE
        return alike and self._program.overrides(declaration.statement, other.statement)


def _items(statement: Statement) -> Iterable[Declaration]:
    single = statement.tree.data in ("func", "stop", "reaction")
    for item in [statement.tree] if single else parts(statement.tree):
        name, *_, value = parts(item)
        yield Declaration(word(name), statement, name, value)


def _duplicate(again: Declaration, first: Declaration) -> Diagnostic:
    same_file = again.statement.source is first.statement.source
    where = f"on line {first.place.line}" if same_file else f"at {first.place}"
    if first.kind not in NOUNS:
        return Diagnostic(
            f"'{again.name}' is given twice", again.place, f"it is first given {where}; keep one"
        )
    hint = f"it is already {NOUNS[first.kind]}, {where}; remove or rename one"
    if not same_file:
        hint += ". A file may give new values only to the parameters and species of files that it includes"
    return Diagnostic(f"'{again.name}' is declared twice", again.place, hint)
