"""The mean field's solution."""

import numpy as np

from conformance.generated.case import POINTS, Case, may_refuse, require, require_close
from conformance.generated.oracle.mean_field import MeanField
from conformance.generated.oracle.system import NoReference, System
from conformance.generated.variants import counter

# The default rtol of 1e-8 holds for each step, and errors grow along the way.
_RTOL, _ATOL = 2e-5, 2e-6


def ode(case: Case) -> None:
    system = System(case.description)
    right = MeanField(system).solve(case.times)
    for condition in system.conditions:
        for key in condition.names & set(system.species):
            # Whether a count that falls to 0 reaches it, or only comes close, is a matter of tolerances.
            if right.outputs[key].max() > 0 and (right.outputs[key][1:] < 1e-6).any():
                raise NoReference("a condition on a count near 0")
    case.question = f"simulate(until, method='ode', points={POINTS})"
    for v in case.both(*[counter] * case.description.signed):
        with may_refuse("ode: a rate that switches at its equilibrium", False):
            result = v.model.simulate(v.until, method="ode", points=POINTS)
        label = v.name(right.label or "reached_end")
        require(result["status"] == label, f"the status is {result['status'].item()}, not {label}")
        stop_time = result["stop_time"] * float(v.speed)
        require_close("the stop time", stop_time, right.stop_time, _RTOL, _ATOL)
        for key, values in right.outputs.items():
            is_at_threshold = right.label and system.outputs[key].uses("<", "<=", ">", ">=")
            if not is_at_threshold:
                # What nothing produces stays exactly 0.
                atol = _ATOL * np.any(values != 0)
                require_close(key, result[v.name(key)], values, _RTOL, atol)
