"""The points of a sweep, as a spreadsheet saves them: a column for each name, and a row for each point."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from reactdsl.errors import Diagnostic, Place, ReactDSLWarning, UsageError, did_you_mean, listing, printable
from reactdsl.formats.cells import readings, unambiguous_marks
from reactdsl.language.limits import MOST_SWEEP_POINTS
from reactdsl.language.source import Source, source_from_file

_SEPARATORS = ";\t,|"
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_MOST_ROWS_ABOVE_HEADER = 50


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_points(path: Path, known: Sequence[str], spell: Callable[[str], str]) -> dict[str, list[Fraction]]:
    """The column of each name. `spell` gives a heading as it would stand among the `known` names."""
    label = printable(str(path))
    if path.suffix.lower() in _WORKBOOKS:
        raise UsageError(f"{label} is a workbook; save its sheet as CSV")
    return _Table(source_from_file(path, label), known, spell).columns()


class _Table:
    def __init__(self, source: Source, known: Sequence[str], spell: Callable[[str], str]) -> None:
        self._source, self._known, self._spell = source, dict.fromkeys(known), spell
        # The header is the row that names most of the model's values, under whichever separator.
        candidates = [
            (separator, rows[:start], rows[start:])
            for separator in _SEPARATORS
            for rows in [list(islice(self._rows(separator), _MOST_ROWS_ABOVE_HEADER + 1))]
            for start in range(min(len(rows), _MOST_ROWS_ABOVE_HEADER))
        ]
        if not candidates:
            raise UsageError(f"{source.label} is empty; it needs a row of names, then a row for each point")
        self._separator, self._titles, (self._header, *_) = max(candidates, key=lambda c: self._fit(c[2]))
        above = len(self._titles) + 1
        if source.text.count("\n") >= MOST_SWEEP_POINTS:
            points = sum(any(map(str.strip, cells)) for _, cells in self._records(self._separator)) - above
            if points > MOST_SWEEP_POINTS:
                raise UsageError(
                    f"the sweep has {points:,} points, and can have at most {MOST_SWEEP_POINTS:,}"
                )
        self._body = list(islice(self._rows(self._separator), above, None))

    def columns(self) -> dict[str, list[Fraction]]:
        self._check_no_stray_data()
        if not self._body:
            raise self._error(self._header, 0, "the table has no rows under its header")
        positions: dict[str, int] = {}
        for column in range(max(len(row.cells) for row in [self._header, *self._body])):
            name = self._spell(self._header.cell(column))
            if name in positions:
                raise self._error(self._header, column, f"'{name}' has two columns")
            if name in self._known:
                positions[name] = column
            else:
                self._skip_column(column)
        if not positions:
            raise self._unknown(0)
        read = {
            name: [readings(row.cell(column)) for row in self._body] for name, column in positions.items()
        }
        marks = unambiguous_marks(values for column in read.values() for values in column)
        if not marks and self._separator == "," and len(self._header.cells) > 1:
            # Where commas part the cells, 1.250 has a decimal point. "1,250" stays in doubt.
            cells = (row.cell(column) for row in self._body for column in positions.values())
            marks = set() if any("," in cell for cell in cells) else {"."}
        return {
            name: [
                self._number(row, column, values, marks)
                for row, values in zip(self._body, read[name], strict=True)
            ]
            for name, column in positions.items()
        }

    def _records(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._source.text), delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise UsageError(f"{self._source.label} is not a table: {error}") from None

    def _rows(self, separator: str) -> Iterator[_Row]:
        """The rows that are not empty."""
        for line, cells in self._records(separator):
            if any(trimmed := _members_joined([_trimmed(cell) for cell in cells])):
                yield _Row(line, trimmed)

    def _check_no_stray_data(self) -> None:
        for row in self._titles:
            numbers = [column for column, cell in enumerate(row.cells) if readings(cell)]
            named = any(self._spell(cell) in self._known for cell in row.cells)
            if numbers and (named or len(numbers) == sum(map(bool, row.cells))):
                hint = "a file holds one table; for a value that all points share, use --set"
                message = f"this number stands above the header, which is on line {self._header.line}"
                raise self._error(row, numbers[0], message, hint)
        # A quote that is still open at the end would take in one more line.
        ended = csv.reader(
            io.StringIO(f"{self._source.text}\nend"), delimiter=self._separator, skipinitialspace=True
        )
        if list(ended)[-1] != ["end"]:
            place = self._source.place(self._source.text.rindex('"'))
            raise UsageError(Diagnostic("this quote is never closed", place))

    def _fit(self, rows: list[_Row]) -> tuple[int, int, int]:
        headings = rows[0].cells
        numbers_below = sum(bool(readings(cell)) for row in rows[1:2] for cell in row.cells[: len(headings)])
        # Of a title that happens to be a name, and the header, the header has numbers under it.
        words = not any(readings(cell) for cell in headings)
        return sum(self._spell(cell) in self._known for cell in headings), words * numbers_below, len(rows)

    def _skip_column(self, column: int) -> None:
        """Skip a column of notes or row numbers. Other numbers under an unknown heading are an error."""
        heading, cells = self._header.cell(column), [row.cell(column) for row in self._body]
        counting = [[str(start + row) for row in range(len(cells))] for start in (0, 1)]
        if not any(cells) or (column == 0 and not heading and cells in counting):
            return
        for row in self._body:
            if readings(row.cell(column)) and heading:
                raise self._unknown(column)
            if readings(row.cell(column)):
                hint = (
                    "with decimal commas, part the cells with semicolons" if self._separator == "," else None
                )
                raise self._error(row, column, "this number has no name above it", hint)
        message = f"the column '{printable(heading):.40}' holds no numbers, and is left out"
        note = Diagnostic(message, self._place(self._header, column), severity="warning")
        warnings.warn(ReactDSLWarning(note), stacklevel=2)

    def _unknown(self, column: int) -> UsageError:
        heading = self._header.cell(column)
        hint = did_you_mean(heading, self._known) or f"the header row may name {listing(self._known)}"
        if self._source.warnings and not heading.isascii():
            hint = "if this is not the name you typed, save the table as CSV in UTF-8"
        return self._error(
            self._header, column, f"the model has no parameter or species '{printable(heading):.40}'", hint
        )

    def _number(self, row: _Row, column: int, values: dict[str, Fraction], marks: set[str]) -> Fraction:
        cell, name = printable(row.cell(column)), self._header.cell(column)
        if not values:
            problem = f"is '{cell:.40}', which is not a number" if cell else "is missing"
            raise self._error(row, column, f"the value of '{name}' {problem}")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(marks) == 1:
            return values[next(iter(marks))]
        small, large = sorted(values.values(), key=abs)
        hint = "leave out a separator of thousands, or add a 0 to the decimals"
        raise self._error(row, column, f"'{cell}' may mean {float(small):g} or {float(large):g}", hint)

    def _place(self, row: _Row, column: int) -> Place:
        text, start = self._source.lines[row.line - 1], 0
        for cell in row.cells[:column]:
            start = max(start, text.find(cell, start)) + len(cell) + 1
        start = min(max(start, text.find(row.cell(column), start)), len(text))
        return Place(self._source.label, row.line, start + 1, len(row.cell(column)), text)

    def _error(self, row: _Row, column: int, message: str, hint: str | None = None) -> UsageError:
        return UsageError(Diagnostic(message, self._place(row, column), hint))


def _trimmed(cell: str) -> str:
    return (cell if cell.isascii() else re.sub("[\u200b\ufeff]", "", cell)).strip()


def _members_joined(cells: list[str]) -> list[str]:
    """Rejoin a name such as A[1,2] that was typed without quotes and split at its comma."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.fullmatch(r"\w+\[[0-9, ]+", joined[-1]):
            joined[-1] += f",{cell}"
        else:
            joined.append(cell)
    return joined
