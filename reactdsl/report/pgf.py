"""A matplotlib figure as a pgf picture, so that a LaTeX report needs no other file.

matplotlib's own pgf backend runs LaTeX to measure each label, and lets labels be commands.
"""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Transform

from reactdsl.export.equations.latex_names import sentence

_POINTS_PER_INCH = 72
# TeX cannot compute with lengths of more than 16,383 points.
_FARTHEST = 8000
# The definitions end with the picture. A label that is wider than its place is shrunk.
_MACROS = r"""\def\rM #1 #2 {\pgfpathqmoveto{#1bp}{#2bp}}\def\rL #1 #2 {\pgfpathqlineto{#1bp}{#2bp}}
\def\rC #1 #2 #3 #4 #5 #6 {\pgfpathqcurveto{#1bp}{#2bp}{#3bp}{#4bp}{#5bp}{#6bp}}
\def\rT#1#2{\sbox0{\fontsize{10}{12}\sffamily#2}\ifdim\wd0>#1bp\resizebox{#1bp}{!}{\usebox0}\else\usebox0\fi}"""
_CAPS = {"butt": r"\pgfsetbuttcap", "round": r"\pgfsetroundcap", "projecting": r"\pgfsetrectcap"}
_ANCHORS = {"left": (0.0, "left,"), "center": (0.5, ""), "right": (1.0, "right,")}


def pgf_picture(figure: Figure) -> str:
    figure.set_dpi(_POINTS_PER_INCH)
    renderer = _Renderer(figure.bbox.width, figure.bbox.height)
    figure.draw(renderer)
    box = figure.get_tightbbox(renderer).padded(0.05).extents * _POINTS_PER_INCH
    frame = _rectangle(*box) + r"\pgfusepath{use as bounding box,clip}\pgfsetroundjoin"
    return "\n".join([r"\begin{pgfpicture}", _MACROS, frame, *renderer.commands, r"\end{pgfpicture}"])


class _Renderer(RendererBase):
    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self._size = width, height
        self.commands: list[str] = []

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def draw_path(
        self, gc: GraphicsContextBase, path: Path, transform: Transform, rgbFace: Any = None
    ) -> None:
        style, actions = list[str](), list[str]()
        if rgbFace is not None:
            face = (*rgbFace[:3], gc.get_alpha() if gc.get_forced_alpha() else (*rgbFace, 1.0)[3])
            style, actions = ([_paint("fill", face)], ["fill"]) if face[3] else ([], [])
        if gc.get_linewidth() and gc.get_rgb()[3]:
            style += [_paint("stroke", gc.get_rgb()), _pen(gc)]
            actions.append("stroke")
        outline = self._outline(path, transform, is_line=rgbFace is None)
        if not actions or not outline:
            return
        if box := gc.get_clip_rectangle():
            style.insert(0, _rectangle(*box.extents) + r"\pgfusepath{clip}")
        self._scoped("".join(style), outline, rf"\pgfusepath{{{','.join(actions)}}}")

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Text | None = None,
    ) -> None:
        """TeX's letters have other widths, so a label keeps the point that it is aligned by."""
        if not s.strip():
            return
        width = self.get_text_width_height_descent(s, prop, False)[0]
        along, anchor = _ANCHORS[mtext.get_horizontalalignment() if mtext else "center"]
        x, y = (
            x + along * width * math.cos(math.radians(angle)),
            y + along * width * math.sin(math.radians(angle)),
        )
        scale = prop.get_size_in_points() / 10
        label = r"\bfseries " * (prop.get_weight() == "bold") + sentence(s.strip())
        colour = "{:.3g},{:.3g},{:.3g}".format(*gc.get_rgb())
        self._scoped(
            rf"\pgftransformshift{{\pgfqpoint{{{x:.1f}bp}}{{{y:.1f}bp}}}}"
            rf"\pgftransformrotate{{{angle:g}}}\pgftransformscale{{{scale:g}}}",
            rf"\pgftext[{anchor}base]{{\color[rgb]{{{colour}}}\rT{{{width / scale + 8:.1f}}}{{{label}}}}}",
        )

    def _outline(self, path: Path, transform: Transform, is_line: bool) -> str:
        page = (0, 0, *self._size) if is_line else None
        steps, last = [], np.zeros(2)
        for numbers, code in path.iter_segments(transform, clip=page, simplify=None if is_line else False):
            points = np.clip(numbers, -_FARTHEST, _FARTHEST).reshape(-1, 2)
            if code == Path.CURVE3:
                points = np.array([(last + 2 * points[0]) / 3, (2 * points[0] + points[1]) / 3, points[1]])
            macro = r"\rM" if code == Path.MOVETO else r"\rL" if code == Path.LINETO else r"\rC"
            step = " ".join([macro, *(f"{number:.1f}" for number in points.flat)])
            steps.append(r"\pgfpathclose" if code == Path.CLOSEPOLY else step)
            last = points[-1]
        return textwrap.fill(" ".join(steps), 200, break_on_hyphens=False)

    def _scoped(self, *lines: str) -> None:
        self.commands.append(r"\begin{pgfscope}" + "\n".join(lines) + r"\end{pgfscope}")


def _rectangle(left: float, bottom: float, right: float, top: float) -> str:
    corners = (rf"{{\pgfqpoint{{{x:.1f}bp}}{{{y:.1f}bp}}}}" for x, y in ((left, bottom), (right, top)))
    return r"\pgfpathrectanglecorners" + "".join(corners)


def _paint(use: str, colour: tuple[float, ...]) -> str:
    red, green, blue, opacity = colour
    text = rf"\definecolor{{ink}}{{rgb}}{{{red:.3f},{green:.3f},{blue:.3f}}}\pgfset{use}color{{ink}}"
    return text + rf"\pgfset{use}opacity{{{opacity:.2f}}}" * bool(opacity < 1)


def _pen(gc: GraphicsContextBase) -> str:
    offset, dashes = gc.get_dashes()
    text = rf"\pgfsetlinewidth{{{gc.get_linewidth():.2f}bp}}{_CAPS[gc.get_capstyle()]}"
    if dashes is None:
        return text
    lengths = "".join(f"{{{length:.2f}bp}}" for length in np.ravel(dashes))
    return text + rf"\pgfsetdash{{{lengths}}}{{{offset:.2f}bp}}"
