"""Smooth signals as polynomial pieces, and those as states of a flow.

A piece is the sum of z[k] (t / unit)^k. Chained by dz[k]/dt = (k + 1) z[k + 1] / unit,
its coefficients are states of a linear flow, whose first is the signal itself.
"""

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._base import Array

DEGREE = 8

# Where in [0, 1] a piece is sampled, and from samples to Chebyshev's coefficients. The
# last two of those say how well the piece fits.
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))

# From Chebyshev's coefficients to those of the powers.
TO_POWERS = np.zeros((DEGREE + 1, DEGREE + 1))
for _k in range(DEGREE + 1):
    _basis = chebyshev.Chebyshev.basis(_k, domain=[0, 1])
    TO_POWERS[: _k + 1, _k] = _basis.convert(kind=polynomial.Polynomial).coef

# From samples to the slopes at the nodes, and how far a fit can swing beyond its samples.
TO_SLOPES = (
    2 * chebyshev.chebvander(2 * NODES - 1, DEGREE - 1) @ chebyshev.chebder(TO_CHEBYSHEV)
)
LEBESGUE = 2.3

# A piece stays in force a little past its last node. MISFITS[k] is how far s^k gets from
# its fit by then.
OVERRUN = 1.02
_s, _powers = np.linspace(0, OVERRUN, 400), np.arange(48)
_fits = chebyshev.chebvander(2 * _s - 1, DEGREE) @ TO_CHEBYSHEV @ NODES[:, None] ** _powers
MISFITS = abs(_s[:, None] ** _powers - _fits).max(axis=0)


def chain(degree: int, width: int, unit: float) -> Array:
    """The A of a piece's states: `width` values, then as many slopes, and so on."""
    return np.kron(np.diag(np.arange(1, degree + 1) / unit, 1), np.eye(width)).astype(float)
