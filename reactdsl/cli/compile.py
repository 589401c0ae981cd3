"""The command `compile`."""

from typing import Annotated

import typer

from reactdsl.cli.options import Assignments, Kinetics, ModelName, Particles, check_output, load_model


def compile(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="The simulator as .py or -.")
    ] = None,
) -> None:
    """Write a simulator that needs only numpy and numba.

    Without --output, it goes to standard output.
    """
    check_output(output, [".py"])
    loaded = load_model(model, assignments, kinetics, particles)
    if output is None or output == "-":
        print(loaded.compile(), end="")
    else:
        loaded.compile(output)
