"""Splitting a .net file into its blocks of lines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from reactdsl.errors import ModelError, Place, did_you_mean, model_error, printable
from reactdsl.formats.imported import PLAIN_SIGNS
from reactdsl.language.source import Source
from reactdsl.language.statements import canonical_name

_NETWORK = ("parameters", "functions", "species", "reactions", "groups")
# These describe the rules that the network was generated from. All that they imply is in the blocks above.
_RULES = (
    "molecule types",
    "observables",
    "reaction rules",
    "compartments",
    "energy patterns",
    "population types",
    "population maps",
    "reactions text",
)
_DIRECTIVE = re.compile(r"(?:version|setOption|substanceUnits|setModelName)\s*\(.*\)\s*;?")
# The block of lines such as `substanceUnits("Number")`, which stand outside any other.
DIRECTIVES = ""


class Line(NamedTuple):
    """A line without its comment, joined to any that continue it."""

    text: str
    number: int
    source: Source

    def place(self, part: str = "") -> Place:
        """Where a part first stands after the line's number, and not inside a longer word."""
        if part:
            source, last = self.source, self.number
            while last < len(source.lines) and _code(source.lines[last - 1]).endswith("\\"):
                last += 1
            # A comment on a line that continues is blanked, so that offsets hold.
            lines = source.lines[self.number - 1 : last]
            written = "\n".join(line.partition("#")[0].ljust(len(line)) for line in lines)
            pattern = rf"\s*+(?:[0-9]+\s)?+.*?(?<![\w.])({re.escape(part)})(?![\w.])"
            if found := re.match(pattern, written.translate(PLAIN_SIGNS), re.DOTALL):
                return source.place(source.offset(self.number, found.start(1) + 1), len(part))
        return self.source.line_place(self.number)

    def error(self, message: str, part: str = "", hint: str | None = None) -> ModelError:
        return model_error(printable(message), self.place(part), hint)


def read_blocks(source: Source) -> dict[str, list[Line]]:
    blocks: dict[str, list[Line]] = {DIRECTIVES: []}
    name, opening = DIRECTIVES, None
    for line in _lines(source):
        if line.text[0] in "beBE" and (edge := re.fullmatch(r"(?i)(begin|end)\s+([a-z_\s]+)", line.text)):
            title = " ".join(edge[2].lower().replace("_", " ").split())
            if title == "model":
                continue
            if edge[1].lower() == "end":
                if title != name:
                    raise line.error(f"there is no 'begin {title}' for this line to end")
                name, opening = DIRECTIVES, None
                continue
            if opening:
                break
            if title in blocks:
                raise line.error(f"there is a second block '{title}'", hint="merge the two")
            if title not in (*_NETWORK, *_RULES):
                raise line.error(f"the block '{title}' is not supported", hint=did_you_mean(title, _NETWORK))
            name, opening, blocks[title] = title, line, []
        elif opening or _DIRECTIVE.fullmatch(line.text):
            blocks[name].append(line)
        else:
            hint = "a .net file has blocks from 'begin species' to 'end species', and '#' before a comment"
            raise line.error("this line is in no block", hint=hint)
    if opening:
        raise opening.error(f"this block has no 'end {name}'", hint="the file may have been cut short")
    for needed in ("species", "reactions"):
        if needed not in blocks:
            hint = "BioNetGen writes a whole network with generate_network()"
            raise model_error(f"this file has no block '{needed}'", hint=hint)
    return {name: [] for name in _NETWORK} | blocks


def _lines(source: Source) -> Iterator[Line]:
    continued: list[str] = []
    for number, written in enumerate([*source.lines, ""], start=1):
        text = _code(written)
        if text.endswith("\\"):
            continued.append(text[:-1])
            continue
        if continued:
            text, number = " ".join([*continued, text]).strip(), number - len(continued)
            continued.clear()
        if text:
            yield Line(text, number, source)


def _code(written: str) -> str:
    text = written.partition("#")[0]
    return (text if text.isascii() else canonical_name(text.translate(PLAIN_SIGNS))).strip()
