"""The text that XML parsers get, and the way back from their positions to places in the file."""

import re
from collections.abc import Sequence

from reactdsl.errors import Place
from reactdsl.language.source import Source

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_OLD_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_TAG = re.compile(r"<[/!?]?[\w.:-]*")


def xml_text(source: Source) -> str:
    """The text with a declaration of UTF-8 in the place of its own. Line numbers stay the same."""
    old = _old_declaration(source)
    return _DECLARATION + "\n" * old.count("\n") + source.text[len(old) :]


def character_place(source: Source, line: int, column: int) -> Place | None:
    """The place of a position in `xml_text`, with lines counted from 1 and columns from 0."""
    offset = _offset(source, line, _own_column(source, line, column))
    return None if offset is None else source.place(offset)


def tag_place(source: Source, line: int, column: int) -> Place | None:
    """The place of the tag at a position in `xml_text`."""
    return _tag_around(source, line, _own_column(source, line, column))


def element_place(sources: Sequence[Source], line: int, column: int, name: str = "") -> Place | None:
    """The place of an element, in the only source that has such a tag at that position.

    libsbml does not name the file. It gets the first source as `xml_text`, and opens the others itself.
    """
    first, *others = sources
    if not others:
        return tag_place(first, line, column)
    found = [tag_place(first, line, column), *(_tag_around(other, line, column) for other in others)]
    places = [place for place in found if place and place.line == line and name in ("", _tag_name(place))]
    return places[0] if len(places) == 1 else None


def _tag_around(source: Source, line: int, column: int) -> Place | None:
    """The tag that holds a position. Some parsers report a tag's start, and some its end."""
    offset = _offset(source, line, column)
    tag = None if offset is None else _TAG.match(source.text, max(0, source.text.rfind("<", 0, offset + 1)))
    return source.place(tag.start(), len(tag[0])) if tag else None


def _tag_name(place: Place) -> str:
    return place.line_text[place.column : place.column + place.length - 1].rpartition(":")[2]


def _old_declaration(source: Source) -> str:
    old = _OLD_DECLARATION.match(source.text)
    return old[0] if old else ""


def _own_column(source: Source, line: int, column: int) -> int:
    *earlier, last = _old_declaration(source).split("\n")
    return column + len(last) - (0 if earlier else len(_DECLARATION)) if line == len(earlier) + 1 else column


def _offset(source: Source, line: int, column: int) -> int | None:
    if not 0 < line <= len(source.lines):
        return None
    return source.offset(line, 1 + max(0, min(column, len(source.lines[line - 1]))))
