"""A reaction statement to one or two reactions."""

import re
from collections import Counter

from reactdsl.errors import Place, model_error
from reactdsl.language.families import Bound
from reactdsl.language.limits import LARGEST_COEFFICIENT
from reactdsl.language.lowering import Lowering
from reactdsl.language.statements import Node, Statement, parts
from reactdsl.network.network import Reaction, Side
from reactdsl.network.propensity import HIGHEST_ORDER


def lower_reaction(statement: Statement, bound: Bound, place: Place, lowering: Lowering) -> list[Reaction]:
    """The directions of a reaction, without their names."""
    _, left, arrow, right, sign, rate_nodes = parts(statement.tree)
    reactants, products = (_side(side, statement, bound, lowering) for side in (left, right))
    rates = [lowering.expression(node, statement, bound) for node in parts(rate_nodes)]
    directions = [(reactants, products), (products, reactants)][: 2 if arrow.type == "REVERSIBLE" else 1]
    _check_rate_count(statement, rate_nodes, len(directions))
    mass_action = sign.type == "MASS_ACTION"
    if mass_action and any(sum(n for _, n in side) > HIGHEST_ORDER for side, _ in directions):
        message = f"mass action takes at most {HIGHEST_ORDER} reactants"
        raise model_error(message, place, "give the whole propensity with '@='")
    return [
        Reaction(*sides, rate, mass_action, place=place)
        for sides, rate in zip(directions, rates, strict=True)
    ]


def _side(node: Node, statement: Statement, bound: Bound, lowering: Lowering) -> Side:
    counts: Counter[str] = Counter()
    for term in parts(node):
        if term.data == "nothing":
            if parts(term)[0] not in ("0", "∅"):
                hint = "write '0' for nothing, or put a species after the number"
                raise model_error("a number alone is not a species", statement.place(term), hint)
            continue
        coefficient, member = parts(term)
        count = float(coefficient or 1)
        if not 1 <= count <= LARGEST_COEFFICIENT:
            message = f"a coefficient must be from 1 to {LARGEST_COEFFICIENT:,}"
            raise model_error(message, statement.place(coefficient), "write '0' alone for nothing")
        counts[lowering.names.species(member, statement, bound)] += int(count)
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
