"""The command `convert`."""

from typing import Annotated

import typer

from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, check_output, load_model


def convert(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The model as .rdsl or -; SBML as .xml or .sbml."
        ),
    ] = None,
) -> None:
    """Write a model as .rdsl or as SBML.

    Without --output, the .rdsl text goes to standard output.
    """
    check_output(output, [".rdsl", ".xml", ".sbml"])
    loaded = load_model(model, assignments, kinetics, particles)
    if output is None or output == "-":
        print(loaded, end="")
    else:
        loaded.save(output)


COMMANDS = (convert,)
