"""The mean field's solution."""

import reactdsl
from conformance.generated.case import POINTS, Case, Wrong, require, require_close
from conformance.generated.oracle.mean_field import MeanField, Solution
from conformance.generated.oracle.system import NoReference, System

# The default rtol of 1e-8 holds for each step, and errors grow along the way.
_RTOL, _ATOL = 2e-5, 2e-6


def ode(case: Case) -> None:
    field = MeanField(system := System(case.description))
    right = field.solve(case.times)
    for condition in system.conditions:
        for key in condition.names & set(system.species):
            # Whether a count that falls to 0 reaches it, or only comes close, is a matter of tolerances.
            if right.outputs[key].max() > 0 and (right.outputs[key][1:] < 1e-6).any():
                raise NoReference("a condition on a count near 0")
    try:
        _compare(case, system, right)
    except (Wrong, reactdsl.SimulationError):
        field.require_well_conditioned(case.times, right)
        raise


def _compare(case: Case, system: System, right: Solution) -> None:
    case.question = f"simulate(until, method='ode', points={POINTS})"
    for v in case.both():
        result = v.model.simulate(v.until, method="ode", points=POINTS)
        label = v.name(right.label or "reached_end")
        require(result["status"] == label, f"the status is {result['status'].item()}, not {label}")
        require_close("the stop time", result["stop_time"] * float(v.speed), right.stop_time, _RTOL, _ATOL)
        for key, values in right.outputs.items():
            # A run may stop on the very threshold of an observed condition.
            if not (right.label and system.outputs[key].uses("<", "<=", ">", ">=")):
                # What nothing produces stays exactly 0.
                require_close(key, result[v.name(key)], values, _RTOL, _ATOL * values.any())
