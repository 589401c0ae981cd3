"""Model text that comes as an argument: a value to set, or a condition."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from reactdsl.errors import Diagnostic, ModelError, did_you_mean, model_error, printable
from reactdsl.expressions.tree import Expr, names_in, number
from reactdsl.language.builder import Built, build_program
from reactdsl.language.declarations import Given
from reactdsl.language.families import family_of
from reactdsl.language.includes import Program
from reactdsl.language.limits import DEEPEST_EXPRESSION
from reactdsl.language.lowering import Lowering
from reactdsl.language.printer import model_text
from reactdsl.language.source import source_from_text
from reactdsl.language.statements import Node, Statement, canonical_name, is_a, parse_expression, parts
from reactdsl.network.network import Network
from reactdsl.network.values import check_settable, evaluate_values, with_formulas


def with_values(built: Built, values: Iterable[tuple[object, Any]]) -> Built:
    """The model with other values. It is built again only if they may change its shape."""
    network = built.values.network
    names = [*network.outputs, *(parameter.name for parameter in network.parameters)]
    families = {family_of(name) for name in names} - set(names)
    new = {
        own_spelling(str(name), [*names, *families]): given_value(str(name), value) for name, value in values
    }
    # A value for a whole family replaces those that its members were given before.
    given = {
        name: value for name, value in built.given.items() if family_of(name) not in new.keys() & families
    } | new
    formulas = {
        name: value for name, value in new.items() if name not in families and not isinstance(value, list)
    }
    for name in new.keys() - formulas.keys() - families:
        check_settable(network, [name])
        raise model_error(f"'{name}' is not a family, so its value must be one finite number")
    if len(formulas) == len(new) and built.structural.isdisjoint(new):
        check_settable(network, formulas)
        return replace(built, values=evaluate_values(with_formulas(network, formulas)), given=given)
    for name in sorted(built.structural) if built.program is None else ():
        if name in new or family_of(name) in new:
            message = (
                f"'{name}' fixes the network's shape, so it cannot be set after a conversion to particles"
            )
            raise model_error(message, hint="change it in the file, or set it with 'reactdsl convert' first")
    program = built.program or Program(source_from_text(model_text(network), network.name))
    rebuilt = build_program(program, given | _undeclared_members(names, new))
    members = [name for name in rebuilt.values.network.outputs if family_of(name) in new.keys() & families]
    check_settable(rebuilt.values.network, [*formulas, *members])
    values_now = replace(rebuilt.values, network=replace(rebuilt.values.network, kinetics=network.kinetics))
    if built.program is None:
        return replace(built, values=values_now, given=rebuilt.given)
    return replace(rebuilt, values=values_now, source=built.source, labels=built.labels)


def condition_in(network: Network, text: str) -> Expr:
    """An expression in a network's own names, such as `X + Y == 0`."""
    statement = parse_expression(source_from_text(text, "<condition>"))
    faults: list[Diagnostic] = []
    declarations = model_text(replace(network, reactions=(), events=()))
    lowering = Lowering(Program(source_from_text(declarations, network.name)), {}, faults)
    expression = lowering.expression(parts(statement.tree)[0], statement, {})
    known = network.names
    for name, place in lowering.names.undeclared.items():
        faults.append(Diagnostic(f"{network.name} has no '{name}'", place, did_you_mean(name, known)))
    if faults:
        raise ModelError(*faults)
    return expression


def _undeclared_members(names: list[str], new: Mapping[str, Given]) -> dict[str, Given]:
    """Values for each member, since a family that is only used has no declaration to take them."""
    members: dict[str, Given] = {}
    for name in names:
        value = new.get(family_of(name)) if "[" in name and name not in new else None
        for index in map(int, re.findall(r"[0-9]+", name.partition("[")[2])):
            if isinstance(value, list):
                value = value[index - 1] if index <= len(value) else None
        if value is not None and not isinstance(value, list):
            members[name] = value
    return members


def own_spelling(name: str, known: list[str]) -> str:
    """Python rewrites keyword arguments such as ϵ to their compatibility form, ε."""
    name = canonical_name(re.sub(r"\s", "", name) if "[" in name else name)
    if name.isascii() or name in known:
        return name
    plain = unicodedata.normalize("NFKC", name)
    matches = [other for other in known if unicodedata.normalize("NFKC", other) == plain]
    return matches[0] if len(matches) == 1 else name


def given_value(name: str, value: Any) -> Given:
    """A number, its text, or nested lists of them. `name` is for messages."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple) and value:
        return [given_value(name, entry) for entry in value]
    if isinstance(value, numbers.Rational) and abs(int(value.numerator)) < 2**1023:
        return number(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, str | Decimal):
        statement = parse_expression(source_from_text(str(value), f"<value of {printable(name)}>"))
        return _constants(parts(statement.tree)[0], statement, DEEPEST_EXPRESSION)
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise model_error(f"the value of '{printable(name)}' must be one finite number, not {value!r:.60}")
    return number(real)


def _constants(node: Node, statement: Statement, depth: int) -> Given:
    if is_a(node, "list") and depth:
        return [_constants(entry, statement, depth - 1) for entry in parts(node)]
    faults: list[Diagnostic] = []
    expression = Lowering(Program(source_from_text("", "")), {}, faults).expression(node, statement, {})
    if faults:
        raise ModelError(*faults)
    if names_in(expression):
        raise model_error("a value must be a number", statement.place(node), "such as 500, 2.5e-3 or 1/3")
    return expression
