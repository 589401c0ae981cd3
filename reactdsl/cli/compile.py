"""The `compile` command."""

from typing import Annotated

import typer

from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, load_model


def compile(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="A .py file, or -.")] = "-",
) -> None:
    """Write a simulator that needs only numpy and numba."""
    script = load_model(model, assignments, kinetics, particles).compile(None if output == "-" else output)
    if output == "-":
        print(script, end="")
