"""Making the chosen channel's jump on lanes, without branches.

A random number falls in the part of one channel, so each count changes by a step function of it. With few
species each has its own chain of choices. With more it is cheaper to choose once among whole jumps, packed
into the last 52 bits of a float.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from reactdsl.backends.lanes import Lanes, fma, repeated

_WORD_BITS = 52
# Instructions to take a field out of a word and add it, beyond the one addition that a chain needs too.
_UNPACKING_COST = 2


class _Field(NamedTuple):
    slot: int
    shift: int
    bits: int
    # The field holds the change less this, so that it is never negative.
    least: int


def make_jump(
    frame: Sequence[Lanes],
    jumps: Sequence[Sequence[tuple[int, int]]],
    cumulative: Sequence[Lanes],
    pick: Lanes,
) -> list[Lanes]:
    """The frame after the jump of the first channel whose cumulative propensity is above `pick`."""
    changes: dict[int, dict[int, int]] = defaultdict(dict)
    for channel, jump in enumerate(jumps):
        for slot, amount in jump:
            changes[slot][channel] = amount
    chains = {slot: _edges(change, 0, len(jumps)) for slot, change in changes.items()}
    words = [(fields, _packed_edges(fields, changes, len(jumps))) for fields in _words(changes)]
    packing_cost = sum(len(edges) + _UNPACKING_COST * len(fields) for fields, edges in words)

    def chosen(edges: Mapping[int, int], offset: float) -> Lanes:
        value = repeated(pick.builder, offset + edges[0], pick.width)
        for edge in list(edges)[1:]:
            value = (pick >= cumulative[edge - 1]).select(offset + edges[edge], value)
        return value

    after = list(frame)
    if packing_cost >= sum(map(len, chains.values())):
        for slot, edges in chains.items():
            after[slot] += chosen(edges, 0.0)
        return after
    for fields, edges in words:
        word = chosen(edges, 2.0**_WORD_BITS).bits
        for slot, shift, bits, least in fields:
            # Every step of this is exact.
            alone = (word & (0x7FF << _WORD_BITS | (2**bits - 1) << shift)).as_float
            after[slot] = fma(alone, 2.0**-shift, frame[slot] - (2.0 ** (_WORD_BITS - shift) - least))
    return after


def _edges(values: Mapping[int, int], otherwise: int, channels: int) -> dict[int, int]:
    """The channels at which a value differs from that of the one before, starting with the first."""
    edges = sorted({0, *values, *(channel + 1 for channel in values)} - {channels})
    return {
        e: values.get(e, otherwise)
        for e in edges
        if e == 0 or values.get(e, otherwise) != values.get(e - 1, otherwise)
    }


def _words(changes: Mapping[int, Mapping[int, int]]) -> list[list[_Field]]:
    words: list[list[_Field]] = []
    shift = _WORD_BITS
    for slot, change in sorted(changes.items()):
        least = min(0, *change.values())
        bits = (max(0, *change.values()) - least).bit_length()
        if shift + bits > _WORD_BITS:
            words, shift = [*words, []], 0
        words[-1].append(_Field(slot, shift, bits, least))
        shift += bits
    return words


def _packed_edges(
    fields: list[_Field], changes: Mapping[int, Mapping[int, int]], channels: int
) -> dict[int, int]:
    nothing = sum(-field.least << field.shift for field in fields)
    packed: dict[int, int] = defaultdict(lambda: nothing)
    for field in fields:
        for channel, amount in changes[field.slot].items():
            packed[channel] += amount << field.shift
    return _edges(dict(packed), nothing, channels)
