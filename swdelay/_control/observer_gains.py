"""Gains L that make A - L C decay at a rate, moving its poles as little as they must."""

import numpy as np
from scipy.linalg import (
    matrix_balance,
    schur,
    solve_continuous_lyapunov,
    solve_discrete_lyapunov,
)

from .._base import Array

_SPACING = 0.05  # between moved poles, which would be sensitive if they coincided


def _balanced(A: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """A and C in units of like sizes, and the scales of the states and of the outputs."""
    A, (states, _) = matrix_balance(A, permute=False, separate=True)
    sizes = np.linalg.norm(C * states, axis=1)
    outputs = np.where(sizes > 0, sizes, 1)
    return A, C * states / outputs[:, None], states, outputs


def hidden_pole(A: Array, C: Array, rate: float) -> complex | None:
    """A pole that is slower than the rate and that no output sees, if there is one."""
    A, C, _, _ = _balanced(A, C)
    for pole in np.linalg.eigvals(A):
        if pole.real > -rate:
            # Hautus's test, with rows and columns scaled so that units do not matter.
            pencil = np.r_[A - pole * np.eye(len(A)), C]
            sizes = np.r_[abs(A) + abs(pole) * np.eye(len(A)), abs(C)]
            for axis in (0, 1, 0, 1):
                scale = sizes.max(axis=axis, keepdims=True)
                scale[scale == 0] = 1
                pencil, sizes = pencil / scale, sizes / scale
            if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-9:
                return pole + 0.0 if pole.imag else pole.real + 0.0
    return None


def gain_for_rate(A: Array, C: Array, rate: float, dt: float = 0) -> Array:
    """L for a continuous A, or with `dt` for a sampled one.

    The gain of least energy mirrors the poles that lie beyond a line, and leaves the
    rest. Each pass draws that line so that the slowest pole lands just past the rate.
    """
    A, C, states, outputs = _balanced(A, C)
    L = np.zeros(C.T.shape)

    def growth(poles: np.ndarray) -> np.ndarray:
        return np.log(abs(poles) + 1e-300) / dt if dt else poles.real

    for turn in range(1, 2 * len(A) + 1):
        slowest = growth(np.linalg.eigvals(A - L @ C)).max()
        if slowest <= -rate:
            break
        line = (slowest - rate * (1 + _SPACING * turn)) / 2
        T, basis, count = schur(
            A - L @ C, sort=lambda re, im, line=line: growth(np.array(re + 1j * im)) > line
        )
        T, seen = T[:count, :count], C @ basis[:, :count]
        if dt:
            back = np.linalg.inv(T) * np.exp(line * dt)
            W = solve_discrete_lyapunov(back.T, seen.T @ seen)
            step = T @ np.linalg.solve(W, seen.T)
        else:
            W = solve_continuous_lyapunov((T - line * np.eye(count)).T, seen.T @ seen)
            step = np.linalg.solve(W, seen.T)
        L += basis[:, :count] @ step
    if not growth(np.linalg.eigvals(A - L @ C)).max(initial=-np.inf) <= -rate:
        raise ValueError(
            f"decay_rate={rate:g} needs gains so large that rounding spoils them; ask for "
            "a lower one, or add a sensor"
        )
    return states[:, None] * L / outputs
