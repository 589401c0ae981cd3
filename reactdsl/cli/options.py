"""The arguments that every command with a model takes."""

from typing import Annotated

import typer

import reactdsl

ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A file (.rdsl, SBML .xml, .ant, .net), a library model's name, or - for standard input.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or an initial count. Repeatable."),
]
Kinetics = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="What 2X means: falling, combinatorial or power."),
]
Particles = Annotated[
    str | None,
    typer.Option(
        metavar="auto|N",
        help="Convert SBML or Antimony amounts to particles: by the file's units, or with N in one unit.",
    ),
]


def load_model(
    name: str, assignments: list[str] | None, kinetics: str | None, particles: str | None = None
) -> "reactdsl.Model":
    values = {}
    for assignment in assignments or []:
        target, _, value = assignment.partition("=")
        if not target.strip() or not value.strip() or "=" in value:
            raise reactdsl.UsageError(f"--set takes one NAME=VALUE, as in --set M=500, not {assignment!r}")
        values[target.strip()] = value
    model = reactdsl.load(name, particles=_particles(particles))
    model = model.with_values(values) if values else model
    return model if kinetics is None else model.with_kinetics(kinetics)


def _particles(text: str | None) -> bool | float:
    if text is None or text == "auto":
        return text is not None
    try:
        return float(text)
    except ValueError:
        raise reactdsl.UsageError(
            f"--particles takes 'auto' or a number such as 602.2, not {text!r}"
        ) from None
