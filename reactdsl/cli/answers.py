"""The answers of `passage` and `stationary`, as text and as JSON."""

import json
import math
import sys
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
    rows = {
        "probability": _number(result.probability, result.error, result.log10_probability),
        "mean time": _number(result.mean_time, result.error, result.log10_mean_time),
        "relative error": f"{result.error:.0e} (estimate)" if math.isfinite(result.error) else "unknown",
    }
    if (curve := result.curve) is not None:
        record["curve"] = {name: curve[name].values.tolist() for name in ("time", "probability", "error")}
        last, error = float(curve["probability"][-1]), float(curve["error"][-1])
        digits = _number(last, error / last) if last > error else "0"
        until, kind = curve.attrs["until"], curve.attrs["error_kind"]
        rows[f"probability by time {until:g}"] = f"{digits} (error {kind} {error:.0e})"
    return Answer(record, rows)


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
    rows["error"] = f"{error:.0e} (estimate)"
    for name in names:
        mean, deviation = (_number(moments[kind][name], max(error, 1e-6)) for kind in ("mean", "sd"))
        rows[f"mean {name}"] = f"{mean} (s.d. {deviation})"
    return Answer({"law": law.attrs["law"], **numbers, **moments}, rows)


def _number(value: float, error: float, log10: float = math.nan) -> str:
    """As many digits as the relative error supports, even beyond the range of a float."""
    digits = (
        min(_MOST_DIGITS, max(1, math.floor(-math.log10(error)))) if 0 < error < math.inf else _MOST_DIGITS
    )
    if math.isfinite(log10) and abs(log10) > 300:
        # A logarithm spends some of its digits on the exponent.
        mantissa, _, carry = (
            f"{10 ** (log10 % 1):.{min(digits, 14 - len(f'{abs(log10):.0f}')) - 1}e}".partition("e")
        )
        return f"{mantissa}e{math.floor(log10) + int(carry):+d}"
    return "undefined" if math.isnan(value) else f"{value:.{digits}g}"
