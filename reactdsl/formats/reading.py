"""Telling which format a text is in, and handing it to that format's reader."""

import re

from reactdsl.errors import model_error
from reactdsl.language.builder import Built, build
from reactdsl.language.source import Source

_NET_BLOCK = re.compile(r"^[^\S\n]*begin[^\S\n]+(?:parameters|species|reactions)[^\S\n]*$", re.MULTILINE)


def read_model(source: Source) -> Built:
    """The ending of the file's name decides. Without a known one, the text does."""
    ending = source.path.suffix.lower() if source.path else ""
    if ending == ".bngl":
        hint = "run generate_network() in BioNetGen, and load the .net file that it writes"
        raise model_error(f"{source.label} holds BioNetGen rules, not a network", hint=hint)
    if ending == ".net" or (ending != ".rdsl" and _NET_BLOCK.search(source.text)):
        from reactdsl.formats.net.reader import read_net

        return read_net(source)
    return build(source)
