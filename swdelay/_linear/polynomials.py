"""A system of one input and one output as a ratio of polynomials, and back."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from .._base import Array
from .realisation import Realisation

_PROBE = 0.6180339887  # a value for exp(-s delay) at which no ordinary loop is singular
_NOISE = 1e-12  # a coefficient this far below the terms that made it is zero


@dataclass(frozen=True, eq=False)
class Improper:
    """proper + powers[0] s + powers[1] s^2 + ..., such as an ideal PID."""

    proper: Realisation
    powers: Array  # (power, output, input)
    lag = 0.0
    highest = np.inf

    @property
    def shape(self) -> tuple[int, int]:
        return self.proper.shape

    @property
    def landmarks(self) -> Any:
        return self.proper.landmarks

    def at(self, s: Any) -> Any:
        monomials = s[:, None] ** np.arange(1, len(self.powers) + 1)
        return self.proper.at(s) + np.tensordot(monomials, self.powers, 1)

    def transposed(self) -> "Improper":
        return Improper(self.proper.transposed(), self.powers.swapaxes(1, 2))


def divided(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """The quotient, from its constant upwards, and the remainder, from its top down."""
    n, rest = len(denominator) - 1, np.array(numerator, float)
    rest = np.concatenate([np.zeros(max(n + 1 - len(rest), 0)), rest])
    for k in range(len(rest) - n):  # np.polydiv would take small coefficients for zeros
        rest[k] /= denominator[0]
        rest[k + 1 : k + 1 + n] -= rest[k] * denominator[1:]
    return rest[: len(rest) - n][::-1], rest[len(rest) - n :]


def from_polynomials(numerator: Array, denominator: Array) -> Realisation | Improper:
    """In the controllable canonical form, which is also python-control's."""
    quotient, remainder = divided(numerator, denominator)
    n = len(remainder)
    matrix = np.eye(n + 1, k=-1)
    matrix[0] = np.append(-denominator[1:] / denominator[0], 1)
    matrix[n] = np.append(remainder / denominator[0], quotient[0])
    proper = Realisation(matrix, n)
    return Improper(proper, quotient[1:, None, None]) if len(quotient) > 1 else proper


def to_polynomials(system: Realisation) -> tuple[Array, Array, Array]:
    """Lags, and for each a row of the numerator and one of the denominator.

    Both are of first degree in each channel's exp(-s delay), so two values of that settle
    them. The cost doubles with each channel.
    """
    k, values, sizes = len(system.delays), [], []
    for signs in product((1, -1), repeat=k):
        gains = Realisation(np.diag(_PROBE * np.array(signs, float)))
        loop = np.linalg.det(np.eye(k) - system.abcd[3][:k, :k] @ gains.matrix)
        rows, size = _rational(system.opened.closed_by(gains))
        values.append(loop * rows)
        sizes.append(abs(loop) * size)
    chosen = np.array(list(product((0, 1), repeat=k))).reshape(2**k, k)
    terms = np.tensordot(hadamard(2**k) / 2**k, values, 1)
    terms /= _PROBE ** chosen.sum(axis=1)[:, None, None]
    totals = [float(f"{total:.13g}") for total in chosen @ system.delays]
    lags, which = np.unique(totals, return_inverse=True)
    merged = np.tensordot(which == np.arange(len(lags))[:, None], terms, 1)
    merged[abs(merged) < _NOISE * np.max(sizes, axis=0)] = 0
    return lags, merged[:, 0], merged[:, 1]


def _rational(system: Realisation) -> tuple[Array, Array]:
    """The numerator and the denominator, and the sizes of what was summed in them."""
    A, B, C, D = system.abcd
    denominator = np.atleast_1d(np.poly(np.linalg.eigvals(A))).real
    bound = np.atleast_1d(np.poly(-abs(np.linalg.eigvals(A))))
    # A pole at the origin is found only to rounding in the others.
    bound[1:] += 1e-3 * bound[:-1] * bound[1:2]
    markov, sizes, x, size = [D.item()], [abs(D.item())], B, abs(B)
    for _ in A:
        markov.append((C @ x).item())
        sizes.append((abs(C) @ size).item())
        x, size = A @ x, abs(A) @ size
    count = len(denominator)
    return (
        np.array([np.convolve(denominator, markov)[:count], denominator]),
        np.array([np.convolve(bound, sizes)[:count] / 100, bound]),
    )
