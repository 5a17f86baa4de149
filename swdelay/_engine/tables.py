"""Each mode's exact steps of every dyadic length, with bounds on what happens inside.

With Gamma(t) the integral of exp(A s) over [0, t], a step of length h under the constant
drive b = B u + offset ends at Phi x + Gamma b. In between, the state is within

    bend |A x + b| + spread |u - its mid-range|

of the chord, entry by entry. No norm is taken, so the bound ignores the states' units.
"""

from math import ceil, log2
from typing import NamedTuple

import numpy as np

from .._base import Array, Indices, fits_memory

SERIES_REACH = 0.5  # a Taylor series takes steps with h * rate(A) up to this
SERIES_ORDER = 24  # enough for that reach; a chain of integrators adds one per state
_SAMPLED_LEVELS = 3  # bend is sampled at 2^3 points and bounded between them


class Modes(NamedTuple):
    """The dynamics. A step of level l lasts steps[l], twice as long as one of l - 1."""

    A: Array  # (mode, state, state)
    B: Array  # (mode, state, input)
    offsets: Array  # (mode, state)
    steps: Array  # (level,)
    series_level: Indices  # (mode,) the longest step that one series covers
    wait: Indices  # (mode,) series steps before the tables below are worth building
    Phi: Array  # (mode, level, state, state)
    Gamma: Array
    bend: Array
    spread: Array  # (mode, level, state, input)


def tabulate(A: Array, B: Array, offsets: Array, dt: float, doublings: int) -> Modes:
    """Tables from the finest step that any mode needs up to dt * 2^doublings."""
    rates = rates_of(A)
    halvings = np.array([ceil(log2(max(rate * dt / SERIES_REACH, 1))) for rate in rates])
    steps = dt * 2.0 ** np.arange(-halvings.max() - _SAMPLED_LEVELS, doublings + 1)
    fits_memory(8 * A.size * len(steps), "the modes' tables", "use fewer states or modes")
    # A long step of an unstable mode may overflow; no jump passes an infinite bound.
    with np.errstate(all="ignore"):
        Phi, Gamma, bend = _first_step(A, steps[0])
        Phi, Gamma = _double(Phi, Gamma, len(steps))
        bend = _bend(Phi, Gamma, bend)
        spread = _spread(A, B, steps, Phi, Gamma, bend)
    tables = (
        np.ascontiguousarray(table[_SAMPLED_LEVELS:].swapaxes(0, 1))
        for table in (Phi, Gamma, bend, spread)
    )
    series_level = (halvings.max() - halvings).astype(np.int64)
    steps, wait = steps[_SAMPLED_LEVELS:], np.zeros_like(series_level)
    return Modes(A.copy(), B.copy(), offsets.copy(), steps, series_level, wait, *tables)


def rates_of(A: Array) -> Array:
    """The spectral radius of |A|, which is the norm of A in the best units for states."""
    return abs(np.linalg.eigvals(abs(A))).max(axis=-1, initial=0)


def _first_step(A: Array, h: float) -> tuple[Array, Array, Array]:
    """Phi - I, Gamma and bend of a short step, from their series."""
    term = np.broadcast_to(h * np.eye(A.shape[1]), A.shape)
    Gamma, bend = term.copy(), np.zeros_like(A)
    for k in range(1, SERIES_ORDER + A.shape[1]):
        term = term @ A * (h / (k + 1))
        Gamma += term
        bend += abs(term) * min(1, k / 4)  # s - s^(k+1) <= min(1, k/4) on [0, 1]
        if (abs(term) <= 1e-18 * abs(Gamma)).all():
            break
    return A @ Gamma, Gamma, bend


def _double(change: Array, Gamma: Array, count: int) -> tuple[Array, Array]:
    """Phi and Gamma of every level, shape (level, mode, state, state).

    Plain squaring, as in expm, rounds away the slow modes of a stiff A, whose Phi is
    next to 1. So Phi - I is carried along, and used on the diagonal while it is small.
    """
    identity = np.eye(change.shape[1])
    Phis, Gammas = [identity + change], [Gamma]
    for _ in range(count - 1):
        Gammas.append(2 * Gammas[-1] + change @ Gammas[-1])
        change, square = 2 * change + change @ change, Phis[-1] @ Phis[-1]
        near_one = (identity == 1) & (abs(change) < 0.5)
        Phis.append(np.where(near_one, 1 + change, square))
        change = np.where(near_one, change, square - identity)
    return np.array(Phis), np.array(Gammas)


def _bend(Phi: Array, Gamma: Array, first: Array) -> Array:
    """A bound on |Gamma(t) - Gamma(h) t / h| over each step."""
    skip, points = _SAMPLED_LEVELS, 2**_SAMPLED_LEVELS
    bend = np.empty_like(Phi)
    bend[0] = first
    for level in range(skip - 1):  # too few finer levels: sample the midpoint alone
        halves = np.maximum(bend[level], bend[level] @ abs(Phi[level]))
        bend[level + 1] = abs(Gamma[level] - Gamma[level + 1] / 2) + halves
    fine_Phi, fine_Gamma = Phi[:-skip], Gamma[:-skip]
    Phi_j, Gamma_j = fine_Phi, fine_Gamma
    sampled, growth = np.zeros_like(fine_Phi), np.eye(Phi.shape[-1])
    for j in range(1, points):
        sampled = np.maximum(sampled, abs(Gamma_j - Gamma[skip:] * (j / points)))
        growth = np.maximum(growth, abs(Phi_j))
        Phi_j, Gamma_j = fine_Phi @ Phi_j, fine_Phi @ Gamma_j + fine_Gamma
    for level in range(skip, len(Phi)):
        bend[level] = sampled[level - skip] + bend[level - skip] @ growth[level - skip]
    return bend


def _spread(
    A: Array, B: Array, steps: Array, Phi: Array, Gamma: Array, bend: Array
) -> Array:
    """A bound on how far inputs of size one move the state from its chord."""
    h, AB = steps[:, None, None, None], A @ B
    drift = h * (abs(Gamma @ AB) / 2 + bend @ abs(AB))  # integral of |exp(A s) B - B|
    area = h * abs(B) + drift  # integral of |exp(A s) B|
    for level in range(len(steps) - 1):
        area[level + 1] = np.fmin(
            area[level + 1], area[level] + abs(Phi[level]) @ area[level]
        )
    return np.fmin(2 * area, h * abs(B) / 2 + 2 * drift)
