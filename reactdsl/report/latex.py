"""A report as one LaTeX file, whose body can be pasted into another document."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from reactdsl.errors import printable
from reactdsl.export.equations.latex import LINE_WIDTH
from reactdsl.export.equations.latex_names import CODE_POINT, sentence
from reactdsl.export.equations.layout import (
    Math,
    Paragraph,
    across_pages,
    latex_block,
    latex_document,
    latex_fragment,
)
from reactdsl.export.equations.notation import Notation
from reactdsl.report.blocks import Block, Chapter, Code, Grid, Listing, Omission, Picture
from reactdsl.report.pgf import pgf_picture

_PACKAGES = "amsmath,pgf"
_ADVICE = f"% To use this in another document, copy its body, and load these packages there: {_PACKAGES}.\n"
# The letters of a listing that fit on a line of a plain article.
_COLUMNS = 92
# A table cannot be broken across pages, so a long one comes in pieces.
_ROWS_AT_ONCE = 18
# A longer word, such as an address, may be broken anywhere.
_LONGEST_WORD = 24
_ANYWHERE = r"\allowbreak"
_TYPED = {sign: rf"\symbol{{{ord(sign)}}}" for sign in '\\{}$&#^_%~<>|"`'} | {" ": "\\ ", "-": "-{}"}


def latex_report(title: str, chapters: Sequence[Chapter]) -> str:
    texts = [_block(block, notation) for blocks, notation in chapters for block in blocks]
    if any(map(CODE_POINT.search, [sentence(title), *texts])):
        texts.append("Letters for which pdflatex has no font are given by their Unicode code points.")
    return _ADVICE + latex_document(across_pages(latex_fragment(texts)), title, _PACKAGES)


def _block(block: Block, notation: Notation) -> str:
    match block:
        case Omission():
            return rf"{{\raggedright\slshape {_inline(block.parts)}\par}}"
        case Paragraph():
            text = _inline(block.parts)
            return rf"{{\raggedright {text}\par}}" if _ANYWHERE in text else text
        case Grid():
            return _grid(block)
        case Listing(text):
            lines = "\n".join(_listed(printable(line)) for line in text.splitlines())
            return f"{{\\medskip\\scriptsize\\ttfamily\\frenchspacing\\parindent0pt\\parskip0pt\n{lines}\n}}"
        case Picture():
            picture = (
                rf"\resizebox{{{block.width_fraction:.2f}\linewidth}}{{!}}{{{pgf_picture(block.figure)}}}"
            )
            caption = rf"{{\small {_inline(block.caption.parts)}\par}}"
            body = f"\\centerline{{{picture}}}\n\\medskip\n{caption}"
            return f"\\noindent\\begin{{minipage}}{{\\linewidth}}\n{body}\n\\end{{minipage}}"
    return latex_block(block, notation)


def _grid(grid: Grid) -> str:
    def line(cells: Sequence[str]) -> str:
        texts = [rf"$\displaystyle {cell}$" if isinstance(cell, Math) else _inline([cell]) for cell in cells]
        is_tall = any(r"\frac" in text or r"\begin" in text for text in texts)
        # A strut keeps fractions in neighbouring rows apart.
        strut = r"\rule[-2.4ex]{0pt}{6ex}" if is_tall else r"\rule[-1ex]{0pt}{3.2ex}"
        texts[-1] = r"\raggedright " * (grid.room is not None) + texts[-1]
        return strut + " & ".join(texts) + r" \tabularnewline"

    last = "l" if grid.room is None else rf"p{{{min(grid.room / LINE_WIDTH, 0.4):.2f}\linewidth}}"
    opening = rf"\begin{{center}}\begin{{tabular}}{{{'l' * (len(grid.header) - 1)}{last}}}"
    lines = []
    for start in range(0, len(grid.rows), _ROWS_AT_ONCE):
        rows = map(line, grid.rows[start : start + _ROWS_AT_ONCE])
        lines += [opening, rf"\hline {line(grid.header)} \hline", *rows, r"\hline\end{tabular}\end{center}"]
    return "\n".join(lines)


def _inline(parts: Iterable[str]) -> str:
    return "".join(
        f"${part}$"
        if isinstance(part, Math)
        else rf"\texttt{{{_typed(part)}}}"
        if isinstance(part, Code)
        else "".join(map(_breakable, re.split(r"(\s+)", printable(part))))
        for part in parts
    )


def _breakable(word: str) -> str:
    if len(_spelled(word)) <= _LONGEST_WORD:
        return sentence(word)
    return f"{_ANYWHERE}%\n".join(map(sentence, word))


def _spelled(text: str) -> str:
    """The text with the code points that LaTeX will show, so that its length is known."""
    return "".join(sentence(c) if CODE_POINT.match(sentence(c)) else c for c in text)


def _listed(line: str) -> str:
    """A line of a listing. A verbatim environment would end at a line that holds its `\\end`."""
    wrapped = textwrap.wrap(_spelled(line), _COLUMNS, subsequent_indent="  ", break_on_hyphens=False)
    first, *others = wrapped or [""]
    pieces = [_typed(first), *(rf"$\hookrightarrow${_typed(piece[1:])}" for piece in others)]
    return "\n".join(rf"\mbox{{{piece}}}\par" for piece in pieces)


def _typed(text: str) -> str:
    """Text for a typewriter font, with TeX's special characters given by their codes."""
    return "".join(_TYPED.get(c) or sentence(c) for c in text)
