"""Writing a file whole or not at all, in the format that its name asks for."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from reactdsl.errors import UsageError
from reactdsl.extras import require_extra

RESULT_ENDINGS = (".csv", ".tsv", ".nc")
PLOT_ENDINGS = (".png", ".svg", ".pdf")


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a draft that replaces `path` only once the block has ended without an error."""
    with draft_of(path) as draft, open(draft, "wb") as stream:
        yield stream


@contextlib.contextmanager
def draft_of(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Like `whole_file`, for a writer that needs a file's name."""
    try:
        if _is_special(path):
            # A pipe or a device has no contents to lose, and must not be replaced.
            yield Path(path)
        else:
            with _replacing(Path(os.path.realpath(path))) as draft:
                yield draft
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror or error}") from None


def file_ending(path: str | os.PathLike[str], endings: Sequence[str]) -> str:
    """Which of these formats a file's name asks for. A pipe or a device without an ending gets the first."""
    ending = Path(path).suffix.lower()
    if ending in endings:
        return ending
    if not ending and _is_special(path) and not os.path.isdir(path):
        return endings[0]
    raise UsageError(f"cannot tell the format of '{path}': end its name with one of {', '.join(endings)}")


def check_destination(path: str | os.PathLike[str], endings: Sequence[str]) -> None:
    """Refuse a destination before the work that would fill it."""
    if file_ending(path, endings) == ".nc":
        check_netcdf()
    if _is_special(path) and not os.path.isdir(path):
        return
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise UsageError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(target.parent):
        raise UsageError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise UsageError(f"cannot write {path}: permission denied")


def check_netcdf() -> None:
    require_extra("netcdf", "netCDF", "netCDF4")


def _is_special(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with open(draft, "r+b") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
