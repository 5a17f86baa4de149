"""Sums, products, quotients and feedback of realisations. Sizes are checked already."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy.linalg import matrix_balance

from .._base import Array
from .polynomials import Improper, from_polynomials, to_polynomials
from .realisation import Realisation, Unrealisable, paths, side_by_side
from .retiming import advanced, dead_time

Factor = Realisation | Improper
_IMPROPER = (
    "the result is improper: it has more zeros than poles, so it would differentiate its "
    "input; multiply by the plant before the delay, or add a fast pole, as in "
    "s / (0.01 * s + 1)"
)


def proper(system: Factor) -> Realisation:
    if isinstance(system, Improper):
        raise Unrealisable(_IMPROPER)
    return system


def append(first: Factor, second: Factor) -> Realisation:
    return side_by_side([proper(first), proper(second)])


def add(left: Factor, right: Factor) -> Realisation:
    """As in python-control, one input and output are added to every entry."""
    p, m = max(left.shape, right.shape)
    into, out = (
        [
            np.eye(size) if each.shape == (p, m) else np.ones((size, 1))
            for each in (left, right)
        ]
        for size in (m, p)
    )
    return append(left, right).wired(np.hstack(into).T, np.hstack(out))


def multiply(left: Factor, right: Factor) -> Realisation:
    """A factor with one input and one output scales the other, whatever its size."""
    if right.shape == (1, 1) != left.shape:
        left, right = right, left
    if left.shape == (1, 1) != right.shape:
        # Its copies go on the narrower side, where none of their states is hidden.
        p, m = right.shape
        left, right = (_copies(left, p), right) if p <= m else (right, _copies(left, m))
    return _in_series(left, right)


def _in_series(left: Factor, right: Factor) -> Realisation:
    if isinstance(right, Improper):
        return _in_series(right.transposed(), proper(left).transposed()).transposed()
    if isinstance(left, Improper):
        return _improper_after(left, right)
    (p, k), m = left.shape, right.shape[1]
    back = np.zeros((k + m, p + k))
    back[:k, p:] = np.eye(k)
    return side_by_side([left, right]).wired(np.eye(k + m, m, -k), np.eye(p, p + k), back)


def _copies(system: Factor, count: int) -> Factor:
    if isinstance(system, Improper):
        return Improper(
            side_by_side([system.proper] * count), system.powers * np.eye(count)
        )
    return side_by_side([system] * count)


def _improper_after(left: Improper, right: Realisation) -> Realisation:
    """By Horner's rule, on outputs that are those of `right` and a running sum."""
    (p, k), inputs = left.shape, np.eye(right.shape[1])
    system = right.wired(inputs, np.eye(k + p, k))
    for power in left.powers[::-1]:
        mix = np.eye(k + p)
        mix[k:, :k] = power
        system, impulsive = differentiated(system.wired(inputs, mix), slice(k, None))
        if impulsive:
            raise Unrealisable(_IMPROPER)
    last = side_by_side([left.proper, Realisation(np.eye(p))])
    return _in_series(last.wired(np.eye(k + p), np.tile(np.eye(p), 2)), system)


def differentiated(system: Realisation, outputs: slice) -> tuple[Realisation, bool]:
    """With some outputs times s, and whether that left out derivatives of the inputs.

    An output that reads a channel needs a second channel, for the derivative.
    """
    M, n, q = system.matrix, system.nstates, system.ninner
    rows = np.arange(q, len(M))[outputs]
    read = M[rows, n:q].any(axis=0)
    channels = n + np.flatnonzero(read | read @ paths(M[n:q, n:q]))
    sources = M[np.r_[channels, rows]]
    rates = sources[:, :n] @ M[:n]
    rates[abs(rates) < 1e-13 * abs(sources[:, :n]) @ abs(M[:n])] = 0
    k = len(channels)
    rates = np.hstack([rates[:, :q], sources[:, channels], rates[:, q:]])
    wide = np.insert(M, [q] * k, 0, axis=1)
    wide[rows] = rates[k:]
    matrix = np.vstack([wide[:q], rates[:k], wide[q:]])
    result = Realisation(matrix, n, np.r_[system.delays, system.delays[channels - n]])
    return result.tidied(), bool(sources[:, q:].any())


def feedback(forward: Factor, backward: Factor) -> Realisation:
    """Negative feedback. `backward` may be improper, if the loop gain is not."""
    if forward.shape != backward.shape[::-1]:
        size = max(*forward.shape, *backward.shape)
        forward, backward = (
            _copies(each, size) if each.shape == (1, 1) else each
            for each in (forward, backward)
        )
    p, m = forward.shape
    inner = backward.proper if isinstance(backward, Improper) else backward
    both = side_by_side([Realisation(np.eye(p)), inner])
    tap: Factor = both.wired(np.tile(np.eye(p), 2).T, np.eye(p + m))
    if isinstance(backward, Improper):
        tap = Improper(proper(tap), np.pad(backward.powers, ((0, 0), (p, 0), (0, 0))))
    loop = _in_series(tap, proper(forward))
    return loop.wired(np.eye(m), np.eye(p, p + m), -np.eye(m, p + m, p))


def divide(left: Factor, right: Factor) -> Realisation:
    """left times the inverse of right. A dead time that both have cancels."""
    if isinstance(right, Improper):
        return multiply(left, _reciprocal(right))
    if isinstance(left, Realisation) and _share_states(left, right) and _is_direct(right):
        return _inverse(right, left.matrix[left.ninner :])  # such as L / (1 + L)
    lead = dead_time(right)
    if lead == inf:
        raise ZeroDivisionError("the divisor is zero")
    if lead:
        left, right = advanced(proper(left), lead), advanced(right, lead)
    if right.shape == (1, 1) and not right.delays.size and not _is_direct(right):
        return multiply(left, _reciprocal(right))
    for _ in range(right.nstates):
        if right.shape != (1, 1) or _is_direct(right):
            break
        # The same stable zero above and below brings the divisor's feedthrough to light.
        zero = from_polynomials(np.array([right.lag, 1]), np.ones(1))
        left, right = multiply(zero, left), multiply(zero, right)
    if not _is_direct(right):
        raise Unrealisable(
            "the inverse would have to predict or to differentiate its input, since the "
            "divisor's direct gain is singular; divide entry by entry, as in "
            "G[0, 1] / G[0, 0], or invert G.dcgain()"
        )
    return multiply(left, _inverse(right))


def _is_direct(system: Realisation) -> bool:
    """Whether the inputs can be read off the outputs at once."""
    D = system.matrix[system.ninner :, system.ninner :]
    rows = abs(D).max(axis=1, keepdims=True)
    if not rows.all():
        return False
    return bool(np.linalg.cond(matrix_balance(D / rows, permute=False)[0]) < 1e13)


def _share_states(one: Realisation, other: Realisation) -> bool:
    q = one.ninner
    return np.array_equal(one.delays, other.delays) and (
        q == other.ninner and np.array_equal(one.matrix[:q], other.matrix[:q])
    )


def _inverse(system: Realisation, outputs: Array | None = None) -> Realisation:
    """From y back to u, or to other `outputs`, which are rows like those of y."""
    M, q, m = system.matrix, system.ninner, system.shape[1]
    u = np.linalg.solve(M[q:, q:], np.hstack([-M[q:, :q], np.eye(m)]))
    old = np.vstack([M[:q], np.eye(m, q + m, q) if outputs is None else outputs])
    return replace(system, matrix=old @ np.vstack([np.eye(q, q + m), u]))


def _reciprocal(system: Factor) -> Factor:
    """Of a system with no delay."""
    if system.shape != (1, 1):
        raise Unrealisable(_IMPROPER)
    inner = system.proper if isinstance(system, Improper) else system
    _, (numerator,), (denominator,) = to_polynomials(inner)
    if isinstance(system, Improper):
        top = np.append(system.powers.ravel()[::-1], 0)
        numerator = np.polyadd(numerator, np.convolve(top, denominator))
    if not numerator.any():
        raise ZeroDivisionError("the divisor is zero")
    return from_polynomials(denominator, np.trim_zeros(numerator, "f"))
