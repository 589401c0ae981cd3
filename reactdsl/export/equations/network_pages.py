"""The pages of a model itself, and of its structure."""

from collections.abc import Iterator

import sympy as sp

from reactdsl.export.equations.layout import Block, Display, Heading, Math, Paragraph, Row, Table
from reactdsl.export.equations.notation import BREAK, Notation
from reactdsl.export.equations.page import arrow, side_of, with_commas
from reactdsl.expressions.tree import TIME, Expr
from reactdsl.network.network import Network
from reactdsl.network.structure import Structure
from reactdsl.symbolic.records import names_of, unused_name
from reactdsl.symbolic.translation import translate

_WIDEST_TABLE, _LONGEST_TABLE = 7, 30


def time_symbol(network: Network) -> dict[str, sp.Expr]:
    """The meanings that translate a model's expressions and leave all its names as they are."""
    return {TIME.name: sp.Symbol(unused_name(names_of(network), ["t", "tau", "time"]))}


def model_page(network: Network, write: Notation, most: int) -> Iterator[Block]:
    """The model as it was written, with at most so many lines of each kind."""
    time = time_symbol(network)

    def written(expression: Expr) -> str:
        return write(translate(expression, time))

    def listed(title: str, count: int, rows: list[Row]) -> Iterator[Block]:
        if rows:
            yield Paragraph(title + f", the first {most} of {count:,}" * (count > most) + ":")
            yield Display(rows)

    yield Heading(network.name)
    yield from map(Paragraph, network.description.split("\n\n"))
    rows = [
        Row(
            arrow(r, write),
            written(r.rate) + f" {write.words(' (the whole rate)')}" * (not r.mass_action),
            ":",
        )
        for r in network.reactions[:most]
    ]
    yield from listed(
        f"Reactions and rate constants ({network.kinetics} kinetics)", len(network.reactions), rows
    )
    clock = write(time[TIME.name])
    rows = [
        Row(write.rate_of_change(write.name(c.name), clock), written(c.rate))
        for c in network.continuous[:most]
    ]
    yield from listed("Continuous variables", len(network.continuous), rows)
    starts = [(s.name, s.initial) for s in network.species] + [
        (c.name, c.initial) for c in network.continuous
    ]
    for title, formulas in {
        "Definitions": [(item.name, item.expression) for item in network.definitions],
        "Parameters": [(p.name, p.value) for p in network.parameters if p.value is not None],
        "At the start": starts,
    }.items():
        rows = [Row(write.name(name), written(formula)) for name, formula in formulas[:most]]
        yield from listed(title, len(formulas), rows)
    if network.events or network.stops:
        yield Paragraph("The model also has events or stop conditions, which its text shows.")


def structure_page(record: Structure, write: Notation) -> Iterator[Block]:
    network = record._network
    species, reactions = record.stoichiometry.shape
    yield Heading("Structure")
    facts = {
        "species": species,
        "reactions": reactions,
        "rank": record.rank,
        "complexes": len(record.complexes),
        "linkage classes": len(record.linkage_classes),
        "deficiency": record.deficiency,
        "weakly reversible": "yes" if record.weakly_reversible else "no",
    }
    yield Display([Row(write.words(name), write.words(str(value)), ":") for name, value in facts.items()])
    if constants := [item.name for item in network.species if item.constant]:
        names = with_commas(Math(write.name(name)) for name in constants)
        yield Paragraph("Constant species take no part: ", *names, ".")

    yield Heading("Stoichiometry", minor=True)
    if 0 < species <= _WIDEST_TABLE and 0 < reactions <= _LONGEST_TABLE:
        columns = zip(network.reactions, record.stoichiometry.T.tolist(), strict=True)
        header = ["", *map(write.name, record.species)]
        yield Table([header, *([arrow(r, write).replace(BREAK, ""), *map(str, n)] for r, n in columns)])
    else:
        changes = (
            f", {BREAK}".join(f"{write.name(record.species[i])} {n:+d}" for i, n in network.jump(reaction))
            for reaction in network.reactions
        )
        pairs = zip(network.reactions, changes, strict=True)
        yield Display([Row(arrow(r, write), change or write.words("no change"), ":") for r, change in pairs])

    yield Heading("Conservation laws", minor=True)
    sums = [sp.Add(*(n * sp.Symbol(name) for name, n in law.items())) for law in record.conservation_laws]
    yield (
        Display([Row(write(s), write.words("constant")) for s in sums])
        if sums
        else Paragraph("There are none.")
    )

    yield Heading("Linkage classes", minor=True)
    complexes = [side_of(tuple(side.items()), write).replace(BREAK, "") for side in record.complexes]
    members = (
        f",{write.words(' ')}{BREAK}".join(complexes[i] for i in each) for each in record.linkage_classes
    )
    yield Display([Row(str(number), text, ":") for number, text in enumerate(members, 1)])
