"""What SBML has no words for, kept in an annotation of the files that we write."""

import re
from dataclasses import dataclass, field

import libsbml

from reactdsl.errors import Place, model_error, printable
from reactdsl.formats.sbml.document import Element, Locate
from reactdsl.formats.sbml.vocabulary import ANNOTATION
from reactdsl.language.statements import canonical_name, is_name
from reactdsl.network.network import KINETICS, Kinetics


@dataclass
class Notes:
    """The defaults are what any other SBML file means."""

    ours: bool = False
    name: str | None = None
    description: str = ""
    # With `power`, a law k X^2 is taken at its word.
    kinetics: Kinetics = "power"
    signed: bool = True
    deterministic: str | None = None
    # By id: the model's own name where that is no valid id, and what the element stands for.
    names: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    # `require`, `size` and `until`, each with its formula.
    statements: list[tuple[str, Element]] = field(default_factory=list)


def read_notes(model: Element, locate: Locate) -> Notes:
    found = [node for node in _children(model.getAnnotation()) if node.getURI() == ANNOTATION]
    if not found:
        return Notes()
    root = found[0]
    kinetics = root.getAttrValue("kinetics")
    if kinetics not in KINETICS:
        raise model_error(
            f"the reactdsl annotation has the unknown kinetics '{printable(kinetics)}'", locate(root)
        )
    notes = Notes(
        ours=True,
        name=printable(root.getAttrValue("name")) or None,
        kinetics=kinetics,
        signed=root.getAttrValue("rates") == "signed",
        deterministic=printable(root.getAttrValue("deterministic")) or None,
    )
    comment = []
    labelled = {element.getId() for element in [*model.getListOfReactions(), *model.getListOfEvents()]}
    for node in _children(root):
        kind, identifier = node.getName(), node.getAttrValue("of")
        if kind == "comment":
            comment.append(printable(node.getAttrValue("text")))
        elif kind == "role":
            notes.roles[identifier] = node.getAttrValue("is")
        elif kind == "name":
            notes.names[identifier] = _checked_name(
                node.getAttrValue("is"), identifier in labelled, locate(node)
            )
        elif kind in ("require", "size", "until"):
            formulas = [libsbml.readMathMLFromString(child.toXMLString()) for child in _children(node)]
            if len(formulas) != 1 or formulas[0] is None:
                message = f"the '{kind}' of the reactdsl annotation has no formula that can be read"
                raise model_error(message, locate(node))
            notes.statements.append((kind, formulas[0]))
    notes.description = "\n".join(comment)
    return notes


def _children(node: Element | None) -> list[Element]:
    children = [node.getChild(position) for position in range(node.getNumChildren())] if node else []
    return [child for child in children if not child.isText()]


def _checked_name(text: str, is_label: bool, place: Place | None) -> str:
    index = "(?:0|-?[1-9][0-9]{0,8})" if is_label else "[1-9][0-9]{0,8}"
    member = re.fullmatch(rf"([^[]+)(?:\[{index}(?:,{index})*\])?", text)
    if not member or not is_name(member[1]):
        raise model_error(f"'{printable(text)}' in the reactdsl annotation is not a name", place)
    return canonical_name(text)
