"""The same mistake gets the same answer from every command, and before the model is read."""

import sys

import pytest

from reactdsl.cli.app import run

COMMANDS = {
    "simulate": ".csv",
    "derive": ".tex",
    "equilibria": ".md",
    "network": ".svg",
    "passage --to X==0": ".json",
    "stationary": ".csv",
    "convert": ".xml",
    "compile": ".py",
    "report -o a.html": ".tex",
}


@pytest.mark.parametrize(("command", "ending"), COMMANDS.items())
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("--output a.doc", "error: cannot tell the format of 'a.doc'"),
        ("--output no/a{}", "there is no folder no"),
        ("--particles many", "error: Invalid value for '--particles'"),
        ("--colour", "error: No such option"),
        ("--set M", "error: --set takes one NAME=VALUE"),
    ],
)
def test_one_mistake_has_one_answer(here, monkeypatch, capsys, command, ending, mistake, words):
    arguments = f"reactdsl {command} absent.rdsl {mistake.format(ending)}"
    monkeypatch.setattr(sys, "argv", arguments.split())
    assert run() == 2
    assert words in capsys.readouterr().err
