"""The lines of a kernel that make the chosen channel's jump, without branches.

`pick` falls in the share of one channel, so each count changes by a step function of it. With few species
each has its own chain of choices. With more it is cheaper to choose once among whole jumps, packed into bit
fields.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reactdsl.solvers.direct.channels import Jump
from reactdsl.solvers.stepping.emitter import Emitter

_WORD_BITS = 52
# Instructions to take a field out of a word and add it, beyond the one addition that a chain needs too.
_UNPACKING_COST = 2


@dataclass(frozen=True)
class _Field:
    species: int
    shift: int
    bits: int
    # The field holds the change less this, so that it is never negative.
    least: int


def emit_jumps(code: Emitter, jumps: Sequence[Jump], counts: Sequence[str]) -> None:
    changes: dict[int, dict[int, int]] = defaultdict(dict)
    for position, jump in enumerate(jumps):
        for species, amount in jump:
            changes[species][position] = amount
    chains = {species: _steps(change, 0, len(jumps)) for species, change in changes.items()}
    words = [(fields, _packed_steps(fields, changes, len(jumps))) for fields in _words(changes)]
    packing_cost = sum(len(steps) + _UNPACKING_COST * len(fields) for fields, steps in words)

    code.lines += ["", "pick = fma(choice, total, -total)"]
    after = dict(enumerate(counts))
    if packing_cost < sum(map(len, chains.values())):
        for fields, steps in words:
            word = _emit_chain(
                code, "jump", {edge: code.call("pack", hex(value)) for edge, value in steps.items()}
            )
            for f in fields:
                unpacked = code.call(
                    "add_field", counts[f.species], word, *map(str, (f.shift, f.bits, f.least))
                )
                after[f.species] = code.assign(f"after{f.species}", unpacked)
    else:
        for species, steps in chains.items():
            change = _emit_chain(code, "change", {edge: f"{amount}.0" for edge, amount in steps.items()})
            after[species] = code.assign(f"after{species}", f"{counts[species]} + {change}")
    code.lines += [
        f"state[{1 + species}] = record[{1 + species}] = {value}" for species, value in after.items()
    ]


def _steps(values: Mapping[int, int], otherwise: int, channels: int) -> dict[int, int]:
    """The channels at which a value differs from that of the one before, starting with the first."""
    edges = sorted({0, *values, *(position + 1 for position in values)} - {channels})
    return {
        e: values.get(e, otherwise)
        for e in edges
        if e == 0 or values.get(e, otherwise) != values.get(e - 1, otherwise)
    }


def _words(changes: Mapping[int, Mapping[int, int]]) -> list[list[_Field]]:
    words: list[list[_Field]] = []
    shift = _WORD_BITS
    for species, change in sorted(changes.items()):
        least = min(0, *change.values())
        bits = (max(0, *change.values()) - least).bit_length()
        if shift + bits > _WORD_BITS:
            words, shift = [*words, []], 0
        words[-1].append(_Field(species, shift, bits, least))
        shift += bits
    return words


def _packed_steps(
    fields: list[_Field], changes: Mapping[int, Mapping[int, int]], channels: int
) -> dict[int, int]:
    nothing = sum(-field.least << field.shift for field in fields)
    packed: dict[int, int] = defaultdict(lambda: nothing)
    for field in fields:
        for position, amount in changes[field.species].items():
            packed[position] += amount << field.shift
    return _steps(dict(packed), nothing, channels)


def _emit_chain(code: Emitter, name: str, steps: Mapping[int, str]) -> str:
    value = steps[0]
    for edge in list(steps)[1:]:
        value = code.assign(name, f"where(pick >= upto{edge - 1}, {steps[edge]}, {value})")
    return value
