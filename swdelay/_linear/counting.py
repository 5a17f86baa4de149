"""Counting the poles of a loop with delays, by the argument principle.

Cut at its delays, the loop is a rational system H. With E = diag(exp(-s delays)), its poles
are the zeros of det(s I - A) det(I - H E). The first factor's are known. The second turns
round zero only where the gain of H E can reach 1, so only there must a grid follow E.
"""

from math import inf
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._base import Array
from .grid import log_grid, refine
from .realisation import Realisation, paths

_STEP = 0.5  # the most that a logarithm may move between two points


def spectral_radius(matrices: Any) -> Any:
    return abs(eigenvalues(matrices)).max(axis=-1, initial=0)


def eigenvalues(matrices: Any) -> Any:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


def chain_abscissa(loop: Realisation) -> float:
    """A line to whose right there are only finitely many poles, for all nearby delays.

    It is -inf unless the loop is neutral: closed through delays alone, with no state.
    """
    direct = abs(loop.abcd[3])
    if not paths(direct).diagonal().any():
        return -inf

    def excess(rate: float) -> float:
        return np.log(spectral_radius(direct * np.exp(-rate * loop.delays)) + 1e-300)

    # The longest and the shortest delay bracket the rate at which the gain is 1.
    level = excess(0)
    near, far = level / loop.delays.max(), level / loop.delays.min()
    if near == far:
        return near
    end = 2 * near
    while excess(end) * level > 0:
        end *= 2
    return brentq(excess, 0, end, xtol=1e-14 * abs(near))


def corners(count: int) -> Array:
    """Rows of signs for that many delays: all of them, or a seeded sample if too many."""
    if count > 10:
        return np.random.default_rng(0).choice([-1.0, 1.0], (1024, count))
    return 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)


def has_unstable_chain(loop: Realisation) -> bool:
    """Whether the loop's paths with no state can return a signal undiminished."""
    if chain_abscissa(loop) * loop.delays.max() < -1e-12:
        return False
    count = len(loop.delays)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((500, count)))
    trials = np.vstack([corners(count), phases])[:, None, :]
    if spectral_radius(loop.abcd[3] * trials).max() >= 1 - 1e-12:
        return True
    raise NotImplementedError(
        "the system is neutral: several delays feed each other with no lag between them, "
        "and so strongly that its poles cannot be counted; put a fast lag in those paths, "
        "such as 1 / (0.01 * s + 1)"
    )


def count_beyond(loop: Realisation, line: float, open_poles: Any) -> tuple[int, Any]:
    """How many poles have a real part above `line`, and guesses at where they are."""
    lag, direct = loop.delays.sum(), loop.abcd[3]
    weak = max((1 + spectral_radius(abs(direct) * np.exp(-line * loop.delays))) / 2, 0.7)

    def values(omega: Array) -> Any:
        s = line + 1j * omega
        gain = loop.opened.at(s) * np.exp(-s[:, None, None] * loop.delays)
        own = eigenvalues(gain)
        logarithm = np.log(1 - own).sum(axis=1)
        return np.c_[logarithm, spectral_radius(abs(gain)), abs(own).max(axis=1)]

    def strong(found: Any) -> Any:
        above = found[:, 1].real > weak
        return above[1:] | above[:-1]

    def turns(found: Any) -> Array:
        return (np.diff(found[:, 0].imag) + np.pi) % (2 * np.pi) - np.pi

    def rough(omega: Array, found: Any) -> Any:
        change = np.hypot(turns(found), np.diff(found[:, 0].real))
        return strong(found) & ((change > _STEP) | (lag * np.diff(omega) > _STEP))

    shifted = open_poles - line
    rates = np.r_[abs(shifted), abs(line), 1 / lag]
    low, high = 1e-4 * rates[rates > 0].min(), 100 * rates.max()
    while values(np.array([high]))[0, 1].real > weak:
        high *= 100
    # Many poles together could turn the determinant a whole circle between two points.
    grid = log_grid(low, high, 12 + 2 * len(open_poles), shifted, 1e-12)
    mend = "ask for fewer poles, or lower the loop's gain at high frequencies"
    omega, found = refine(np.r_[0, grid], values, rough, 4, 1e-13, mend)
    # Where the gain is weak, each factor 1 - eigenvalue stays in the right half plane.
    turned = np.where(strong(found), turns(found), np.diff(found[:, 0].imag)).sum()
    count = (shifted.real > 0).sum() - (turned - found[-1, 0].imag) / np.pi
    likely = np.flatnonzero(found[:, 2].real > 0.5)[::3]
    guesses = line + 1j * omega[likely] + np.log(found[likely, 2].real) / lag
    return round(count), guesses
