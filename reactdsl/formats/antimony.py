"""Antimony to a network, by way of the SBML that the antimony package makes of it."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from reactdsl.errors import Place, model_error, printable
from reactdsl.formats.imported import PLAIN_SIGNS, Particles
from reactdsl.formats.sbml.document import Element, read_document
from reactdsl.formats.sbml.reader import read_flat_model
from reactdsl.formats.sbml.screening import screen
from reactdsl.language.builder import Built
from reactdsl.language.limits import ANTIMONY_BYTES, ANTIMONY_SECONDS, DEEPEST_INCLUDE
from reactdsl.language.source import Source, source_from_file, source_from_text

_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|```.*?(?:```|\Z)|/\*.*?(?:\*/|\Z)|(?:#|//)[^\n]*', re.DOTALL)
_ARROWS = str.maketrans({"→": "=>", "⟶": "=>", "⇌": "->", "⇄": "->", "↔": "->", "′": "'", "’": "'"})
_REFUSED = 3


def read_antimony(source: Source, particles: Particles) -> Built:
    _screen_imports(source, [], set())
    translated = source_from_text(_translate(source), f"the SBML made from {source.label}")
    document, _ = read_document(replace(translated, path=source.path))
    first_uses = {word[0]: word.start() for word in reversed(list(re.finditer(r"\w+", _code(source))))}

    def locate(element: Element) -> Place | None:
        while element is not None and element.getId() not in first_uses:
            element = element.getParentSBMLObject()
        return None if element is None else source.place(first_uses[element.getId()], len(element.getId()))

    return read_flat_model(document.getModel(), source, locate, particles)


def _code(source: Source) -> str:
    """The text with blanks for its comments, and plain signs for typeset ones."""

    def blanked(part: re.Match[str]) -> str:
        # Notes stand between backticks, which their statement needs.
        return part[0] if part[0][0] == '"' else re.sub("[^`\n]" if part[0][0] == "`" else ".", " ", part[0])

    return _STRING_OR_COMMENT.sub(blanked, source.text).translate(PLAIN_SIGNS)


def _screen_imports(source: Source, chain: list[str], seen: set[str]) -> None:
    """The library opens imported files itself, so they are looked at first."""
    chain = [*chain, os.path.realpath(source.path)] if source.path else chain
    for statement in re.finditer(r'\bimport\s*"([^"\n]*)"', _code(source)):
        path = (source.path.parent if source.path else Path()) / statement[1]
        place, identity = source.place(statement.start(), len(statement[0])), os.path.realpath(path)
        if not os.path.isfile(path):
            raise model_error(f"there is no file '{printable(statement[1])}' to import", place)
        if identity in chain:
            raise model_error("a file cannot import itself", place)
        if len(chain) > DEEPEST_INCLUDE:
            raise model_error(f"imports are nested more than {DEEPEST_INCLUDE} deep", place)
        if identity not in seen:
            seen.add(identity)
            imported = source_from_file(path, str(path), place)
            if imported.text.lstrip().startswith("<"):
                screen(imported)
            else:
                _screen_imports(imported, chain, seen)


def _translate(source: Source) -> str:
    """The library keeps global state, and a crash in it must not take the caller's process along."""
    code = _code(source)
    outside_strings = re.sub(r'"[^"\n]*"', lambda string: " " * len(string[0]), code)
    if foreign := re.search(r"[^\x00-\x7f]", outside_strings.translate(dict.fromkeys(_ARROWS, " "))):
        message = f"Antimony has no '{printable(foreign[0])}': its names are made of ASCII letters and digits"
        raise model_error(message, source.place(foreign.start()))
    # Without -P, the worker would import this module in the place of the library.
    worker = Path(__file__).with_name("antimony_worker.py")
    try:
        done = subprocess.run(
            [
                sys.executable,
                "-P",
                str(worker),
                str(ANTIMONY_BYTES),
                str(source.path.parent if source.path else "."),
            ],
            input=(code.translate(_ARROWS) + "\n").encode(errors="replace"),
            capture_output=True,
            timeout=ANTIMONY_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise model_error(f"Antimony took more than {ANTIMONY_SECONDS} s to read {source.label}") from None
    answer = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        raise _refusal(answer, source)
    if done.returncode or not answer:
        hint = f"it may need more than the limit of {ANTIMONY_BYTES // 2**30} GiB, or be nested too deeply"
        raise model_error(f"the Antimony library failed on {source.label}", hint=hint)
    return answer


def _refusal(answer: str, source: Source) -> Exception:
    located = re.match(r"Error in model string, line (\d+):\s*(.*)", answer, re.DOTALL)
    if not located:
        return model_error(f"invalid Antimony: {printable(' '.join(answer.split()))[:400]}")
    number = max(1, min(int(located[1]), len(source.lines)))
    line = source.lines[number - 1]
    place = Place(source.label, number, len(line) - len(line.lstrip()) + 1, len(line.strip()), line)
    hint = "a comma cannot stand inside a number: write 0.5 for a half" if re.search(r"\d,\d", line) else None
    return model_error(f"invalid Antimony: {printable(' '.join(located[2].split()))[:400]}", place, hint)
