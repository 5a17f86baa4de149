"""Values at and near a removable singularity, such as s = 0 in (1 - exp(-s)) / s.

There the formula divides rounding by nearly nothing. On a circle round the point it does
not, and the Fourier coefficients of its values there are those of its Laurent series.
"""

from typing import Any

import numpy as np

from .formulas import Formula
from .grid import in_chunks

_TERMS = 16  # of the series, on each side
_CIRCLE = np.exp(2j * np.pi * (np.arange(2 * _TERMS) + 0.5) / (2 * _TERMS))
_RADII = 8.0 ** -np.arange(8)


def evaluate(formula: Formula, s: Any) -> Any:
    """The (point, output, input) gains: the limit where there is one, and inf at a pole."""
    gains = in_chunks(formula.at, s)
    broken = ~np.isfinite(gains).all(axis=(1, 2))
    if not (formula.lag or broken.any()):
        return gains
    poles = formula.landmarks
    reach = 0.5 / formula.lag if formula.lag else abs(poles).max(initial=0) or 1.0
    for centre in np.unique(np.r_[0, poles, s[broken][:100]]):
        width = min(1e-4 * abs(centre), reach / 100) if centre else reach / 100
        near = np.flatnonzero(abs(s - centre) <= width)
        if near.size:
            _mend(formula, centre, reach, s[near], gains, near)
    gains[np.isnan(gains)] = np.inf
    return gains


def _mend(
    formula: Formula, centre: complex, reach: float, s: Any, gains: Any, rows: Any
) -> None:
    """Put the Taylor series into those rows of the gains, for each entry that needs it."""
    radii = reach * _RADII
    values = in_chunks(formula.at, (centre + np.outer(radii, _CIRCLE)).ravel())
    values = values.reshape(len(radii), len(_CIRCLE), *formula.shape)
    powers = _CIRCLE ** -np.r_[:_TERMS, -1 : -_TERMS - 1 : -1][:, None] / len(_CIRCLE)
    for i, j in np.ndindex(formula.shape):
        taylor, principal = np.split(values[:, :, i, j] @ powers.T, 2, axis=1)
        sizes, singular = abs(values[:, :, i, j]).max(axis=1), abs(principal).max(axis=1)
        # Rounding spreads over all the terms, where a true pole stands out.
        noise = np.sort(abs(principal[-1]))[_TERMS // 2]
        clean = np.flatnonzero(singular <= 1e-13 * sizes)
        if not (clean.size and singular[-1] <= 1e3 * noise + 1e-14 * sizes[-1]):
            continue
        k = clean[0]
        wanted = ~np.isfinite(gains[rows, i, j])
        if singular[-1] > 1e-13 * sizes[k]:
            wanted |= abs(s - centre) < radii[k] / 2
        series = np.where(abs(taylor[k]) > 1e-15 * sizes[k], taylor[k], 0)
        series = series if centre.imag else series.real
        gains[rows[wanted], i, j] = np.polyval(
            series[::-1], (s[wanted] - centre) / radii[k]
        )
