"""A loop with one mode is linear, so eigenvalues decide it, sampled or not.

With the closed loop H and the plant A, one tick takes x to x + dt S x, where S is H times
the mean of exp(A t) over the tick. Written so, it loses no digits to a short tick, and
dt = 0 gives the continuous loop.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import exprel

from ..._base import Array
from ..solver.forms import symmetric
from ..solver.s_procedure import is_definite

# Shares of the true rate to try. With poles that nearly coincide, V grows too flat near it.
_SHARES = (0.9999, 0.999, 0.996, 0.99, 0.97, *0.9 ** np.arange(1, 30), 0.01)
_DEADBEAT = 1e-6  # a tick that shrinks the state by more counts as this
_LARGEST = 1e150


def exponents(A: Array, H: Array, dt: float) -> tuple[Any, Any]:
    """The s for which the state goes as exp(s t) from tick to tick, and their vectors."""
    values, vectors = np.linalg.eig(_mean_flow(A, dt) @ H)
    if dt == 0:
        return values, vectors
    change = np.maximum(2 * dt * values.real + abs(dt * values) ** 2, _DEADBEAT**2 - 1)
    return (np.log1p(change) / 2 + 1j * np.angle(1 + dt * values)) / dt, vectors


def growth(A: Array, H: Array, dt: float) -> float:
    return float(exponents(A, H, dt)[0].real.max())


def lyapunov(A: Array, H: Array, dt: float) -> tuple[float, Array] | None:
    """A rate near the true one and its matrix, if they pass the recheck."""
    values, vectors = exponents(A, H, dt)
    mean, true = _mean_flow(A, dt), -values.real.max()
    if not true > 0:
        return None
    for rate in true * np.array(_SHARES):
        # The same step, for the state times exp(rate t).
        scale, shift = np.exp(rate * dt), rate * exprel(rate * dt)
        S = scale * mean @ H + shift * np.eye(len(A))
        size = scale * np.linalg.norm(mean, 2) * np.linalg.norm(H, 2) + shift
        speed = 2 * size * (1 + dt * np.linalg.norm(S, 2))
        passed = [
            P
            for P in _candidates(S, dt, vectors)
            if is_definite(P, 1)
            and is_definite(-2 * symmetric(P @ S) - dt * S.T @ P @ S, speed)
        ]
        if passed:
            return float(rate), min(passed, key=np.linalg.cond)
    return None


def _candidates(S: Array, dt: float, vectors: Any) -> Iterator[Array]:
    """Matrices of norm 1: from the eigenvectors, and from Lyapunov's equation."""
    identity, back = np.eye(len(S)), np.linalg.pinv(vectors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ill conditioning, which the recheck judges
        cayley = S @ np.linalg.pinv(identity + dt * S / 2)
        solved = solve_continuous_lyapunov(cayley.T, -identity)
    for P in ((back.conj().T @ back).real, solved):
        if np.isfinite(P).all() and P.any():
            yield symmetric(P) / np.linalg.norm(P, 2)


def _mean_flow(A: Array, dt: float) -> Array:
    """The mean of exp(A t) over one tick."""
    n = len(A)
    with np.errstate(all="ignore"):
        mean = expm(np.block([[A * dt, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
    if not abs(mean).max() * max(dt, 1) < _LARGEST:
        raise ArithmeticError("the open plant overflows within one sample")
    return mean
