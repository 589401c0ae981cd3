"""The optional parts of an installation."""

import importlib.util

from reactdsl.errors import UsageError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise `UsageError`, with the command to install the extra, unless all its modules are there."""
    if not all(map(importlib.util.find_spec, modules)):
        raise UsageError(
            f"{purpose} needs the extra '{extra}'. Install it with: pip install 'reactdsl[{extra}]'"
        )
