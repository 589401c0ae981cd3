"""A model's names and text in LaTeX, escaped so that nothing in them is a command."""

import re
import unicodedata

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {
    **{name: f"\\{name}" for name in f"{_SMALL} {_CAPITAL}".split()},
    **{letter: f"\\{name}" for letter, name in zip("αβγδϵζηθικλμνξπρστυϕχψω", _SMALL.split(), strict=True)},
    **{letter: f"\\{name}" for letter, name in zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITAL.split(), strict=True)},
    "ε": r"\varepsilon",
    "φ": r"\varphi",
    "ϑ": r"\vartheta",
    "ς": r"\varsigma",
    "µ": r"\mu",
}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#%&_{}"},
    # The dollar sign of text needs a font that small installations lack.
    "$": r"$\$$",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "…": r"\dots{}",
    "‘": "{}`",
    "’": "'",
    "“": "{}``",
    "”": "''",
    '"': "''",
    # After ! or ?, it would turn that sign over.
    "`": "{}`",
    "[": "{[}",
    "]": "{]}",
}
# Two hyphens would become a dash.
_PAIRS = {"->": r"$\to$", ">=": r"$\ge$", "<=": r"$\le$", "--": "-{}-{}"}
CODE_POINT = re.compile(r"\(U\+([0-9A-F]{4,6})\)")
# The accents that pdflatex can set without further packages.
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")


def math_name(name: str) -> str:
    """lambda_x as λ with a subscript; k1, K_m and A[1,2] likewise. Longer words are upright."""
    stem, _, indices = name.removesuffix("]").partition("[")
    head, *subscripts = stem.split("_")
    if not head or not all(subscripts):
        return literal_name(name)
    letters = head.rstrip("0123456789")
    if letters != head and (len(letters) == 1 or letters in GREEK):
        head, subscripts = letters, [head[len(letters) :], *subscripts]
    below = [*map(_word, subscripts), *(map(_word, indices.split(",")) if indices else ())]
    return _word(head) + (f"_{{{','.join(below)}}}" if below else "")


def literal_name(name: str) -> str:
    """The name letter for letter, for when two names would look alike."""
    return rf"\mathtt{{{''.join(map(_letter, name))}}}"


def sentence(text: str) -> str:
    """Plain text, escaped for LaTeX."""
    pieces = re.split(f"({'|'.join(_PAIRS)})", text)
    return "".join(_PAIRS.get(piece) or "".join(map(_character, piece)) for piece in pieces)


def _word(word: str) -> str:
    if word in GREEK:
        return GREEK[word]
    if re.fullmatch("-?[0-9]+|[A-Za-z]", word):
        return word
    return rf"\mathrm{{{''.join(map(_letter, word))}}}"


def _letter(character: str) -> str:
    if character.isascii() and (character.isalnum() or character in "[],-"):
        return character
    if character in GREEK:
        return f"{{{GREEK[character]}}}"
    return r"\_" if character == "_" else rf"\text{{{_character(character)}}}"


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    if character in GREEK:
        return f"${GREEK[character]}$"
    is_latin = ord(character) < 0x180 and _ACCENTED.fullmatch(unicodedata.normalize("NFD", character))
    # pdflatex stops at any other script, so its code has to stand for a letter.
    return character if is_latin or character in "ßøØæÆœŒłŁ" else f"(U+{ord(character):04X})"
