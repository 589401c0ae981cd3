"""A report as one HTML file, with no script and nothing to fetch."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from reactdsl.errors import printable
from reactdsl.export.equations.layout import Display, Heading, Math, Paragraph, Table, typeset_rows
from reactdsl.export.equations.notation import Notation
from reactdsl.report.blocks import Block, Chapter, Code, Grid, Listing, Omission, Picture
from reactdsl.report.mathml import mathml
from reactdsl.version import __version__

_NEGATIVE_ZERO = re.compile(rb'(?<=[\s("])-0(?=[\s)"])')
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def html_report(title: str, chapters: Sequence[Chapter]) -> str:
    body: list[str] = []
    links: list[str] = []
    first_chapter = None
    for blocks, notation in chapters:
        for block in blocks:
            if isinstance(block, Heading) and not block.minor:
                first_chapter = first_chapter if links else len(body)
                anchor = "-".join(block.text.lower().replace("–", " ").split())
                links.append(f'<li><a href="#{_text(anchor)}">{_text(block.text)}</a></li>')
                body.append(f'<h2 id="{_text(anchor)}">{_text(block.text)}</h2>')
            else:
                body.append(_block(block, notation))
    body.insert(first_chapter or 0, f'<nav aria-label="Contents"><ul>{"".join(links)}</ul></nav>')
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="reactdsl {__version__}">',
        f"<title>{_text(title)}</title>",
        f"<style>\n{style}</style>",
        "</head>",
        "<body>",
        f"<h1>{_text(title)}</h1>",
        *filter(None, body),
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines)


def _block(block: Block, notation: Notation) -> str:
    match block:
        case Heading(text):
            return f"<h3>{_text(text)}</h3>"
        case Paragraph():
            style = ' class="omission"' * isinstance(block, Omission)
            return f"<p{style}>{_inline(block.parts)}</p>" if any(block.parts) else ""
        case Table(rows):
            header, *others = ([Math(cell) for cell in row] for row in rows)
            return _table("numbers", header, others)
        case Grid(header, rows):
            return _table("grid", header, rows)
        case Listing(text):
            return "<pre>" + "\n".join(map(_text, text.splitlines())) + "</pre>"
        case Picture():
            return _picture(block)
    return _display(block, notation)


def _display(display: Display, notation: Notation) -> str:
    """Equations as a table. Browsers do not break MathML, so each line is a formula of its own."""
    rows = []
    for left, (first, *others) in typeset_rows(display, notation):
        rows.append(f"<tr><td>{mathml(left, display=True)}</td><td>{mathml(first, display=True)}</td></tr>")
        rows += [f'<tr class="more"><td></td><td>{mathml(line, display=True)}</td></tr>' for line in others]
    return _scrolling("equations", rows) if rows else ""


def _table(kind: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_inline([cell], True)}</{tag}>" for cell in cells) + "</tr>"

    return _scrolling(kind, [f"<thead>{line('th', header)}</thead>", *(line("td", row) for row in rows)])


def _scrolling(kind: str, rows: list[str]) -> str:
    return f'<div class="scrolls"><table class="{kind}">\n' + "\n".join(rows) + "\n</table></div>"


def _picture(picture: Picture) -> str:
    """A figure as an embedded image, which unlike inline SVG keeps its ids and styles to itself."""
    drawing = io.BytesIO()
    picture.figure.savefig(drawing, format="svg", bbox_inches="tight", metadata={"Date": None})
    # Whether a zero keeps its sign varies with the version of Python.
    svg = re.sub(rb"<[a-z][^>]*>", lambda tag: _NEGATIVE_ZERO.sub(b"0", tag[0]), drawing.getvalue())
    address = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    image = (
        f'<img alt="{_text(picture.summary)}" style="width: {picture.width_fraction:.0%}" src="{address}">'
    )
    return f"<figure>{image}\n<figcaption>{_inline(picture.caption.parts)}</figcaption></figure>"


def _inline(parts: Iterable[str], display: bool = False) -> str:
    return "".join(
        mathml(part, display=display)
        if isinstance(part, Math)
        else f"<code>{_text(part)}</code>"
        if isinstance(part, Code)
        else _text(part)
        for part in parts
    )


def _text(text: str) -> str:
    return escape(printable(text))
