"""LQR gains, as the starting points of a design, and the poles that no gain can move."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm, null_space, solve_continuous_are, solve_discrete_are

from ..._base import Array
from ..problem.scaling import ScaledPlant
from ..solver.forms import unit


def sampled_lqr(plant: ScaledPlant, rate: float, dt: float) -> Iterator[Array]:
    """Gains that make each mode alone decay at a rate when sampled, the gentlest first."""
    n, ninputs = plant.B.shape[1] - 1, plant.B.shape[2]
    fields = np.pad(
        np.concatenate([plant.A[:, :-1, :-1], plant.B[:, :-1]], axis=2),
        [(0, 0), (0, ninputs), (0, 0)],
    )
    with np.errstate(all="ignore"):
        steps = np.exp(rate * dt) * expm(fields * dt)[:, :n]
    if not np.isfinite(steps).all():
        return
    for weight in (1e-3, 0.1, 10.0):
        yield np.array(
            [shifted_lqr(step[:, :n], step[:, n:], None, weight) for step in steps]
        )


def steerable(A: Array, B: Array) -> Array:
    """Orthonormal columns that span what the input can reach."""
    reached, new = np.zeros((len(A), 0)), unit(B.T).T
    while new.size and reached.shape[1] < len(A):
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - reached @ (reached.T @ new)
        vectors, values, _ = np.linalg.svd(new, full_matrices=False)
        fresh = vectors[:, values > 1e-9]
        reached, new = np.c_[reached, fresh], A @ fresh
    return reached


def fixed_growth(A: Array, B: Array) -> float:
    """The largest real part among the eigenvalues that no gain can move."""
    rest = null_space(steerable(A, B).T)
    return float(np.linalg.eigvals(rest.T @ A @ rest).real.max(initial=-np.inf))


def shifted_lqr(A: Array, B: Array, shift: float | None, weight: float) -> Array:
    """F for u = F x that moves every eigenvalue it can to the left of -shift.

    With no shift, time is discrete, and they move into the unit circle.
    """
    reached = steerable(A, B)
    if not reached.size:
        return 0 * B.T
    A, B, identity = reached.T @ A @ reached, reached.T @ B, np.eye(reached.shape[1])
    Q, R = weight * identity, np.eye(B.shape[1])
    try:
        if shift is None:
            P = solve_discrete_are(A, B, Q, R)
            return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) @ reached.T
        return -B.T @ solve_continuous_are(A + shift * identity, B, Q, R) @ reached.T
    except (ValueError, np.linalg.LinAlgError):
        return 0 * B.T @ reached.T  # barely controllable: leave it to the rounds
