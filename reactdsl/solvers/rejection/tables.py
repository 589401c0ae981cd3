"""A network as the tables that `rejection_layout` describes. They do not depend on values."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.tree import ONE, Expr, Symbol, apply, multiply, names_in, number
from reactdsl.network.network import Network, Reaction
from reactdsl.network.propensity import rate_coefficient, reactant_factors, reactants_needed
from reactdsl.solvers.rejection.instructions import Assembler
from reactdsl.solvers.rejection.layout import RECORDS

# A group's entries are searched one by one, and each new count of a pivot moves all its groups.
_LARGEST_GROUP = 32


@dataclass(frozen=True)
class RejectionTables:
    records: Mapping[str, NDArray[Any]]
    constants: tuple[Expr, ...]
    # Which constant each entry's rate is, and which constant each register starts as.
    entry_constants: NDArray[np.intp]
    register_constants: NDArray[np.intp]


def rejection_tables(network: Network) -> RejectionTables:
    return _Builder(network).tables()


class _Builder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._slots = {name: slot for slot, name in enumerate(network.state, start=1)}
        self._one = 1 + len(network.state)
        self._rows: dict[str, list[dict[str, Any]]] = {name: [] for name in RECORDS}
        self._lists: list[int] = []
        self._constants: dict[Expr, int] = {ONE: 0}
        self._entry_constants: list[int] = []

    def tables(self) -> RejectionTables:
        network = self._network
        plain, general = self._sort_reactions()
        groups_of: dict[int, range] = {}
        # Every species has a group, if an empty one: a loop that runs once is predicted better.
        for pivot in range(1, self._one + 1):
            entries = plain.get(pivot, [])
            first = len(self._rows["groups"])
            # Reactions with one reactant come first: they tend to be the likeliest.
            entries.sort(key=lambda entry: entry[1] != self._one)
            parts = max(1, -(-len(entries) // _LARGEST_GROUP))
            for part in range(parts):
                self._add_group(
                    pivot, entries[part * len(entries) // parts : (part + 1) * len(entries) // parts], 0
                )
            groups_of[pivot] = range(first, first + parts)
        assembler = Assembler(network, list(dict.fromkeys(general.values())))
        dependents = self._add_generals(general, assembler)
        self._add_slots(groups_of, dependents, assembler)

        registers = np.zeros(assembler.registers, np.intp)
        for constant, register in assembler.constants.items():
            registers[register] = self._constant(constant)
        records = {name: _array(rows, RECORDS[name]) for name, rows in self._rows.items() if name != "lists"}
        records["lists"] = np.array(self._lists, np.uint32).view(RECORDS["lists"])
        records["instructions"] = np.array(assembler.instructions, RECORDS["instructions"])
        records["blocks"] = np.array(assembler.blocks, RECORDS["blocks"])
        return RejectionTables(
            records, tuple(self._constants), np.array(self._entry_constants, np.intp), registers
        )

    def _sort_reactions(self) -> tuple[dict[int, list[tuple[int, int, int, Expr]]], dict[int, Expr]]:
        """The entries (reaction, partner, less, rate) of each pivot, and each general reaction's rate."""
        network, slots = self._network, self._slots
        degree = Counter(name for reaction in network.reactions for name, _ in reaction.reactants)
        is_constant = lru_cache(maxsize=None)(network.is_constant)
        plain, general = defaultdict(list), {}
        for position, reaction in enumerate(network.reactions):
            rate = self._rate_with_fixed_reactants(reaction)
            counted = [
                name for name, count in reaction.reactants if name in slots for _ in range(min(count, 3))
            ]
            needs_gate = not reaction.mass_action or (
                network.kinetics == "power" and len(set(counted)) < len(counted)
            )
            if len(counted) > 2 or (counted and needs_gate) or not is_constant(rate):
                general[position] = rate
                continue
            # The reactant with more reactions is the partner: a cap spares more work there.
            pivot, partner = [
                *(slots[name] for name in sorted(counted, key=degree.__getitem__)),
                self._one,
                self._one,
            ][:2]
            plain[pivot].append((position, partner, int(pivot == partner != self._one), rate))
        return plain, general

    def _rate_with_fixed_reactants(self, reaction: Reaction) -> Expr:
        """The rate, times all that constant species add to the propensity."""
        kinetics = self._network.kinetics
        rate = rate_coefficient(reaction, kinetics)
        if all(name in self._slots for name, _ in reaction.reactants):
            return rate
        factors = [f for f in reactant_factors(reaction, kinetics) if names_in(f)[0] not in self._slots]
        rate = multiply([rate, *factors])
        for name, count in reactants_needed(reaction, kinetics):
            if name not in self._slots:
                rate = apply("if", apply(">=", Symbol(name), number(count)), rate, number(0))
        return rate

    def _add_group(self, pivot: int, entries: list[tuple[int, int, int, Expr]], general: int) -> None:
        rows, network = self._rows, self._network
        first, group = len(rows["entries"]), len(rows["groups"])
        for reaction, partner, less, rate in entries:
            first_jump = len(rows["jumps"])
            rows["jumps"] += [
                {"slot": 1 + i, "change": n} for i, n in network.jump(network.reactions[reaction])
            ]
            jumps = {"first_jump": first_jump, "last_jump": len(rows["jumps"])}
            rows["entries"].append(
                {"reaction": reaction, "partner": partner, "less": less, "group": group, **jumps}
            )
            self._entry_constants.append(self._constant(rate))
        rows["groups"].append(
            {"pivot": pivot, "first_entry": first, "last_entry": len(rows["entries"]), "general": general}
        )

    def _add_generals(self, general: Mapping[int, Expr], assembler: Assembler) -> dict[int, list[int]]:
        """Returns the general reactions that depend on each slot."""
        network, rows = self._network, self._rows
        dependents = defaultdict(list)
        for index, (position, rate) in enumerate(general.items()):
            reaction, routine = network.reactions[position], assembler.routines[rate]
            first_factor, slots = len(rows["factors"]), set(routine.slots)
            for (name, order), (_, needed) in zip(
                reaction.reactants, reactants_needed(reaction, network.kinetics), strict=True
            ):
                if name in self._slots:
                    factor = {
                        "order": order * reaction.mass_action,
                        "fall": network.kinetics != "power",
                        "needed": needed,
                    }
                    rows["factors"].append({"slot": self._slots[name], **factor})
                    slots.add(self._slots[name])
            rows["generals"].append(
                {
                    "group": len(rows["groups"]),
                    "value": routine.value,
                    "low": routine.low,
                    "high": routine.high,
                    "first_factor": first_factor,
                    "last_factor": len(rows["factors"]),
                    **self._list("exact", routine.exact_blocks),
                    **self._list("bound", routine.bound_blocks),
                    **self._list("slot", sorted(slots)),
                }
            )
            self._add_group(self._one, [(position, self._one, 0, ONE)], 1 + index)
            for slot in slots:
                dependents[slot].append(index)
        return dependents

    def _add_slots(
        self, groups_of: Mapping[int, range], dependents: Mapping[int, list[int]], assembler: Assembler
    ) -> None:
        network = self._network
        uses, blocks = defaultdict(list), defaultdict(list)
        for position, entry in enumerate(self._rows["entries"]):
            uses[entry["partner"]].append(position)
        for block, slots in assembler.block_slots.items():
            for slot in slots:
                blocks[slot].append(block)
        watched = {self._slots.get(name) for name in network.names_behind(network.conditions)}
        for slot in range(self._one + 1):
            groups = groups_of.get(slot, range(0))
            self._rows["slots"].append(
                {
                    "first_group": groups.start,
                    "last_group": groups.stop,
                    "watched": slot in watched,
                    **self._list("use", uses[slot] if slot != self._one else ()),
                    **self._list("general", dependents.get(slot, ())),
                    **self._list("block", blocks[slot]),
                }
            )

    def _list(self, name: str, positions: Iterable[int]) -> dict[str, int]:
        first = len(self._lists)
        self._lists += positions
        return {f"first_{name}": first, f"last_{name}": len(self._lists)}

    def _constant(self, expression: Expr) -> int:
        return self._constants.setdefault(expression, len(self._constants))


def _array(rows: list[dict[str, Any]], dtype: np.dtype[Any]) -> NDArray[Any]:
    array = np.zeros(len(rows), dtype)
    for name in rows[0] if rows else ():
        array[name] = [row[name] for row in rows]
    return array
