"""The models that ship with the package."""

from reactdsl.errors import Place, did_you_mean, model_error, printable
from reactdsl.language.source import Source, source_from_file
from reactdsl.resources import MODELS


def library_names() -> list[str]:
    return sorted(path.stem for path in MODELS.glob("*.rdsl"))


def library_source(name: str, asked_at: Place | None = None) -> Source:
    if name not in library_names():
        hint = did_you_mean(name, library_names()) or "'reactdsl models' lists them"
        raise model_error(f"the library has no model '{printable(name)}'", asked_at, hint)
    # An included model goes by its whole path, so that an editor can open it from a message.
    path = MODELS / f"{name}.rdsl"
    return source_from_file(path, str(path) if asked_at else path.name)
