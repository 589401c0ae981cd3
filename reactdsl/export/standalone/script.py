"""The file that `reactdsl compile` writes: the model's own part, and a copy of the code that runs it."""

import keyword
import re
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from reactdsl.errors import printable
from reactdsl.export.standalone.bundle import Bundle
from reactdsl.export.standalone.python_text import array_text, exact_text
from reactdsl.expressions.tree import Number, Symbol
from reactdsl.names import BOOKKEEPING, free_name
from reactdsl.network.network import Network
from reactdsl.network.notation import expression_text
from reactdsl.network.values import Values
from reactdsl.solvers.counts import largest_burst
from reactdsl.solvers.direct.host import FEWEST_RUNS_FOR_LANES
from reactdsl.solvers.kernels import Kernel, choose_kernel, make_kernel
from reactdsl.solvers.refusals import check_method_fits
from reactdsl.solvers.runs import statuses
from reactdsl.version import __version__

_SETTINGS = ("until", "points", "runs", "seed", "threads", "max_count")
# Besides its arguments, `simulate` uses only this name.
_RESERVED = {*_SETTINGS, "_simulate", "__debug__"}

_TEMPLATE = '''\
"""Exact stochastic simulation of the model below. Written by reactdsl {version}; needs only numpy and numba.

Call `simulate` from Python, or run this file for a CSV table (see --help). With the same seed, the runs are
those of reactdsl itself. The model's own code comes first, then the simulator, which compiles on import.

{model_text}
"""

from __future__ import annotations

{imports}
from numpy.typing import ArrayLike


def simulate(
    until: float | None = None,
    *,
    points: int = 101,
    runs: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    max_count: float | None = None,
{arguments}
) -> dict[str, np.ndarray]:
    """Each output by run and time; `status`, `stop_time` and `n_events` by run; and `time` and `seed`.

    A value that is None is the model's own, and follows any others that it is defined from.
    """
    given = {given}
    return _simulate(given, until, points, runs, seed, threads, max_count)


def _simulate(given: dict[str, Any], *settings: Any) -> dict[str, np.ndarray]:
    return run_ensemble(MODEL, exact_values(given, FAMILIES), *settings)


def model_values(given: dict[str, Any]) -> dict[str, Any]:
    """Every value at the start, in exact fractions where possible."""
    v = {{"$time": Fraction(0)}}
{values}
    return v


def model_outputs(v: dict[str, Any]) -> dict[str, Any]:
{outputs}


{host}


{runtime}


# {rule}

FAMILIES = {families}
MODEL = Compiled(
{description}
    values=model_values,
    outputs=model_outputs,
    host=model_host,
)

if __name__ == "__main__":
    command_line(MODEL, {settable})
'''


def standalone_script(values: Values, model_text: str, structural: Collection[str]) -> str:
    """Parameters in `structural` fixed the shape of the network, and so cannot be arguments."""
    values.require_complete()
    values.require_counts()
    network, bundle = values.network, Bundle()
    check_method_fits(network, "ssa")
    settable = [name for name in values.settable() if name not in structural]
    families: dict[str, list[str]] = defaultdict(list)
    for name in settable:
        families[name.partition("[")[0] + "[]" * ("[" in name)].append(name)
    arguments = _argument_names(families)
    host = _host_text(network, bundle)
    bundle.add(
        "reactdsl.export.standalone.frontend",
        "Compiled",
        "exact_values",
        "run_ensemble",
        "command_line",
        "whole_count",
        "quotient",
    )
    bundle.add("reactdsl.expressions.evaluation", "compute", "to_float", "FLOATING")
    bundle.add("reactdsl.solvers.plan", "Plan")
    bundle.add("reactdsl.solvers.kernels", "lru_cache")
    description = {
        "changing": len(network.variables),
        "state": list(network.state),
        "statuses": statuses(network),
        "bookkeeping": {role: free_name(role, network.outputs) for role in (*BOOKKEEPING, "seed")},
        "largest_burst": largest_burst(network),
    }
    return _TEMPLATE.format(
        version=__version__,
        model_text=textwrap.indent(model_text.replace("\\", "\\\\").replace('"', '\\"').rstrip(), "    "),
        imports=bundle.imports().replace("from __future__ import annotations\n", ""),
        arguments="\n".join(
            _argument(values, arguments[key], key, members) for key, members in families.items()
        ),
        given=_wrapped("{" + ", ".join(f"{key!r}: {name}" for key, name in arguments.items()) + "}", 8),
        values=_indented(_value_lines(network)),
        outputs=_indented(_output_lines(network)),
        host=host,
        runtime=bundle.text(),
        rule="-" * 100,
        families=_wrapped(repr({key: members for key, members in families.items() if key.endswith("]")}), 4),
        description="\n".join(
            f"    {name}={_wrapped(repr(value), 8)}," for name, value in description.items()
        ),
        settable=_wrapped(repr(settable), 8),
    )


def _argument_names(keys: Iterable[str]) -> dict[str, str]:
    """The model's own names where Python allows them, and otherwise with `_` added."""
    plain = {key: unicodedata.normalize("NFKC", key.removesuffix("[]")) for key in keys}
    names: dict[str, str] = {}
    taken = set(_RESERVED)
    for key in sorted(plain, key=lambda key: plain[key] != key):
        name = plain[key] if plain[key].isidentifier() else "v" + re.sub(r"[^A-Za-z0-9]", "_", plain[key])
        while name in taken or keyword.iskeyword(name):
            name += "_"
        taken.add(names.setdefault(key, name))
    return {key: names[key] for key in plain}


def _argument(values: Values, name: str, key: str, members: list[str]) -> str:
    if key.endswith("]"):
        return f"    {name}: ArrayLike | None = None,  # {len(members)} members"
    formula = values.network.formulas[key]
    return f"    {name}: float | None = None,  # {printable(expression_text(formula))[:70]}"


def _value_lines(network: Network) -> Iterable[str]:
    defined, species = {item.name for item in network.definitions}, {item.name for item in network.species}
    for name, formula in network.formulas.items():
        text = exact_text(formula) if name in defined else f"given.get({name!r}, {exact_text(formula)})"
        yield f"v[{name!r}] = " + (f"whole_count({name!r}, {text})" if name in species else text)
    for keyword_name, setting in (("$size", network.size), ("$until", network.until)):
        if setting:
            yield f"v[{keyword_name!r}] = {exact_text(setting.expression)}"
    for requirement in network.requirements:
        yield f"require({exact_text(requirement.condition)}, {expression_text(requirement.condition)!r})"
    # The kernels rely on this, and check only the rates that vary.
    for rate in network.constant_rates:
        if not isinstance(rate, Number):
            demand = f"0 <= {expression_text(rate)} < infinity"
            yield f"require(0 <= to_float({exact_text(rate)}) < math.inf, {demand!r})"
    for event in network.events:
        if event.timed:
            yield f"require({exact_text(event.trigger)} >= 0, {f'{expression_text(event.trigger)} >= 0'!r})"


def _output_lines(network: Network) -> Iterable[str]:
    outputs = list(map(Symbol, network.outputs))
    for name, formula in network.definitions_for(outputs).items():
        if name in network.varying:
            yield f"v[{name!r}] = {array_text(formula, network)}"
    yield "return {"
    yield from (f"    {output.name!r}: {array_text(output, network)}," for output in outputs)
    yield "}"


def _host_text(network: Network, bundle: Bundle) -> str:
    names = dict.fromkeys(choose_kernel(network, "ssa", None, runs) for runs in (FEWEST_RUNS_FOR_LANES, 1))
    kernels = [make_kernel(network.structure, "ssa", name) for name in names]
    first = kernels[0]
    bundle.add(first.driver, "drive")
    bundle.add(first.host.__module__, first.host.__name__)
    builders = [
        f"@lru_cache\ndef compile_{kernel.name}() -> Any:\n"
        + textwrap.indent(f"{bundle.adopt(kernel.source)}\n\nreturn kernel", "    ")
        for kernel in kernels
        if kernel.source
    ]
    lines = [
        "constants = np.array([to_float(value) for value in (",
        *(f"    {exact_text(c)}," for c in first.constants),
        ")])",
    ]
    for kernel in kernels:
        address = f"compile_{kernel.name}().address" if kernel.source else "0"
        call = [
            f"return {first.host.__name__}(",
            f"    Plan(drive.address, {address}, constants=constants, **numbers),",
        ]
        call += [f"    {name}={text}," for name, text in _host_arguments(kernel, network, bundle).items()] + [
            ")"
        ]
        lines += (
            call
            if kernel is kernels[-1]
            else [f"if runs >= {FEWEST_RUNS_FOR_LANES}:", *(f"    {line}" for line in call)]
        )
    header = "def model_host(v: dict[str, Any], runs: int, numbers: dict[str, Any]) -> Any:"
    return "\n\n\n".join([*builders, f"{header}\n{_indented(lines)}"])


def _host_arguments(kernel: Kernel, network: Network, bundle: Bundle) -> dict[str, str]:
    texts = {name: _literal(value) for name, value in kernel.arguments.items() if name != "records"}
    if "records" in kernel.arguments:
        bundle.add("reactdsl.solvers.rejection.layout", "RECORDS")
        tables = (
            f"{name!r}: np.array({table.tolist()}, RECORDS[{name!r}])"
            for name, table in kernel.arguments["records"].items()
        )
        texts["records"] = _wrapped("{" + ", ".join(tables) + "}", 12)
    if "fields" in kernel.arguments:
        timed = [
            f"(to_float({exact_text(e.trigger)}), {position})"
            for position, e in enumerate(network.events)
            if e.timed
        ]
        texts["schedule"] = f"[{', '.join(timed)}]"
    return texts


def _literal(value: Any) -> str:
    return _wrapped(
        f"np.array({value.tolist()}, np.intp)" if isinstance(value, np.ndarray) else repr(value), 12
    )


def _wrapped(code: str, indent: int) -> str:
    """A bracketed literal, broken after commas. No string in it has a comma before a space."""
    lines = textwrap.wrap(code.replace(": ", ":\0"), 96, break_long_words=False, break_on_hyphens=False)
    return f"\n{' ' * indent}".join(lines).replace("\0", " ")


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)
