"""The commands that look at models without running them."""

import sys
from typing import Annotated

import typer

import reactdsl
from reactdsl.cli.options import BAD_INPUT, Assignments, Kinetics, ModelName, Particles, load_model
from reactdsl.errors import check_known


def models(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="A library model to print.")] = None,
) -> None:
    """List the library, or print one model's source."""
    library = reactdsl.library()
    if name is not None:
        print(library[check_known("library model", name, library)], end="")
        return
    width = max(map(len, library))
    for entry, source in library.items():
        print(f"{entry:{width}}  {source.splitlines()[0].removeprefix('# ')}")


def check(
    model: ModelName, assignments: Assignments = None, kinetics: Kinetics = None, particles: Particles = None
) -> None:
    """Report every error and warning in a model."""
    try:
        checked = load_model(model, assignments, kinetics, particles)
    except reactdsl.ModelError as error:
        # The error's own text stops after the first few.
        print(*error.diagnostics, sep="\n", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    print(f"ok: {repr(checked).removeprefix('<Model ').removesuffix('>')}")
    valued = checked.values
    missing = [name for name in checked.parameters if name not in valued]
    if missing:
        print(f"no value yet for: {', '.join(missing)}")
