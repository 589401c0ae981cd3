"""The command `convert`."""

from typing import Annotated

import typer

from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, load_model


def convert(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="FILE", help="A .rdsl file, or SBML (.xml, .sbml)."),
    ] = "-",
) -> None:
    """Write a model as .rdsl or as SBML.

    Without --output, the .rdsl text goes to standard output.
    """
    loaded = load_model(model, assignments, kinetics, particles)
    if output == "-":
        print(loaded.text, end="")
    else:
        loaded.save(output)


COMMANDS = (convert,)
