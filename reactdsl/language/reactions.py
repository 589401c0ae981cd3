"""A reaction statement to one or two reactions."""

import re
from collections import Counter
from collections.abc import Container

from reactdsl.errors import model_error
from reactdsl.language.declarations import parts
from reactdsl.language.limits import LARGEST_COEFFICIENT
from reactdsl.language.lowering import Lowering
from reactdsl.language.statements import Node, Statement, word
from reactdsl.network.network import Reaction, Side
from reactdsl.network.propensity import HIGHEST_ORDER


def species_mentions(statement: Statement) -> list[tuple[str, Node]]:
    """The names on both sides of a reaction, each with its token."""
    _, left, _, right, _, _ = parts(statement.tree)
    tokens = [parts(term)[1] for term in [*parts(left), *parts(right)] if term.data == "term"]
    return [(word(token), token) for token in tokens]


def lower_reaction(statement: Statement, lowering: Lowering, taken_names: Container[str]) -> list[Reaction]:
    label, left, arrow, right, sign, rate_nodes = parts(statement.tree)
    rates = [lowering.expression(node, statement) for node in parts(rate_nodes)]
    reactants, products = _side(left, statement), _side(right, statement)
    name = word(label) if label else None
    directions = [(reactants, products, name)]
    if arrow.type == "REVERSIBLE":
        directions.append((products, reactants, name and _unused(f"{name}_reverse", taken_names)))
    _check_rate_count(statement, rate_nodes, len(directions))
    mass_action = sign.type == "MASS_ACTION"
    place = statement.place()
    if mass_action and any(sum(n for _, n in side) > HIGHEST_ORDER for side, _, _ in directions):
        message = f"mass action takes at most {HIGHEST_ORDER} reactants"
        raise model_error(message, place, "give the whole propensity with '@='")
    return [
        Reaction(before, after, rate, mass_action, own_name, place=place)
        for (before, after, own_name), rate in zip(directions, rates, strict=True)
    ]


def _side(node: Node, statement: Statement) -> Side:
    counts: Counter[str] = Counter()
    for term in parts(node):
        if term.data == "nothing":
            if parts(term)[0] not in ("0", "∅"):
                hint = "write '0' for nothing, or put a species after the number"
                raise model_error("a number alone is not a species", statement.place(term), hint)
            continue
        coefficient, name = parts(term)
        count = float(coefficient or 1)
        if not 1 <= count <= LARGEST_COEFFICIENT:
            message = f"a coefficient must be from 1 to {LARGEST_COEFFICIENT:,}"
            raise model_error(message, statement.place(coefficient), "write '0' alone for nothing")
        counts[word(name)] += int(count)
    return tuple(counts.items())


def _check_rate_count(statement: Statement, rates: Node, wanted: int) -> None:
    if len(parts(rates)) == wanted:
        return
    place = statement.place(rates)
    if wanted == 2:
        message, hint = "a reversible reaction takes two rates", "give the forward one first: '@ kf, kr'"
    else:
        message, hint = "a reaction with '->' takes one rate", "for a reversible reaction, write '<->'"
    if len(parts(rates)) > wanted and re.search(
        r"\d,\d", place.line_text[place.column - 1 :][: place.length]
    ):
        hint = "a comma cannot stand inside a number: write 0.5 for a half"
    raise model_error(message, place, hint)


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
