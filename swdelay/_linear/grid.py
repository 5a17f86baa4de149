"""Frequencies that python-control's tools can trust.

Those tools see only the points. `ct.margin` joins them by a spline, `ct.bode_plot` unwraps
the phase from each to the next, and `ct.nyquist_plot` counts turns along them. So the
grid reaches past every crossover, and follows each resonance and each turn of a delay.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .formulas import Formula

Gains = Callable[[Any], Any]  # from (point,) values of s to (point, output, input) gains

_STEP = 0.15  # the most that the log of a gain may move between points, phase included
_TURNS = 10, 500  # of the delay's phase: the grid follows at least and at most this many
ON_AXIS = 1e-7  # a pole this near the axis, for its size, lies on it
_ACROSS = np.array([-2, -1, 2, 4]) / 100  # of a gap; lopsided, so that no two gains tie
_CHUNK = 2048  # points at a time, to bound the memory


def in_chunks(function: Callable[[Any], Any], points: Any) -> Any:
    """A function of an array of points, taken a few at a time."""
    starts = range(0, max(len(points), 1), _CHUNK)
    with np.errstate(all="ignore"):  # at a pole
        return np.concatenate([function(points[k : k + _CHUNK]) for k in starts])


def refine(
    points: Array,
    function: Callable[[Array], Any],
    rough: Callable[[Array, Any], Any],
    parts: int,
    finest: float,
    mend: str = "use a longer dt",
) -> tuple[Array, Any]:
    """Cut the intervals that are `rough` into parts, until none is. Gives the values too.

    An interval is left alone once it is narrower than `finest` times its place.
    """
    values = in_chunks(function, points)
    while True:
        widths = np.diff(points)
        with np.errstate(divide="ignore", invalid="ignore"):
            cut = rough(points, values) & (
                widths > finest * np.maximum(points[:-1], points[1])
            )
        cut[0] &= points[0] > 0
        if not cut.any():
            return points, values
        count = len(points) + parts * cut.sum()
        check.at_most(count, 4 * 10**6, "frequencies needed", mend)
        new = (
            points[:-1][cut] + np.outer(np.arange(1, parts) / parts, widths[cut])
        ).ravel()
        points, order = np.unique(np.r_[points, new], return_index=True)
        values = np.concatenate([values, in_chunks(function, new)])[order]


def log_grid(low: float, high: float, per_decade: int, poles: Any, nearest: float) -> Array:
    """Even steps in the logarithm, which close in on each resonance from both sides."""
    parts = [np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)]
    for pole in poles[poles.imag > 5 * abs(poles.real)]:
        width = max(abs(pole.real) / pole.imag / 4, nearest)
        offsets = np.geomspace(width, 0.3, int(6 * np.log10(0.3 / width)) + 2)
        parts.append(pole.imag * (1 + np.r_[-offsets, offsets]))
    points = np.unique(np.concatenate(parts))
    points = points[(low <= points) & (points <= high)]
    return points[np.r_[np.diff(points) > nearest / 100 * points[1:], True]]


def past_the_ends(gains: Gains, omega: Array, highest: float) -> Array:
    """The grid, carried just past 0 and `highest` if the gain is negative there.

    The gain is real at both, so those are phase crossovers. But `ct.margin` finds one only
    between two points.
    """

    def crosses(points: Array) -> bool:
        values = in_chunks(gains, 1j * points).ravel()
        return bool((abs(values - values[0].real) < -_STEP * values[0].real).all())

    start = omega[0] * _ACROSS
    if crosses(start):
        # With 0 as a point it reports just 0, and not 1e-14, which would stretch a plot.
        omega = np.r_[
            np.sort(np.r_[start, 0]) if crosses(np.r_[start, 0]) else start, omega
        ]
    if omega[-1] > (1 - 1e-9) * highest:
        end = highest - (highest - omega[-2]) * _ACROSS[::-1]
        omega = np.r_[omega[:-1], end] if crosses(end) else omega
    return omega


def default_grid(formula: Formula, covered: float = 0) -> Array:
    """The user's own frequencies, if any, reach up to `covered`."""
    omega, complete = _default_grid(formula)
    if not complete and covered <= omega[-1]:
        check.warn(
            f"the gain crosses 1 beyond {omega[-1]:.4g} rad/s, where the frequencies end "
            f"after {_TURNS[1]} turns of the delay, so ct.margin and ct.nyquist_plot will "
            "miss that; use .margins(), or give frequency_response your own omega"
        )
    return omega.copy()


@lru_cache(maxsize=8)  # a plot, its margins and its data all ask
def _default_grid(formula: Formula) -> tuple[Array, bool]:
    gains, poles, lag, highest = formula.at, formula.landmarks, formula.lag, formula.highest

    def values(omega: Array) -> Any:
        return gains(1j * omega).reshape(len(omega), -1)

    def rough(omega: Array, values: Any) -> Any:
        sizes = np.maximum(abs(values[1:]), abs(values[:-1]))
        return (abs(np.diff(values, axis=0)) > _STEP * sizes + noise).any(axis=1)

    low, high, complete = _band(values, poles, lag, highest)
    omega = log_grid(low, high, 60, poles, 10 * ON_AXIS)
    if lag:  # from where the delay turns faster than the logarithm steps
        step = _STEP / lag / np.cbrt(2)  # not round: ct.margin finds a hit twice
        even = np.arange(25 * step, high - step / 2, step)
        omega = omega[np.r_[np.diff(omega) < step, True] | (omega < 25 * step)]
        omega = np.unique(np.r_[omega, even])
        omega = omega[np.r_[np.diff(omega) > ON_AXIS / 10 * omega[1:], True]]
    sizes = abs(in_chunks(values, omega))
    noise = 1e-9 * min(np.median(sizes.max(axis=1)), 1)
    omega, found = refine(omega, values, rough, 2, 100 * ON_AXIS, "give your own omega")
    return omega[np.isfinite(found).all(axis=1)], complete


def _band(
    values: Callable[[Array], Any], poles: Any, lag: float, highest: float
) -> tuple[float, float, bool]:
    """The frequencies between which the gain bends or crosses one, with room to spare.

    The flag is false if the delay turns so often that they had to end before a crossover.
    """
    rates = abs(
        poles[abs(poles) > 1e-7 * max(abs(poles).max(initial=0), 1 / lag if lag else 0)]
    )
    rates = np.r_[rates, 1 / lag] if lag else rates if rates.size else np.ones(1)
    bottom = 1e-9 * highest if highest < np.inf else 1e-8 * rates.min()
    scan = np.geomspace(bottom, min(1e8 * rates.max(), highest), 300)
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.log(abs(in_chunks(values, scan)).max(axis=1))
        bends = abs(np.diff(levels, 2)) > 0.1 * np.log(scan[1] / scan[0]) ** 2
    crossovers = scan[1:][np.diff(levels > 1e-6)]
    # Very high and very low gains are often only rounding, which bends everywhere.
    bends &= (levels[1:-1] > -25) & (levels[1:-1] < 14)
    marks = np.r_[scan[1:-1][bends], crossovers, rates[rates > bottom]]
    low, high = marks.min() / 30, min(10 * marks.max(), highest)
    if not lag:
        return low, high, True

    # Past the first turns of the delay, follow it only while the gain still matters.
    turn = 2 * np.pi / lag
    scan = log_grid(min(turn, high / 2), high, 60, poles, 10 * ON_AXIS)
    sizes = abs(in_chunks(values, scan)).max(axis=1)
    matters = scan[sizes > 0.2 * min(np.nanmax(sizes), 1)].max(initial=0)
    high = min(max(min(high, 1.2 * matters), _TURNS[0] * turn), highest)
    if high > _TURNS[1] * turn:
        high = _TURNS[1] * turn
        if np.ptp(np.sign(sizes[scan > high / 1.1] - 1)):
            return low, high, False
    return low, high, True
