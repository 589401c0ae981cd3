"""The answers of `passage` and `stationary`, as text and as JSON."""

import json
import math
import sys
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, Any, NamedTuple

from reactdsl.files import write_text

if TYPE_CHECKING:
    import xarray as xr

_MOST_DIGITS = 9


class Answer(NamedTuple):
    record: dict[str, Any]
    # The lines of its text, by their labels.
    rows: dict[str, str]


def is_json(output: str | None) -> bool:
    return output is not None and output.lower().endswith(".json")


def deliver(answer: Answer, form: str, output: str | None) -> None:
    """Print an answer, out of the way of any table, and write it to a file that asks for JSON."""
    record, rows = answer
    # JSON has no infinity and no NaN, so those become null.
    as_json = json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None), ensure_ascii=False)
    width = max(map(len, rows))
    as_text = "\n".join(f"{label:{width}}  {text}" for label, text in rows.items())
    print(as_json if form == "json" else as_text, file=sys.stderr if output == "-" else sys.stdout)
    if output is not None and is_json(output):
        write_text(output, f"{as_json}\n")


def passage_answer(result: Any) -> Answer:
    names = ("probability", "mean_time", "log10_mean_time", "error", "log10_probability")
    record: dict[str, Any] = {name: getattr(result, name) for name in names}
    record |= _error_notes(result.attrs)
    rows = {
        "probability": _number(result.probability, result.error, result.log10_probability),
        "mean time": _number(result.mean_time, result.error, result.log10_mean_time),
        "relative error": _error(result.error, result.attrs),
    }
    if (curve := result.curve) is not None:
        record["curve"] = {name: curve[name].values.tolist() for name in ("time", "probability", "error")}
        last, error = float(curve["probability"][-1]), float(curve["error"][-1])
        digits = _number(last, error / last) if last > error else "0"
        until, kind = curve.attrs["until"], curve.attrs["error_kind"]
        rows[f"probability by time {until:g}"] = f"{digits} (error {kind} {_rounded_up(error)})"
    return Answer(record, rows | _caveat(result.attrs))


def law_answer(law: "xr.Dataset", outputs: tuple[str, ...]) -> Answer:
    renamed = json.loads(law.attrs.get("renamed", "{}"))

    def value(role: str) -> float:
        return float(law.variables[renamed.get(role, role)].values)

    names, error = [name for name in outputs if name in law.coords], value("error")
    numbers = {role: value(role) for role in ("decay_rate", "log10_decay_rate", "error")}
    moments = {kind: {name: value(f"{name}_{kind}") for name in names} for kind in ("mean", "sd")}
    rows = {"law": f"{law.attrs['law']}, on {law.sizes[renamed.get('state', 'state')]:,} states"}
    if law.attrs["law"] != "stationary":
        rows["decay rate"] = _number(value("decay_rate"), error, value("log10_decay_rate"))
    rows["error"] = _error(error, law.attrs)
    for name in names:
        mean, deviation = (_number(moments[kind][name], max(error, 1e-6)) for kind in ("mean", "sd"))
        rows[f"mean {name}"] = f"{mean} (s.d. {deviation})"
    return Answer(
        {"law": law.attrs["law"], **numbers, **moments, **_error_notes(law.attrs)}, rows | _caveat(law.attrs)
    )


def _error_notes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"error_kind": attrs["error_kind"], "caveat": attrs.get("caveat")}


def _caveat(attrs: Mapping[str, Any]) -> dict[str, str]:
    return {"caveat": attrs["caveat"]} if "caveat" in attrs else {}


def _error(error: float, attrs: Mapping[str, Any]) -> str:
    return f"{_rounded_up(error)} ({attrs['error_kind']})" if math.isfinite(error) else "unknown"


def _rounded_up(error: float) -> str:
    """One digit, and never less than the error itself."""
    return f"{float(Context(1, ROUND_CEILING).create_decimal(repr(error))):.0e}"


def _number(value: float, error: float, log10: float = math.nan) -> str:
    """As many digits as the relative error supports, even beyond the range of a float."""
    # With an error that says nothing, the digits are those of the states that were solved.
    digits = min(_MOST_DIGITS, math.floor(-math.log10(error))) if 0 < error <= 0.1 else _MOST_DIGITS
    if math.isfinite(log10) and abs(log10) > 300:
        # A logarithm spends some of its digits on the exponent.
        mantissa, _, carry = (
            f"{10 ** (log10 % 1):.{min(digits, 14 - len(f'{abs(log10):.0f}')) - 1}e}".partition("e")
        )
        return f"{mantissa}e{math.floor(log10) + int(carry):+d}"
    return "undefined" if math.isnan(value) else f"{value:.{digits}g}"
