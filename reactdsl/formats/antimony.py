"""Antimony to a network, by way of the SBML that the antimony package makes of it."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from reactdsl.errors import ModelError, model_error, printable
from reactdsl.formats.antimony_places import locator
from reactdsl.formats.imported import PLAIN_SIGNS, Particles
from reactdsl.formats.sbml.document import read_document
from reactdsl.formats.sbml.reader import read_flat_model
from reactdsl.formats.sbml.screening import screen
from reactdsl.language.builder import Built
from reactdsl.language.limits import ANTIMONY_BYTES, ANTIMONY_SECONDS, DEEPEST_INCLUDE
from reactdsl.language.source import Source, source_from_file, source_from_text

_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|```.*?(?:```|\Z)|/\*.*?(?:\*/|\Z)|(?:#|//)[^\n]*', re.DOTALL)
_ARROWS = str.maketrans({"→": "=>", "⟶": "=>", "⇌": "->", "⇄": "->", "↔": "->", "′": "'", "’": "'"})
# The worker's exit codes.
_REFUSED, _NOT_IMPORTED = 3, 4


def read_antimony(source: Source, particles: Particles) -> Built:
    imported: dict[str, Source] = {}
    _screen_imports(source, [], imported)
    translated = source_from_text(_translate(source, imported), source.label, source.path)
    try:
        document, _ = read_document(translated)
    except ModelError as error:
        # Their places are in the translation, which nobody sees.
        raise ModelError(*(replace(fault, place=None) for fault in error.diagnostics)) from None
    model = document.getModel()
    return read_flat_model(model, source, locator(model, _code(source), source), particles)


def _code(source: Source) -> str:
    """The text with comments blanked and typographic signs made ASCII. Offsets stay the same."""

    def blanked(part: re.Match[str]) -> str:
        if part[0][0] == "`":
            # Notes stand between backticks, which their statement needs.
            return re.sub("[^`\n]", " ", part[0])
        # A line break inside a comment does not end a statement.
        return part[0] if part[0][0] == '"' else " " * len(part[0])

    return _STRING_OR_COMMENT.sub(blanked, source.text).translate(PLAIN_SIGNS)


def _screen_imports(source: Source, chain: list[str], seen: dict[str, Source]) -> None:
    """Check the imported files before the library opens them, and add them to `seen` by real path."""
    chain = [*chain, os.path.realpath(source.path)] if source.path else chain
    for statement in re.finditer(r'\bimport\s*"([^"\n]*)"', _code(source)):
        place = source.place(statement.start(), len(statement[0]))
        path = source.neighbour(statement[1], place)
        identity = os.path.realpath(path)
        if not os.path.isfile(path):
            raise model_error(f"there is no file '{printable(statement[1])}' to import", place)
        if identity in chain:
            raise model_error("a file cannot import itself", place)
        if len(chain) > DEEPEST_INCLUDE:
            raise model_error(f"imports are nested more than {DEEPEST_INCLUDE} deep", place)
        if identity not in seen:
            imported = seen[identity] = source_from_file(path, str(path), place)
            if imported.text.lstrip().startswith("<"):
                screen(imported)
            else:
                _screen_imports(imported, chain, seen)


def _translate(source: Source, imported: dict[str, Source]) -> str:
    """Antimony to SBML, in a subprocess: the library keeps global state, and may crash."""
    code = _code(source)
    outside_strings = re.sub(r'"[^"\n]*"', lambda string: " " * len(string[0]), code)
    if foreign := re.search(r"[^\x00-\x7f]", outside_strings.translate(dict.fromkeys(_ARROWS, " "))):
        message = f"Antimony has no '{printable(foreign[0])}': its names are made of ASCII letters and digits"
        raise model_error(message, source.place(foreign.start()))
    # Without -P, the worker would import this module in the place of the library.
    worker = Path(__file__).with_name("antimony_worker.py")
    # The library may have been found through an addition to this process's search path.
    search_path = [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(worker), str(ANTIMONY_BYTES), str(source.folder), *search_path],
            input=(code.translate(_ARROWS) + "\n").encode(errors="replace"),
            capture_output=True,
            timeout=ANTIMONY_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise model_error(f"Antimony took more than {ANTIMONY_SECONDS} s to read this file") from None
    answer = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        raise _refusal(answer, source, imported)
    if done.returncode == _NOT_IMPORTED:
        hint = "install it again with: pip install --force-reinstall antimony"
        raise model_error(f"the Antimony library cannot be loaded: {printable(answer)[:400]}", hint=hint)
    if done.returncode or not answer:
        hint = f"it may need more than the limit of {ANTIMONY_BYTES // 2**30} GiB, or be nested too deeply"
        raise model_error("the Antimony library failed on this file", hint=hint)
    return answer


def _refusal(answer: str, source: Source, imported: dict[str, Source]) -> ModelError:
    place = hint = None
    if located := re.match(r"Error in (?:model string|file '(.*?)'), line (\d+):", answer):
        file = imported.get(os.path.realpath(source.folder / located[1])) if located[1] else source
        if file:
            # The library counts neither the line breaks inside a comment nor those after "...".
            starts = [0, *(end.end() for end in re.finditer(r"(?<!\.\.\.)\n", _code(file)))]
            start = starts[max(1, min(int(located[2]), len(starts))) - 1]
            place, answer = file.line_place(file.place(start).line), answer[located.end() :]
    if place and re.search(r"\d,\d", place.line_text):
        hint = "a comma cannot stand inside a number: write 0.5 for a half"
    return model_error(f"invalid Antimony: {printable(' '.join(answer.split()))[:400]}", place, hint)
