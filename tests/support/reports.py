"""Reading an HTML report back: its chapters, and the value of its MathML as a reader would take it."""

import math
import re
from xml.etree import ElementTree

_SIGNS = {
    "−": "-",
    "×": "*",
    "≥": ">=",
    "≤": "<=",
    "≠": "!=",
    "=": "==",
    "[": "(",
    "]": ")",
    "!": "**FACTORIAL",
}
_SIGNS |= {"⌊": "floor(", "⌋": ")", "⌈": "ceil(", "⌉": ")"}
_FUNCTIONS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "π": "pi"}


class _Factorial:
    def __rpow__(self, value):
        return math.gamma(value + 1)


def body_of(page):
    """Strict parsing: a stray `<` or `&` from a model is an error."""
    body = page[page.index("<body>") : page.index("</html>")]
    return ElementTree.fromstring(re.sub("(<img [^>]*)>", r"\1/>", body))


def chapters_of(page):
    """The elements under each heading. Those before the first are under None."""
    chapters = {None: (current := ElementTree.Element("section"))}
    for element in body_of(page):
        if element.tag == "h2":
            current = chapters[element.text] = ElementTree.Element("section")
        else:
            current.append(element)
    return chapters


def text_of(element):
    return "".join(element.itertext())


def omissions(element):
    return [text_of(line) for line in element.iterfind(".//p[@class='omission']")]


def table_rows(element):
    return [list(row) for row in element.iterfind(".//table[@class='grid']/tr")]


def equations(element):
    """The letters of each left side, with the nodes after its sign. Lines that continue it are joined."""
    found = {}
    for row in element.iterfind(".//table[@class='equations']/tr"):
        left, right = (cell.find("math") for cell in row)
        if row.get("class") != "more":
            nodes = found[text_of(left)] = list(right)[1:]
        else:
            nodes.extend(right)
    return found


def value_of(nodes, values):
    """`values` are by a name's letters, with those of its subscript: "birthx", "A1,2"."""
    scope = {**vars(math), "FACTORIAL": _Factorial(), "values": values}
    return eval(_python(nodes, values), scope)


def _python(nodes, values):
    text = ""
    for node in nodes:
        if node.text == "|":
            text += ")" if re.search(r"[\w)\]]$", text) else "abs("
        else:
            text += _piece(node, values)
    return text


def _piece(node, values):
    letters, parts = text_of(node), list(node)
    if node.tag in ("mi", "msub") and letters in values:
        return f"values[{letters!r}]"
    if node.tag == "mrow" and len(parts) == 2 and parts[1].tag == "mtable":
        *cases, (otherwise, _) = ([_python(cell, values) for cell in row] for row in parts[1])
        return "(" + "".join(f"{value} {condition} else " for value, condition in cases) + f"{otherwise})"
    match node.tag:
        case "mi":
            return _FUNCTIONS.get(letters, letters)
        case "mn" | "mo":
            return _SIGNS.get(letters, letters)
        case "mtext":
            return letters.replace("\xa0", " ")
        case "mspace":
            return "*" if node.get("width") == "0.17em" else " "
        case "mrow":
            return _python(parts, values)
        case "msqrt":
            return f"sqrt({_python(parts, values)})"
        case "mfrac":
            return f"(({_piece(parts[0], values)})/({_piece(parts[1], values)}))"
        case "msup":
            return f"{_piece(parts[0], values)}**({_piece(parts[1], values)})"
    assert node.tag == "msubsup", letters
    return f"values[{text_of(parts[0]) + text_of(parts[1])!r}]**({_piece(parts[2], values)})"
