"""The examples on a page of the manual.

- `rdsl` blocks must build without warnings. With `title="name.rdsl"` a block is saved instead.
- `python` blocks run in one namespace.
- `console` blocks hold `$ reactdsl ...` commands, each followed by what it prints; `...` stands for any text.
"""

import doctest
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import reactdsl
from tests.support.commands import reactdsl_command

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


class Example(NamedTuple):
    language: str
    # The file that it is saved as, if any.
    title: str
    text: str


def examples_in(page):
    """Each command of a console block is an example of its own."""
    return [
        Example(language, title, text)
        for language, title, block in BLOCK.findall(page)
        if title or language in ("rdsl", "python", "console")
        for text in (re.split(r"^\$ ", block, flags=re.MULTILINE)[1:] if language == "console" else [block])
    ]


def run_examples(examples):
    """In order, in the working folder."""
    namespace = {}
    for language, title, text in examples:
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "rdsl":
            reactdsl.parse(text)
        elif language == "python":
            exec(compile(text, "example", "exec"), namespace)
        else:
            _run_command(text)


def _run_command(example):
    command, _, expected = example.partition("\n")
    program, *arguments = shlex.split(command, comments=True)
    assert program == "reactdsl"
    done = reactdsl_command(*arguments)
    assert (done.returncode != 0) == ("error: " in expected), done.stderr
    printed, flags = done.stderr + done.stdout, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not expected.strip() or doctest.OutputChecker().check_output(expected, printed, flags), printed
