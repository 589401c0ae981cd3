"""Every example in the README and under docs/ runs, each page from top to bottom in a folder of its own.

- `rdsl` blocks must build without warnings. With `title="name.rdsl"` a block is saved instead.
- `python` blocks run in one namespace.
- `console` blocks hold `$ reactdsl ...` commands, each followed by what it prints; `...` stands for any text.
"""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

import reactdsl
from reactdsl.cli.app import app
from tests.support.commands import reactdsl_command

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def sections_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def run_console(block):
    for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        command, _, expected = example.partition("\n")
        program, *arguments = shlex.split(command, comments=True)
        assert program == "reactdsl"
        done = reactdsl_command(*arguments)
        assert (done.returncode != 0) == ("error: " in expected), done.stderr
        printed, flags = done.stderr + done.stdout, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert not expected.strip() or doctest.OutputChecker().check_output(expected, printed, flags), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, here):
    text = page.read_text(encoding="utf-8")
    namespace = {}
    for language, title, block in BLOCK.findall(text):
        if title:
            (here / title).write_text(block, encoding="utf-8")
        elif language == "rdsl":
            reactdsl.parse(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "console":
            run_console(block)
    for target, section in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text)):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        assert not section or section in sections_of(linked)


def test_the_script_draws_the_papers_figures(here):
    runpy.run_path(str(ROOT / "docs" / "paper_figures.py"))["main"](here)
    drawn = {path.name for path in here.iterdir()}
    assert drawn == set(
        re.findall(r"figures/(\w+\.png)", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    )


def test_the_manual_names_every_command_option_and_public_name():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    members = [name for name in dir(reactdsl.Model) if not name.startswith("_")]
    assert [
        name
        for name in [*commands, *reactdsl.__all__, *members]
        if not re.search(rf"[`.]{name}\b", reference)
    ] == []
    options = [
        option.secondary_opts or option.opts for command in commands.values() for option in command.params
    ]
    flags = {flag for spellings in options for flag in spellings if flag.startswith("--")}
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)] == []
