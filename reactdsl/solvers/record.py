"""The attributes of a result, which say how to make it again."""

import json
from collections.abc import Container
from typing import Any

from reactdsl.network.values import Values
from reactdsl.version import __version__


def record_of(values: Values, *, swept_away: Container[str] = (), **details: Any) -> dict[str, Any]:
    """Names in `swept_away` have no one value."""
    network = values.network
    fixed = {name: value for name, value in values.settable().items() if name not in swept_away}
    return {
        "name": network.name,
        "species": " ".join(species.name for species in network.species),
        "outputs": " ".join(network.outputs),
        "stops": " ".join(stop.label for stop in network.stops),
        "kinetics": network.kinetics,
        "values": json.dumps(fixed, ensure_ascii=False),
        **details,
        "version": __version__,
    }
