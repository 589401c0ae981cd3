"""`checkpoint.json`: which job a checkpoint's folder belongs to."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

from reactdsl.errors import ReactDSLWarning, UsageError, printable
from reactdsl.files import draft_beside, note_input
from reactdsl.version import __version__

MANIFEST = "checkpoint.json"
_FORMAT, _FORMAT_VERSION = "reactdsl checkpoint", 1
_LONGEST_SHOWN = 70


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST
    note_input(folder)
    note_input(path)
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] != _FORMAT:
            raise ValueError
        if manifest["format_version"] > _FORMAT_VERSION:
            raise UsageError(
                f"the checkpoint in {folder} was made by a later reactdsl; upgrade to carry it on"
            )
        return {"version": str(manifest["version"]), "job": dict(manifest["job"])}
    except FileNotFoundError:
        return None
    except NotADirectoryError:
        raise UsageError(f"a checkpoint is a folder, but {folder} is a file") from None
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UsageError(f"{path} is damaged, or is not reactdsl's; choose another folder") from None


def stored_seed(folder: Path) -> int | None:
    """The seed of the job in a folder, so that a command which drew one can be given again as it was."""
    manifest = read_manifest(folder)
    return manifest["job"].get("seed") if manifest else None


def claim(folder: Path, job: Mapping[str, Any]) -> str:
    """Give the folder to this job, or find that it has it already. Returns the mark of the job's chunks."""
    # Another job may get there first, so what counts is what is read back.
    while (manifest := read_manifest(folder)) is None:
        own = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "version": __version__, "job": job}
        with contextlib.suppress(FileExistsError):
            _create(Path(os.path.realpath(folder / MANIFEST)), json.dumps(own, indent=1).encode())
    stored = manifest["job"]
    changes = [
        _change(key, stored.get(key), job.get(key)) for key in stored | job if stored.get(key) != job.get(key)
    ]
    if changes:
        raise UsageError(
            f"the checkpoint in {folder} is of another job: {'; '.join(changes)}. "
            "Give that job again, or choose another folder"
        )
    if manifest["version"] != __version__:
        message = (
            f"the checkpoint in {folder} was started by reactdsl {printable(manifest['version'])}; "
            "the result is valid, but one version alone may not repeat it bit for bit"
        )
        warnings.warn(message, ReactDSLWarning, stacklevel=2)
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def _create(path: Path, contents: bytes) -> None:
    """Write a file atomically, or raise `FileExistsError`."""
    with draft_beside(path) as draft:
        with open(draft, "wb") as stream:
            stream.write(contents)
            stream.flush()
            os.fsync(stream.fileno())
        try:
            os.link(draft, path)
        except OSError:
            # The file exists, or the file system has no hard links.
            path.touch(exist_ok=False)
            os.replace(draft, path)


def _change(key: str, before: Any, now: Any) -> str:
    if isinstance(before, list) and isinstance(now, list):
        before, now = next(pair for pair in zip_longest(before, now) if pair[0] != pair[1])
        return f"the {key} had '{_shown(before or '')}' where it now has '{_shown(now or '')}'"
    if max(len(str(before)), len(str(now))) > _LONGEST_SHOWN:
        return f"the {key} has changed"
    return f"{key} was {_shown(before)} and is now {_shown(now)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else printable(str(value))[:_LONGEST_SHOWN]
