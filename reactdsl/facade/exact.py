"""`Model.passage` and `Model.stationary`: exact answers from the master equation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from reactdsl.errors import UsageError
from reactdsl.expressions.tree import Expr, apply
from reactdsl.facade.base import ModelBase
from reactdsl.language.arguments import condition_in
from reactdsl.solvers.settings import output_times

if TYPE_CHECKING:
    import xarray as xr

    from reactdsl.solvers.master.answer import Passage


class Exact(ModelBase):
    def passage(
        self,
        to: str,
        before: str | None = None,
        *,
        until: float | None = None,
        points: int | None = None,
        rtol: float | None = None,
        round_counts: bool = False,
    ) -> Passage:
        """The probability of ever meeting a condition, and the mean time to do so given that it happens.

        Args:
            to: A condition on the state, such as "X + Y == 0".
            before: A condition that must not be met earlier. The model's stop conditions act in the same way.
            until: Also give `curve`, the probability of having met the condition by each time up to this.
            points: The number of those times, both ends included. The default is 101.
            rtol: The relative error to aim for. The default is 1e-9.
            round_counts: Round initial counts that are not whole, instead of refusing them.
        """
        from reactdsl.solvers.master.solver import solve_passage

        self._values.require_complete()
        if points is not None and until is None:
            raise UsageError("points are the times of the curve, so they need until")
        times = None if until is None else output_times(self._values, until, points, None)
        texts = {"to": to} if before is None else {"to": to, "before": before}
        conditions = [self._condition(role, text) for role, text in texts.items()]
        notes = {**texts, "model": self.text, "source": self.source}
        return solve_passage(self._values, conditions, times, rtol, notes, bool(round_counts))

    def stationary(
        self, *, given: str | None = None, rtol: float | None = None, round_counts: bool = False
    ) -> xr.Dataset:
        """The law that the model settles to from its start, with its marginals, means and deviations.

        If the process can be absorbed, this is the quasi-stationary law: that of the runs which have not
        been yet. They are lost at `decay_rate`.

        Args:
            given: Count only the runs in which this condition has always held, such as "X > 0 and Y > 0".
            rtol: The error to aim for, in the law and relative to the decay rate. The default is 1e-9.
            round_counts: Round initial counts that are not whole, instead of refusing them.
        """
        from reactdsl.solvers.master.solver import solve_stationary

        self._values.require_complete()
        absorbing = [] if given is None else [apply("not", self._condition("given", given))]
        result = solve_stationary(self._values, absorbing, rtol, bool(round_counts))
        result.attrs |= {"model": self.text, "source": self.source} | (
            {} if given is None else {"given": given}
        )
        return result

    def _condition(self, role: str, text: str) -> Expr:
        if not isinstance(text, str):
            raise UsageError(f"{role} takes a condition as text, such as 'X == 0', not {text!r:.60}")
        condition = condition_in(self._network, text)
        if self._network.uses_time(condition):
            raise UsageError(f"{role} takes a condition on the state, but {text!r:.60} depends on time")
        return condition
