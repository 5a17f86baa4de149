"""Each mode's exact steps of every dyadic length, with bounds on what happens inside.

With Gamma(t) the integral of exp(A s) over [0, t], a step of length h under the constant
drive b = B u + offset ends at Phi x + Gamma b. In between, the state is within

    bend |A x + b| + min(spread radius, sway wander)

of the chord, entry by entry. The second term is for an input that varies: u is its mean,
from which it strays by up to `radius`, and its integral by up to `wander`. Noise has little
wander, and a stiff plant little spread. No norm is taken, so units do not matter.
"""

from math import ceil, log2
from typing import Annotated, NamedTuple

import numpy as np

from ..._base import Array, Indices, fits_memory
from ..numba_internals.lanes import padded

SERIES_REACH = 0.5  # a Taylor series takes steps with h * rate(A) up to this
SERIES_ORDER = 24  # enough for that reach; a chain of integrators adds one per state
_SAMPLED_LEVELS = 3  # bend is sampled at 2^3 points and bounded between them

# Arrays whose last axes run over the states; beside each field stand its other axes. States
# are padded with zeros to whole blocks of lanes, and a State hides those past its end.
State = Annotated[Array, "state"]
States = Annotated[Array, "padded"]
Matrices = Annotated[Array, "state", "padded"]


class Modes(NamedTuple):
    """The dynamics. A step of level l lasts steps[l], twice as long as one of l - 1.

    Matrices are stored by columns. A product is then a sum of scaled columns, with no sum
    across the lanes of a block.
    """

    A: Matrices  # (mode,)
    B: States  # (mode, input)
    offsets: States  # (mode,)
    steps: Array  # (level,)
    series_level: Indices  # (mode,) the longest step that one series covers
    wait: Indices  # (mode,) series steps before the tables below are worth building
    Phi: Matrices  # (mode, level)
    Gamma: Matrices
    bend: Matrices
    spread: States  # (mode, level, input)
    sway: States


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
        spread, sway = _input_bounds(A, B, steps, Phi, Gamma, bend)
    tables = (
        padded(table[_SAMPLED_LEVELS:].transpose(1, 0, 3, 2))
        for table in (Phi, Gamma, bend, spread, sway)
    )
    series_level = (halvings.max() - halvings).astype(np.int64)
    steps, wait = steps[_SAMPLED_LEVELS:], np.zeros_like(series_level)
    A, B = padded(A.swapaxes(1, 2)), padded(B.swapaxes(1, 2))
    return Modes(A, B, padded(offsets), steps, series_level, wait, *tables)


def rates_of(A: Array) -> Array:
    """The spectral radius of |A|, which is the norm of A in the best units for states."""
    return np.asarray(abs(np.linalg.eigvals(abs(A))).max(axis=-1, initial=0), float)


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


def _input_bounds(
    A: Array, B: Array, steps: Array, Phi: Array, Gamma: Array, bend: Array
) -> tuple[Array, Array]:
    """How far from its chord the state is moved by a radius of one, and a wander of one.

    The second comes from integrating by parts, which puts A B in the place of B.
    """
    h, m = steps[:, None, None, None], B.shape[2]
    both = np.concatenate([B, A @ B], axis=2)
    rate = A @ both
    drift = h * (abs(Gamma @ rate) / 2 + bend @ abs(rate))  # integral of |exp(A s) B - B|
    area = h * abs(both) + drift  # integral of |exp(A s) B|
    for level in range(len(steps) - 1):
        area[level + 1] = np.fmin(
            area[level + 1], area[level] + abs(Phi[level]) @ area[level]
        )
    spread = np.fmin(2 * area[..., :m], h * abs(B) / 2 + 2 * drift[..., :m])
    return spread, abs(B) + 2 * area[..., m:]
