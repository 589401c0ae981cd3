"""Fixed points, their stability, and the linear-noise approximation around them."""

import numpy as np
from scipy.linalg import null_space, solve_continuous_lyapunov

from conformance.generated.case import Case, may_refuse, require, require_close
from conformance.generated.oracle.mean_field import MeanField
from conformance.generated.oracle.system import NoReference, System
from conformance.generated.variants import Variant, counter

# Past half of this, reactdsl goes over to a numerical search.
_TIME_LIMIT = 4


def _point(field: MeanField, state: dict[str, float], size: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """The point as a vector, and which of its variables have a value. A counter of events has none."""
    x = np.array([state.get(key, np.nan) for key in field.variables], float)
    x[: len(field.system.species)] *= size
    return np.nan_to_num(x, nan=0, posinf=0), np.isfinite(x)


def _smooth_jacobian(field: MeanField, x: np.ndarray) -> np.ndarray | None:
    state = field.state(x)
    above, below = field.jacobian(state), field.jacobian(state, side=-1)
    is_held_at_zero = any(key in field.variables and not state[key] for _, key in field.gates)
    return above if np.allclose(above, below, 1e-6, 1e-12) and not is_held_at_zero else None


def _check_stability(field: MeanField, x: np.ndarray, point: object) -> None:
    jacobian, basis = _smooth_jacobian(field, x), field.directions()
    if jacobian is None or np.abs(jacobian).max() > 1e15:
        return
    right, scale = np.linalg.eigvals(basis.T @ jacobian @ basis), np.abs(jacobian).max()
    if point.stability == "undetermined":
        require(not x.all(), f"the stability at {point.state} is undetermined; the eigenvalues are {right}")
        return
    # A multiple eigenvalue moves with a root of the rounding error.
    slowest = min((size for size in np.abs(jacobian).max(axis=0) if size > 1e-12 * scale), default=0)
    tolerance = 1e-13 * scale + 1e-5 * slowest + 1e-14
    unmatched = list(right)
    for value in point.eigenvalues:
        nearest = min(unmatched, key=lambda other, value=value: abs(other - value), default=np.inf)
        is_match = abs(nearest - value) <= tolerance + 1e-6 * abs(value)
        require(is_match, f"the eigenvalues at {point.state} are {point.eigenvalues}, not {right}")
        unmatched.remove(nearest)
    # A reaction that never fires may or may not count as a direction.
    require(all(abs(value) <= tolerance for value in unmatched), f"{unmatched} are missing at {point.state}")
    largest = right.real.max(initial=-np.inf)
    if abs(largest) > tolerance and point.stability != "continuum":
        stability = "stable" if largest < 0 else "unstable"
        require(point.stability == stability, f"{point.state} is called {point.stability}, with {right}")


def _is_isolated(field: MeanField, x: np.ndarray) -> bool:
    jacobian, basis = _smooth_jacobian(field, x), field.directions()
    return (
        jacobian is not None
        and np.linalg.svd(jacobian @ basis)[1].min(initial=1) > 1e-5 * np.abs(jacobian).max()
    )


def _field(case: Case, v: Variant) -> MeanField:
    case.use(v)
    return MeanField(System(v.description))


def equilibria(case: Case) -> None:
    v = case.either()
    case.question = f"equilibria(time_limit={_TIME_LIMIT})"
    field, found = _field(case, v), v.model.equilibria(time_limit=_TIME_LIMIT)
    laws, points = null_space(field.jumps.T).T, []
    for point in found:
        x, known = _point(field, point.state)
        points.append((x, known))
        require(
            v.description.signed or (x[: len(field.system.species)] >= 0).all(), f"{point.state} is negative"
        )
        drift = field.jumps @ field.rates(field.state(x))
        require(field.is_fixed(x, 1e-8)[known].all(), f"the drift at {point.state} is {drift}")
        if known.all():
            require_close(f"the conserved sums at {point.state}", laws @ x, laws @ field.start, 1e-8, 1e-8)
            _check_stability(field, x, point)
    if not found.complete:
        return
    # The counter never rests, but it hides no fixed point of the other species.
    plain = _field(case, case.variant(counter)) if "counter" in v.changes else field
    names = dict(
        zip(map(case.current.name, case.system.species), map(v.name, case.system.species), strict=True)
    )
    case.use(v)
    for x in plain.fixed_points(case.random("fixed points")):
        if _is_isolated(plain, x):
            state = {names[key]: value for key, value in zip(plain.variables, x, strict=True) if key in names}
            right, wanted = _point(field, state)
            is_listed = any(
                np.allclose(y[known & wanted], right[known & wanted], 1e-5, 1e-8) for y, known in points
            )
            require(is_listed, f"the list is called complete, but lacks {state}")


def lna(case: Case) -> None:
    v = case.either(counter)
    field, scaled = _field(case, v), v.description.size is not None and case.random("lna").random() < 0.5
    size = field.system.parameters[v.description.size.label] if scaled else 1
    case.question = f"derive('lna', scaled={scaled}, numbers=True)"
    stable = [point for point in v.model.equilibria(time_limit=_TIME_LIMIT) if point.stability == "stable"]
    rates = [field.rates(field.state(_point(field, point.state)[0])) for point in stable]
    with may_refuse(
        "lna: a negative rate", any(each[: len(field.system.channels)].min() < 0 for each in rates)
    ):
        record = v.model.derive("lna", scaled=scaled, numbers=True, time_limit=_TIME_LIMIT)
    for total, value in record.conserved.items():
        start = {symbol: field.system.start[str(symbol)] / size for symbol in total.free_symbols}
        require_close(f"the conserved sum {total}", float(value), float(total.subs(start)), 1e-12, 1e-12)
    order = [field.variables.index(str(symbol)) for symbol in record.variables]
    scales = np.array([size if i < len(field.system.species) else 1 for i in range(len(field.variables))])
    for point in record.stationary:
        x, known = _point(field, {key: float(value) for key, value in point.state.items()}, size)
        if not known.all() or (jacobian := _smooth_jacobian(field, x)) is None or not _is_isolated(field, x):
            raise NoReference("no smooth, isolated and well-conditioned fixed point")
        require(field.is_fixed(x, 1e-8).all(), f"{point.state} is not fixed")
        rates, basis = field.rates(field.state(x)), field.directions()
        require(rates[: len(field.system.channels)].min() > -1e-9, f"a rate is negative at {point.state}")
        jacobian, noise = basis.T @ jacobian @ basis, basis.T @ field.diffusion(rates) @ basis
        basis = (basis / scales[:, None])[order]
        right = basis @ solve_continuous_lyapunov(jacobian, -noise) @ basis.T
        seen = np.array(point.covariance, float)
        require_close(
            f"the covariance at {point.state}", seen, right, 1e-6, 1e-8 * np.abs(right).max() + 1e-14
        )
        frequency = 0.7 * float(v.speed)
        response = basis @ np.linalg.inv(1j * frequency * np.eye(len(jacobian)) - jacobian)
        right = np.diag(response @ noise @ response.conj().T).real
        seen = [float(point.spectrum[str(key)].subs(record.frequency, frequency)) for key in record.variables]
        require_close(
            f"the spectrum at {point.state}", seen, right, 1e-6, 1e-8 * right.max() + 1e-14 / frequency
        )
