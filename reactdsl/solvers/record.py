"""The attributes of a result, which say how to make it again."""

import json
from collections.abc import Collection
from typing import Any

from reactdsl.expressions.evaluation import to_float
from reactdsl.network.network import Network
from reactdsl.network.reuse import Incremental, for_any_values
from reactdsl.network.values import Values
from reactdsl.version import __version__


def record_of(values: Values, *, swept_away: Collection[str] = (), **details: Any) -> dict[str, Any]:
    """Names in `swept_away` have no one value."""
    network = values.network
    names, entries = _entries(network)

    def entry(position: int) -> str:
        name, key = names[position]
        value = to_float(values.at_start[name]) if name in values.at_start else None
        # Values have been checked to be finite, and JSON writes those as Python does.
        return "" if value is None else f"{key}: {value!r}"

    texts = entries.results(values.at_start, entry)
    if swept_away:
        texts = [text for (name, _), text in zip(names, texts, strict=True) if name not in swept_away]
    fixed = "{" + ", ".join(filter(None, texts)) + "}"
    return {**_description(network), "values": fixed, **details, "version": __version__}


@for_any_values
def _description(network: Network) -> dict[str, str]:
    return {
        "name": network.name,
        "species": " ".join(species.name for species in network.species),
        "outputs": " ".join(network.outputs),
        "stops": " ".join(stop.label for stop in network.stops),
        "kinetics": network.kinetics,
    }


@for_any_values
def _entries(network: Network) -> tuple[list[tuple[str, str]], Incremental[str]]:
    """Each settable name with its JSON key, and the entries of the attribute `values`."""
    names = [(name, json.dumps(name, ensure_ascii=False)) for name in network.settable]
    return names, Incremental([[name] for name in network.settable])
