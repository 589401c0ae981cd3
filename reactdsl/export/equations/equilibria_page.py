"""The page of fixed points."""

from collections.abc import Iterator, Mapping

import sympy as sp

from reactdsl.export.equations.layout import Block, Display, Heading, Paragraph, Row
from reactdsl.export.equations.notation import BREAK, Notation
from reactdsl.export.equations.page import Page, with_commas
from reactdsl.symbolic.equilibria.records import Equilibria, Equilibrium, SymbolicEquilibrium

_VERDICTS = {
    "marginal": "marginal, so the linearisation does not decide its stability",
    "undetermined": "undetermined, since the rates have no derivative there",
}


def equilibria_page(record: Equilibria, write: Notation) -> Iterator[Block]:
    page = Page(record, write)
    yield Heading("Equilibria")
    yield from conserved_sums(record.conserved, write)
    if record._at:
        yield Paragraph("Only fixed points with these values are sought:")
        yield Display([Row(write(variable), write(value)) for variable, value in record._at])
    if record.assumptions:
        symbols = [fact for fact in record.assumptions if fact.is_Symbol]
        facts = [*symbols, *(fact for fact in record.assumptions if not fact.is_Symbol)]
        yield Paragraph("These are taken to be positive: ", *with_commas(map(page.math, facts)), ".")
    if not record.points:
        is_certain = record.complete and not record._at
        yield Paragraph("There is no fixed point." if is_certain else "No fixed point was found.")
    used = [value for _, value in record._at]
    for number, point in enumerate(record, 1):
        if isinstance(point, Equilibrium):
            yield from _in_numbers(point, number, write)
        else:
            yield from _in_closed_form(point, number, write)
            used += [*point.state.values(), *point.eigenvalues, *point.equations]
    yield from page.closing(used)


def conserved_sums(conserved: Mapping[sp.Expr, sp.Expr], write: Notation) -> Iterator[Block]:
    if conserved:
        yield Paragraph("The initial state fixes")
        yield Display([Row(write(total), write(amount)) for total, amount in conserved.items()])


def _in_numbers(point: Equilibrium, number: int, write: Notation) -> Iterator[Block]:
    rows = [Row(write.name(name), write(value)) for name, value in point.state.items()]
    if point.stability == "continuum":
        yield Heading(f"{number}. A continuum of fixed points", minor=True)
        yield Display([_balanced(equation, write) for equation in point.continuum])
        yield Paragraph("Stability may change along it. One of its points is")
    else:
        yield Heading(f"{number}. {verdict(point).capitalize()}", minor=True)
    if point.eigenvalues:
        values = f", {BREAK}".join(complex_number(value, write) for value in point.eigenvalues)
        rows.append(Row(write.words("eigenvalues"), values, ":"))
    yield Display(rows)


def _in_closed_form(point: SymbolicEquilibrium, number: int, write: Notation) -> Iterator[Block]:
    kind = (
        "A continuum of fixed points" if point.is_continuum else "Fixed point" + "s" * bool(point.equations)
    )
    yield Heading(f"{number}. {kind}", minor=True)
    rows = [Row(write.name(n), write(v)) for n, v in point.state.items() if v != sp.Symbol(n)]
    rows += [_balanced(equation, write) for equation in point.equations]

    def remark(words: str, text: str) -> None:
        rows.append(Row(write.words(words), text, ":"))

    if point.eigenvalues:
        remark("eigenvalues", f", {BREAK}".join(map(write, point.eigenvalues)))
    if point.characteristic is not None:
        remark("eigenvalues solve", f"{write(point.characteristic.as_expr())} = 0")
    if point.feasible_if != sp.true:
        remark("feasible if", write(point.feasible_if))
    if point.stable_if is None:
        remark("stable", write.words("not decided" + " by linearisation" * bool(point.eigenvalues)))
    elif point.is_continuum:
        remark("stable", write.words("not asymptotically"))
    elif point.stable_if in (sp.true, sp.false):
        remark("stable", write.words("always" if point.stable_if else "never"))
    else:
        remark("stable if", write(point.stable_if))
    yield Display(rows)


def verdict(point: Equilibrium) -> str:
    values = point.eigenvalues
    if point.stability in _VERDICTS:
        return _VERDICTS[point.stability]
    if len(values) < 2 or any(value.real == 0 for value in values):
        return point.stability
    if values[0].real > 0 > values[-1].real:
        return "unstable (saddle-focus)" if any(value.imag for value in values) else "unstable (saddle)"
    return f"{point.stability} ({'spiral' if any(value.imag for value in values) else 'node'})"


def complex_number(value: complex, write: Notation) -> str:
    imaginary = f"{write(value.imag)}{write.times}{write.imaginary}"
    parts = [write(value.real)] * bool(value.real) + [imaginary] * bool(value.imag)
    return write.sum(parts).replace(BREAK, "")


def _balanced(equation: sp.Expr, write: Notation) -> Row:
    constant, rest = equation.as_coeff_Add()
    if rest.could_extract_minus_sign():
        constant, rest = -constant, -rest
    return Row(write(rest), write(-constant)) if write.width(write(rest)) < 25 else Row("0", write(equation))
