"""Points of a zone, found by local search. They refute; they never prove."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from ..._base import Array
from .zones import Zone

CLEARLY = 1e-6  # in working units, so far beyond rounding
_STARTS = 12
_ON_SURFACE = 1e-12


def counterexample(form: Array, zone: Zone, terms: float) -> Array | None:
    """A w of the zone at which a form in w is not positive, the worse the better."""
    vectors = np.linalg.eigh(form)[1].T
    starts = np.r_[vectors, -vectors, _directions(zone, _STARTS)]
    # A point well inside its region can be confirmed without a thought for rounding.
    for clearance in (1e-3, 1e-7, 0.0):
        points = list(_descend(form / (terms or 1), zone, starts, clearance))
        worst = min(points, key=lambda w: w @ form @ w, default=None)
        if worst is not None and worst @ form @ worst <= 0:
            return worst
    return None


def scatter(zone: Zone, count: int) -> Array:
    """About `count` unit z spread over the zone, as rows."""
    starts = np.array([[1.0], [-1.0]]) if zone.size == 1 else _directions(zone, count)
    points = list(_descend(np.zeros((zone.size, zone.size)), zone, starts, 0.0))
    return np.reshape(points, (-1, zone.size)) @ zone.basis.T


def _directions(zone: Zone, count: int) -> Array:
    directions = np.random.default_rng(0).standard_normal((count, zone.size))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _descend(form: Array, zone: Zone, starts: Array, clearance: float) -> Iterator[Array]:
    """Local minima of the form over the unit w of the zone."""
    # A guard that vanishes on the whole zone cannot be cleared, and need not be.
    faces = zone.faces[np.linalg.norm(zone.faces, axis=1) > 1e-8]
    forms = zone.forms[np.linalg.norm(zone.forms, axis=(1, 2)) > 1e-8]

    def inside(w: Array) -> Array:
        return np.r_[faces @ w, w @ forms @ w, 1] - clearance

    def on(w: Array) -> Array:
        return np.r_[w @ zone.equalities @ w, w @ w - 1]

    constraints = [
        {
            "type": "ineq",
            "fun": inside,
            "jac": lambda w: np.r_[faces, 2 * forms @ w, [0 * w]],
        },
        {"type": "eq", "fun": on, "jac": lambda w: 2 * np.r_[zone.equalities @ w, [w]]},
    ]
    for w in starts:
        if zone.size > 1:
            w = minimize(
                lambda w: (w @ form @ w, 2 * form @ w),
                w,
                jac=True,
                method="SLSQP",
                constraints=constraints,
                options={"ftol": 1e-14, "maxiter": 60},
            ).x
        finite = zone.is_cone or zone.basis[-1] @ w > 1e-8
        if finite and inside(w).min() > -_ON_SURFACE and abs(on(w)).max() < _ON_SURFACE:
            yield w
