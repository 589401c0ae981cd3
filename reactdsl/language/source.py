"""Model text: reading it from a file as people save it, and finding places in it."""

import bisect
import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from reactdsl.errors import Diagnostic, Place, model_error, printable
from reactdsl.files import note_input
from reactdsl.language.limits import MOST_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINE_BREAK = re.compile("\r\n?|[\x85\u2028\u2029]")
_SAVE_AGAIN = "save the model as plain text in UTF-8"


@dataclass(frozen=True, eq=False)
class Source:
    """The text of one file, with newlines for line breaks."""

    text: str
    # How messages name the file.
    label: str
    path: Path | None = None
    warnings: tuple[Diagnostic, ...] = ()

    def place(self, offset: int, length: int = 1) -> Place:
        index = bisect.bisect_right(self._line_starts, offset) - 1
        return Place(self.label, index + 1, offset - self._line_starts[index] + 1, length, self.lines[index])

    def line_place(self, number: int) -> Place:
        """A whole line, without its indent."""
        text = self.lines[number - 1]
        return Place(self.label, number, len(text) - len(text.lstrip()) + 1, len(text.strip()), text)

    def offset(self, line: int, column: int) -> int:
        """Where in the text a line and column are. Both count from 1."""
        return self._line_starts[line - 1] + column - 1

    @property
    def folder(self) -> Path:
        """Where the files that it names are found from."""
        return self.path.parent if self.path else Path()

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def leading_comment(self) -> str:
        comment = []
        for line in self.text.lstrip().split("\n"):
            if not line.lstrip().startswith("#"):
                break
            comment.append(printable(line.lstrip().lstrip("#").removeprefix(" ")).rstrip())
        return "\n".join(comment).strip()

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]


def source_from_text(text: str, label: str, path: Path | None = None) -> Source:
    # DOS editors end a file with Ctrl-Z.
    return Source(_LINE_BREAK.sub("\n", text.removeprefix("\ufeff").removesuffix("\x1a")), label, path)


def source_from_file(path: Path, label: str, asked_at: Place | None = None) -> Source:
    try:
        with open(path, "rb") as stream:
            note_input(path)
            return source_from_stream(stream, label, path)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise model_error(f"cannot read {printable(label)}: {reason}", asked_at) from None


def source_from_stream(stream: BinaryIO, label: str, path: Path | None = None) -> Source:
    data = stream.read(MOST_FILE_BYTES + 1)
    if len(data) > MOST_FILE_BYTES:
        message = f"this file is larger than the limit of {MOST_FILE_BYTES // 2**20} MiB"
        raise model_error(message, Place(label, 1, 1, 1, ""))
    encoding = _evident_encoding(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            message = (
                f"this file starts as {encoding.removesuffix('-sig').upper()} text but does not go on so"
            )
            damaged = source_from_text(data.decode(encoding, errors="replace"), label)
            raise model_error(message, damaged.place(damaged.text.index("\ufffd")), _SAVE_AGAIN) from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    source = source_from_text(text, label, path)
    if "\0" in source.text:
        raise model_error("this is not a text file", source.place(source.text.index("\0")), _SAVE_AGAIN)
    return Source(source.text, label, path, _code_page_warnings(source)) if guessed else source


def _evident_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _code_page_warnings(source: Source) -> tuple[Diagnostic, ...]:
    """A wrong guess at the code page matters only outside comments."""
    match = re.search(r"^[^#\n]*?([^\x00-\x7f\xa0])", source.text, re.MULTILINE)
    if not match:
        return ()
    message = "the file is not UTF-8, and was read as Windows-1252"
    hint = "if this is not the character you typed, save the file as UTF-8"
    return (Diagnostic(message, source.place(match.start(1)), hint, "warning"),)
