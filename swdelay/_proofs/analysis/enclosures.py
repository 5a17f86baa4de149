"""Bounds on a linear flow that hold at every instant, and not only at sampled ones."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from ..._base import Array

_CHUNK = 1024  # matrices at a time, to bound the memory
_MOST_STEPS = 4096  # in one tick


def powers(step: Array, count: int) -> Iterator[Array]:
    """The first `count` powers of a matrix, from the identity on, in stacks."""
    stack = np.eye(len(step))[None]
    while len(stack) < min(count, _CHUNK):
        stack = np.r_[stack, stack @ (stack[-1] @ step)]
    jump = stack[-1] @ step
    for done in range(0, count, len(stack)):
        yield stack[: count - done]
        stack = stack @ jump


def flow_bound(A: Array, time: float) -> Array:
    """A bound on each entry of exp(A t), for all t up to a time.

    A negative diagonal only damps, so a stiff lag costs nothing.
    """
    majorant = abs(A)
    np.fill_diagonal(majorant, np.maximum(A.diagonal(), 0))
    return abs(expm(majorant * time))


def impulse_bounds(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Bounds on the peak and the integral of each entry of |exp(A t) B|, up to a time."""
    speed = abs(np.linalg.eigvals(abs(A))).max(initial=0)
    count = int(np.clip(10 * speed * time, 1, _MOST_STEPS))
    step = time / count
    samples = np.concatenate([abs(stack @ B) for stack in powers(expm(A * step), count)])
    bounds = flow_bound(A, step) @ samples
    return bounds.max(axis=0), step * bounds.sum(axis=0)
