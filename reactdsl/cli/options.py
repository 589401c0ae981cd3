"""The arguments that every command with a model takes."""

from typing import Annotated

import typer

import reactdsl

ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A .rdsl file, a library model's name, or - for standard input."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or an initial count. Repeatable."),
]
Kinetics = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="What 2X means: falling, combinatorial or power."),
]


def load_model(name: str, assignments: list[str] | None, kinetics: str | None) -> "reactdsl.Model":
    values = {}
    for assignment in assignments or []:
        target, _, value = assignment.partition("=")
        if not target.strip() or not value.strip() or "=" in value:
            raise reactdsl.UsageError(f"--set takes one NAME=VALUE, as in --set M=500, not {assignment!r}")
        values[target.strip()] = value
    model = reactdsl.load(name)
    model = model.with_values(values) if values else model
    return model if kinetics is None else model.with_kinetics(kinetics)
