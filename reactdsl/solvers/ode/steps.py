"""One attempt at a step on each lane, by either method. Every width does the same arithmetic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from reactdsl.backends.emission import operate_on_lanes
from reactdsl.backends.kernel import Kernel, Variable
from reactdsl.backends.lanes import Lanes, Rows, greater, lesser
from reactdsl.solvers.ode import layout
from reactdsl.solvers.ode.kernels import StepperKernel, finite_or_zero
from reactdsl.solvers.ode.layout import DENSE, END, ERROR, STAGES, START
from reactdsl.solvers.ode.tableaux import COUPLINGS, DORMAND_PRINCE, RODAS, TIME_WEIGHTS, Tableau

_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.9, 0.1, 6.0
# A sensitivity is controlled relative to at least this fraction of its component.
_PARTNER_FRACTION = 1e-2
# No component's error may exceed its tolerance by more than this, however many others are exact.
_WORST_ALLOWED = 4.0
# The stiff method's estimate is that of its embedded solution, which loses order on stiff problems while the
# solution itself does not. Neither does the error of its dense output add up from step to step.
_STIFF_ALLOWED = 10.0


class _Step(StepperKernel):
    """What the two methods share."""

    def __init__(self, width: int, method: int, tableau: Tableau) -> None:
        super().__init__(width)
        self.tableau, self.method = tableau, method
        self.controls, self.registers = self.floats("controls"), self.floats("registers")
        self.step = self.controls[layout.STEP]
        self.results = layout.RESULTS + method * layout.RESULT_ROWS

    def component(self, index: Lanes) -> Rows:
        return self.floats("work").starting_at(index * layout.ROWS)

    @contextmanager
    def components(self) -> Iterator[tuple[Lanes, Rows]]:
        with self.loop(self.size) as index:
            yield index, self.component(index)

    def slope(self, index: Lanes) -> Lanes:
        """From the last evaluation."""
        return self.registers[self.words("outputs")[index]]

    def evaluate(self, fraction: float) -> None:
        """At the state in the registers."""
        time = self.controls[layout.TIME] + (self.controls[layout.TIME_LOW] + fraction * self.step)
        self.registers[0] = (
            lesser(time, self.controls[layout.LIMIT]) if fraction else self.controls[layout.TIME]
        )
        self.call("interpreter", *(self.fields[name] for name in ("segments", "instructions", "registers")))

    def evaluate_stage(self, stage: int) -> None:
        if stage == 0:
            self._evaluate_start()
            return
        with self.components() as (index, rows):
            self.registers[index + 1] = rows[START] + _combined(rows, self.tableau.arguments[stage])
        self.evaluate(self.tableau.nodes[stage])

    def _evaluate_start(self) -> None:
        """The explicit method ends where the next step starts, so the registers may hold the answer."""
        is_new = Variable(self.registers[0] != self.controls[layout.TIME])
        with self.components() as (index, rows):
            is_new.value |= self.registers[index + 1].bits != rows[START].bits
            self.registers[index + 1] = rows[START]
        with self.if_any(is_new.value):
            self.evaluate(0)
        lowest = Variable(self.slope(self.size))
        with self.components() as (index, rows):
            rows[layout.SLOPE] = slope = self.slope(index)
            lowest.value += 0.0 * slope
        self.controls[layout.LOWEST] = lowest.value

    def write_results(self) -> None:
        with self.components() as (_, rows):
            rows[self.results + END] = rows[START] + _combined(rows, self.tableau.solution)
            rows[self.results + ERROR] = abs(_combined(rows, self.tableau.error))
            for power, weights in enumerate(self.tableau.dense):
                rows[self.results + DENSE + power] = _combined(rows, weights)

    def tolerance(self, index: Lanes, rows: Rows) -> Lanes:
        partner = self.component(self.words("partners")[index])
        size = greater(abs(rows[START]), abs(rows[self.results + END]))
        size = greater(size, _PARTNER_FRACTION * abs(partner[START]))
        relative = (rows[layout.SLACK] + self.controls[layout.LENIENCY]) * size + layout.SMALLEST_TOLERANCE
        return self.controls[layout.RTOL] * size + lesser(relative, rows[layout.ATOL])

    def judge(self, stiffness: Lanes, allowed: float = 1.0) -> Kernel:
        """By the root mean square of the errors over their tolerances, and the largest. NaN is passed on."""
        largest, squares, count, undefined = (Variable(self.number(0)) for _ in range(4))
        with self.components() as (index, rows):
            error = rows[self.results + ERROR]
            ratio = error / self.tolerance(index, rows)
            largest.value = greater(ratio, largest.value)
            squares.value += ratio * ratio
            count.value += (error > 0.0).number
            undefined.value += 0.0 * (error + rows[self.results + END])
        mean = (squares.value / greater(count.value, 1.0)).library("sqrt")
        norm = greater(largest.value / _WORST_ALLOWED, mean) / allowed + undefined.value
        factor = _SAFETY * operate_on_lanes("^", norm + 1e-10, self.number(-1 / 5))
        verdict = self.controls.starting_at(layout.VERDICTS + self.method * layout.VERDICT_ROWS)
        verdict[layout.NORM], verdict[layout.STIFFNESS] = norm, stiffness
        verdict[layout.FACTOR] = lesser(greater(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
        return self


def _combined(rows: Rows, weights: Sequence[float]) -> Lanes:
    terms = [rows[STAGES + stage] * weight for stage, weight in enumerate(weights) if weight]
    return reduce(Lanes.__add__, terms)


def explicit_kernel(width: int) -> Kernel:
    """The last two stages are at one time, so they measure stiffness (Hairer and Wanner, II, IV.2)."""
    kernel = _Step(width, layout.EXPLICIT, DORMAND_PRINCE)
    for stage in range(len(DORMAND_PRINCE.nodes)):
        kernel.evaluate_stage(stage)
        with kernel.components() as (index, rows):
            rows[STAGES + stage] = kernel.step * kernel.slope(index)
    kernel.write_results()
    *_, sixth, seventh = DORMAND_PRINCE.arguments
    apart = [b - a for a, b in zip([*sixth, 0], seventh, strict=True)]
    response, distance = Variable(kernel.number(0)), Variable(kernel.number(0))
    with kernel.components() as (index, rows):
        weight = 1.0 / kernel.tolerance(index, rows)
        response.value = greater(weight * abs(rows[STAGES + 6] - rows[STAGES + 5]), response.value)
        distance.value = greater(weight * abs(_combined(rows, apart)), distance.value)
    return kernel.judge(response.value / distance.value)


def stiff_kernel(width: int) -> Kernel:
    kernel = _Step(width, layout.STIFF, RODAS)
    vector, positions, per_step = kernel.floats("vector"), kernel.words("positions"), 1.0 / kernel.step
    for stage, couplings in enumerate(COUPLINGS):
        kernel.evaluate_stage(stage)
        if stage == 0:
            stiffness = _linearise(kernel)
        with kernel.components() as (index, rows):
            side = kernel.slope(index)
            if couplings:
                side += per_step * _combined(rows, couplings)
            if TIME_WEIGHTS[stage]:
                side += TIME_WEIGHTS[stage] * kernel.step * rows[layout.TIME_SLOPE]
            vector[positions[index]] = side
        kernel.call("solve", kernel.arguments[0])
        with kernel.components() as (index, rows):
            rows[STAGES + stage] = vector[positions[index]]
    kernel.write_results()
    _include_defect(kernel, per_step)
    return kernel.judge(stiffness, _STIFF_ALLOWED)


def _linearise(kernel: _Step) -> Lanes:
    """Work out the Jacobian at the registers' state and factorise. Returns the stiffness of its diagonal."""
    jacobian, largest = kernel.floats("jacobian_registers"), Variable(kernel.number(0))
    with kernel.loop(kernel.fields["inputs"]) as index:
        jacobian[index] = kernel.registers[index]
    tape = (kernel.fields[f"jacobian_{name}"] for name in ("segments", "instructions", "registers"))
    kernel.call("jacobian_interpreter", *tape)
    kernel.call("factorise", kernel.arguments[0])
    with kernel.components() as (index, rows):
        rows[layout.TIME_SLOPE] = finite_or_zero(jacobian[kernel.words("time_entries")[index]])
        diagonal = jacobian[kernel.words("entries")[kernel.words("diagonals")[index]]]
        largest.value = greater(abs(diagonal), largest.value)
    return kernel.step * largest.value


def _include_defect(kernel: _Step, per_step: Lanes) -> None:
    """Raise each error to that of the dense output in the middle of the step.

    A very stiff component ends right after a step of any length, however wrong it is on the way. The defect
    of the dense output, solved for like a stage, estimates how wrong.
    """
    vector, positions, dense = kernel.floats("vector"), kernel.words("positions"), kernel.results + DENSE
    with kernel.components() as (index, rows):
        change = reduce(Lanes.__add__, (rows[dense + power] * 0.5 ** (power + 1) for power in range(4)))
        kernel.registers[index + 1] = rows[START] + change
    kernel.evaluate(0.5)
    with kernel.components() as (index, rows):
        slope = reduce(
            Lanes.__add__, (rows[dense + power] * ((power + 1) * 0.5**power) for power in range(4))
        )
        vector[positions[index]] = kernel.slope(index) - per_step * slope
    kernel.call("solve", kernel.arguments[0])
    with kernel.components() as (index, rows):
        error, defect = rows[kernel.results + ERROR], abs(vector[positions[index]])
        rows[kernel.results + ERROR] = greater(defect, error) + 0.0 * defect
