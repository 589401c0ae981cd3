"""Splitting text into statements: one a line, unless a bracket is open."""

import re
from collections.abc import Iterator

from reactdsl.errors import Diagnostic
from reactdsl.language.source import Source

_STRING = r'"[^"\n]*"|“[^”\n]*”'
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#[^\n]*")
_STRING_OR_BRACKET = re.compile(rf"{_STRING}|[][()]")
# None of these can stand inside brackets, so a line with one starts a statement.
_STATEMENT_SIGN = re.compile(r"@|->|→|(?<![<>=!])=(?!=)")
_CLOSER = {"(": ")", "[": "]"}


def without_comments(text: str) -> str:
    """The text with its comments blanked, so that columns stay the same."""
    return _STRING_OR_COMMENT.sub(lambda part: " " * len(part[0]) if part[0][0] == "#" else part[0], text)


def statement_spans(code: str, source: Source) -> Iterator[tuple[int, int, Diagnostic | None]]:
    """The start and end of each statement, with the fault in its brackets if it has one."""

    def unclosed(offset: int) -> Diagnostic:
        hint = f"add the matching '{_CLOSER[code[offset]]}'"
        return Diagnostic(f"this '{code[offset]}' is never closed", source.place(offset), hint)

    opened: list[int] = []
    start = 0
    for line in re.finditer(r"^.*[^\s\u200b\ufeff].*", code, re.MULTILINE):
        if opened and _STATEMENT_SIGN.search(line[0]):
            yield start, line.start(), unclosed(opened[-1])
            opened.clear()
        if not opened:
            start = line.start()
        fault = None
        for bracket in _STRING_OR_BRACKET.finditer(code, line.start(), line.end()):
            if bracket[0] in _CLOSER:
                opened.append(bracket.start())
            elif bracket[0] in _CLOSER.values():
                if not opened:
                    message, hint = (
                        f"this '{bracket[0]}' closes nothing",
                        "remove it, or add the opening bracket",
                    )
                    fault = Diagnostic(message, source.place(bracket.start()), hint)
                elif _CLOSER[code[opened[-1]]] != bracket[0]:
                    fault = unclosed(opened[-1])
                if fault:
                    opened.clear()
                    break
                opened.pop()
        if not opened:
            yield start, line.end(), fault
    if opened:
        yield start, len(code), unclosed(opened[-1])
