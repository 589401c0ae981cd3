"""Finding where in Antimony text the elements of its SBML were written. The library does not say."""

import re
from collections.abc import Iterator

from reactdsl.errors import Place
from reactdsl.formats.sbml.document import Element, Locate
from reactdsl.language.source import Source

_WORD_AND_SIGN = re.compile(r"(\w+)[ \t]*(:=|'|=(?![=>])|:|)")
# The sign after the name in the statement that makes each kind of element.
_SIGNS = {
    **dict.fromkeys(("reaction", "event", "algebraicRule", "constraint"), ":"),
    **dict.fromkeys(("species", "parameter", "compartment", "initialAssignment"), "="),
    "assignmentRule": ":=",
    "rateRule": "'",
    "functionDefinition": "",
}
# How statements without a label begin, by the prefix of the ids that the library gives them.
_UNLABELLED = {"_J": r'[^;:\n"]*?[-=]>', "_E": r"at\b", "_alg": r"0[ \t]*=(?![=>])"}


def locator(model: Element, code: str, source: Source) -> Locate:
    """A function that finds an SBML element in the Antimony. `code` is that text without comments."""
    spans: dict[tuple[str, str], tuple[int, int]] = {}
    for word in _WORD_AND_SIGN.finditer(code):
        for sign in (word[2], ""):
            spans.setdefault((word[1], sign), word.span(1))
    spans |= {(identifier, ":"): span for identifier, span in _unlabelled(model, code)}

    def locate(element: Element) -> Place | None:
        while element is not None and element.getElementName() not in _SIGNS:
            element = element.getParentSBMLObject()
        if element is None:
            return None
        name = element.getIdAttribute() if element.getElementName() == "algebraicRule" else element.getId()
        # What comes from a submodel has the submodel's label in front.
        labels = [(name[: joint.start()], ":") for joint in re.finditer("_", name)]
        for key in [(name, _SIGNS[element.getElementName()]), (name, ""), *reversed(labels)]:
            if key in spans:
                start, end = spans[key]
                return source.place(start, end - start)
        return None

    return locate


def _unlabelled(model: Element, code: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """The spans of statements without a label, by the ids that the library gives them in order."""
    elements = [*model.getListOfReactions(), *model.getListOfEvents(), *model.getListOfRules()]
    identifiers = [element.getIdAttribute() for element in elements]
    for prefix, beginning in _UNLABELLED.items():
        own = [identifier for identifier in identifiers if re.fullmatch(rf"{prefix}\d+", identifier)]
        statements = re.finditer(rf"(?:^|;)[ \t]*+({beginning})", code, re.MULTILINE)
        spans = [statement.span(1) for statement in statements]
        if len(spans) == len(own):
            yield from zip(sorted(own, key=lambda name: (len(name), name)), spans, strict=True)
