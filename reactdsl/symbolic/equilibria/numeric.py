"""Fixed points in numbers: all of them by algebra where that is possible, and otherwise by a search."""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import sympy as sp

from reactdsl.errors import model_error
from reactdsl.expressions.evaluation import to_float
from reactdsl.network.values import Values
from reactdsl.symbolic.algebra import grouped
from reactdsl.symbolic.equilibria.exact import Point, central_point, solve_exactly
from reactdsl.symbolic.equilibria.problem import Face, Problem, TooManyFacesError
from reactdsl.symbolic.equilibria.records import Equilibria, Equilibrium
from reactdsl.symbolic.equilibria.search import Found, search, settled
from reactdsl.symbolic.equilibria.stability import DEGENERATE, EXACT, SEARCHED, Linearisation
from reactdsl.symbolic.system import System
from reactdsl.symbolic.time_limit import OutOfTimeError, within

# Past this, algebra would only use up its time, and a search has to make do with few starts.
_MOST_SPECIES = 24
_STARTS_PER_UNKNOWN, _MOST_STARTS = 24, 72


def numeric_equilibria(values: Values, seconds: float) -> Equilibria:
    """Algebra and the search get half of the time each. What is found by then is reported."""
    values.require_complete()
    return _Finder(Problem(System(values, numbers=True))).run(seconds)


class _Finder:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.system
        self._found: dict[frozenset[sp.Symbol], list[Equilibrium]] = {}
        self._doubts = problem.gaps()

    def run(self, seconds: float) -> Equilibria:
        system, faces = self._system, list[Face]()
        few = len(system.counts) <= _MOST_SPECIES

        def by_algebra() -> None:
            faces.extend(self._problem.faces())
            for face in faces:
                self._solve(face)

        reason = f"there are more than {_MOST_SPECIES} species"
        if few:
            try:
                within(seconds / 2, by_algebra)
                reason = "the rates are not ratios of polynomials"
            except OutOfTimeError:
                few, reason = False, "exact algebra reached the time limit"
            except TooManyFacesError:
                few, reason = False, "too many sets of species can be absent"
        unsolved = [face for face in faces if face.absent not in self._found]
        if unsolved or not few:
            doubt = f"The list may be incomplete: it comes from a numerical search, since {reason}."
            try:
                within(seconds / 2, lambda: self._search_all(unsolved))
            except OutOfTimeError:
                doubt += " The search was stopped at the time limit."
            self._doubts.append(doubt)
        found = [point for points in self._found.values() for point in points]
        points = [point for point in found if not any(_lies_on(point, other) for other in found)]
        points.sort(key=lambda p: (sum(map(bool, p.state.values())), [(not x, x) for x in p.state.values()]))
        return Equilibria(
            variables=system.variables,
            points=tuple(points),
            complete=not self._doubts,
            conserved=self._problem.conserved,
            notes=(*system.notes(), *dict.fromkeys(self._doubts)),
            _origin=system.origin(system.mean_channels),
        )

    def _solve(self, face: Face) -> None:
        solutions = solve_exactly(face)
        if solutions is None:
            return
        points = [self._described(face, point, EXACT) for point in solutions.points]
        variety = solutions.variety
        if variety is not None and all(sp.Poly(equation, *face.unknowns).is_linear for equation in variety):
            centre = central_point(face, variety)
            points = [self._described(face, centre, SEARCHED, variety)] if centre else []
        elif variety is not None:
            points = [
                self._from_search(face, f, variety) for f in search(face, [self._start()], _MOST_STARTS)
            ]
            self._doubts.append(
                "The list may be incomplete: some solutions are not isolated, and those that are real "
                "and positive were found by a numerical search."
            )
        self._found[face.absent] = points

    def _search_all(self, faces: list[Face]) -> None:
        """The origin, where the mean field goes, the interior, then the faces with the fewest species."""
        system, start = self._system, self._start()
        end = settled(system.drift_terms(system.mean_channels), start)
        counts, largest = frozenset(system.counts), max(map(abs, end.values()))
        likely = [counts, frozenset(c for c in counts if end[c] <= 1e-9 * largest), frozenset()]
        others = [face.absent for face in faces] or [counts - {count} for count in system.counts]
        for absent in dict.fromkeys([*likely, *others]):
            if absent not in self._found and (face := self._problem.face(absent)):
                size = len(face.unknowns)
                starts = min(_STARTS_PER_UNKNOWN * size, _MOST_STARTS) if size <= _MOST_SPECIES else 3
                equations = tuple(_per_head(terms, face) for terms in face.balances)
                found = search(face, [end, start], starts)
                self._found[absent] = [self._from_search(face, each, equations) for each in found]

    def _start(self) -> dict[sp.Symbol, float]:
        return {v: to_float(self._system.values.at_start[v.name]) for v in self._system.variables}

    def _described(
        self, face: Face, point: Point, error: float, continuum: tuple[sp.Expr, ...] | None = None
    ) -> Equilibrium:
        point = {variable: point.get(variable, sp.S.Zero) for variable in self._system.variables}
        described = Equilibrium({v.name: float(value) for v, value in point.items()}, (), "undetermined")
        if not all(map(math.isfinite, described.state.values())):
            raise model_error("a fixed point lies beyond the range of floats", hint="ask for closed forms")
        if not self._problem.is_abrupt_at(face.absent):
            # mpmath gives up on a few defective matrices.
            with contextlib.suppress(RuntimeError):
                described = Equilibrium(described.state, *self._linearisation.classify(point, error))
        if continuum is None:
            return described
        absent = [variable for variable in point if variable in face.absent]
        return replace(described, stability="continuum", continuum=(*absent, *dict.fromkeys(continuum)))

    def _from_search(self, face: Face, found: Found, equations: tuple[sp.Expr, ...]) -> Equilibrium:
        error = DEGENERATE if found.is_degenerate else SEARCHED
        return self._described(face, found.point, error, equations if found.on_continuum else None)

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._problem.jacobian, self._system.variables)


def _per_head(terms: tuple[sp.Expr, ...], face: Face) -> sp.Expr:
    """A balance without the counts that all its terms share, which are not zero on the face."""
    shared = sp.Mul(*(f for f in sp.Mul.make_args(grouped(terms, face.positive)) if f in face.positive))
    return sp.Add(*(term / shared for term in terms))


def _lies_on(point: Equilibrium, other: Equilibrium) -> bool:
    """Whether a point, or a smaller continuum, is an edge of a continuum."""
    fewer = sum(map(bool, point.state.values())) < sum(map(bool, other.state.values()))
    if other.stability != "continuum" or not fewer:
        return False
    state = {sp.Symbol(name): sp.Float(value) for name, value in point.state.items()}
    for equation in other.continuum:
        terms = [term.xreplace(state) for term in sp.Add.make_args(equation)]
        if not all(term.is_finite for term in terms) or abs(sum(terms)) > 1e-9 * sum(map(abs, terms)):
            return False
    return True
