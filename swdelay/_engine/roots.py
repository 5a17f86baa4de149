"""The first zero of a polynomial, however briefly it is positive."""

from math import inf, sqrt

from .._base import Array
from .arrays.flow import EPS
from .numba_internals.compiled import inner

LOOKOUT = 1.001  # a little past a step, to see an exit that rounding puts at its end


@inner
def first_rise(p: Array, degree: int, limit: float) -> float:
    """The first s in [0, limit] after which sum p[k] s^k is positive, or inf.

    Each step goes as far as a parabola above the polynomial stays negative, so no zero
    is passed, and a simple zero is approached as fast as by Newton's method.
    """
    low = 0
    while low <= degree and p[low] == 0:
        low += 1  # divide by s: the lowest term decides what happens first
    if low > degree:
        return inf
    if p[low] > 0:
        return 0.0
    highest = 0.0  # a bound over all of [0, limit]
    for k in range(degree, low, -1):
        highest = highest * limit + max(p[k], 0.0)
    if p[low] + highest * limit < 0:
        return inf
    s, window = 0.0, limit
    while s < limit:
        far = s + window
        value = slope = upper = upper_slope = half_curvature = 0.0
        for k in range(degree, low - 1, -1):
            slope = slope * s + value
            value = value * s + p[k]
            half_curvature = half_curvature * far + upper_slope
            upper_slope = upper_slope * far + upper
            upper = upper * far + max(p[k], 0.0)
        if value >= 0:
            return s
        # Dividing by the value first keeps squares of huge or tiny guards in range.
        a, b = half_curvature / -value, slope / -value
        root = sqrt(b * b + 4 * a) if abs(b) < 1e150 else abs(b)
        if b > 0:
            step = 2 / (b + root)
        elif a > 0:
            step = (root - b) / (2 * a)
        else:
            step = inf
        if step >= window:
            s, window = far, 4 * window
        elif s + step > s * (1 + EPS):
            s, window = s + step, sqrt(step) * sqrt(window)  # their product may underflow
        elif step > 0 or window < 1e-300:
            return s + step
        else:
            window *= 1e-10
    return inf
