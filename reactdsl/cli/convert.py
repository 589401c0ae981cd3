"""The commands that write a model in another form: `convert` and `compile`."""

from typing import Annotated

from reactdsl.cli.options import (
    Assignments,
    Kinetics,
    ModelName,
    Particles,
    check_output,
    load_model,
    output_option,
)


def convert(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[str | None, output_option("The model as .rdsl or -; SBML as .xml or .sbml.")] = None,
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


def compile(
    model: ModelName,
    assignments: Assignments = None,
    kinetics: Kinetics = None,
    particles: Particles = None,
    output: Annotated[str | None, output_option("The simulator as .py or -.")] = None,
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
