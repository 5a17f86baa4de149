"""Frequency responses with exact delays, on a grid that python-control's tools can trust.

Those tools see only the points. `ct.margin` joins them by a spline, `ct.bode_plot` unwraps
the phase from each to the next, and `ct.nyquist_plot` counts turns along them. So the
grid reaches past every crossover, and follows each resonance and each turn of a delay.
"""

from collections.abc import Callable
from functools import cached_property, partial
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import matrix_balance, schur

from .._base import Array
from .._base import checks as check
from .python_control import asked_for_margins, asking_function

Gains = Callable[[Any], Any]  # from (point,) values of s to (point, output, input) gains

_STEP = 0.15  # the most that the log of a gain may move between points, phase included
_TURNS = 10, 500  # of the delay's phase: the grid follows at least and at most this many
_ON_AXIS = 1e-7  # a pole this near the axis, for its size, lies on it
_ARC = 12  # points that a Nyquist contour spends on each quarter circle
_ACROSS = np.array([-2, -1, 2, 4]) / 100  # of a gap; lopsided, so that no two gains tie
_NYQUIST = "nyquist_plot", "nyquist_response"
_CHUNK = 2048  # points at a time, to bound the memory


class Resolvent:
    """C (x I - A)^-1 B at many x, in Schur's form: no cubic work for each point."""

    def __init__(self, A: Array, C: Array) -> None:
        A, (scales, _) = matrix_balance(A, permute=False, separate=True)
        self._T, basis = schur(A, output="complex")
        self._into, self._out = basis.conj().T / scales, (C * scales) @ basis
        self.poles = np.diag(self._T)

    def __call__(self, x: Any, B: Any) -> Any:
        """B is (state, input), or has one such for each point."""
        B = np.broadcast_to(B, (len(x), *B.shape[-2:]))
        X = np.tensordot(self._into, B, (1, 1))
        flat = X.reshape(len(X), len(x) * B.shape[2])
        for k in reversed(range(len(X))):
            flat[k] += self._T[k, k + 1 :] @ flat[k + 1 :]
            X[k] /= (x - self.poles[k])[:, None]
        return np.tensordot(self._out, X, 1).swapaxes(0, 1)


def in_chunks(function: Callable[[Any], Any], points: Any) -> Any:
    """A function of an array of points, taken a few at a time."""
    starts = range(0, max(len(points), 1), _CHUNK)
    with np.errstate(divide="ignore", invalid="ignore"):  # at a pole
        return np.concatenate([function(points[k : k + _CHUNK]) for k in starts])


def refine(
    points: Array,
    function: Callable[[Array], Any],
    rough: Callable[[Array, Any], Any],
    parts: int,
    finest: float,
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
        check.at_most(count, 4 * 10**6, "frequencies needed", "use a longer dt")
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


class ExactResponse(ct.FrequencyResponseData):
    """Frequency data that knows its formula, so it is exact between its points too.

    `poles` are in the s plane, `lag` is the longest delay, and `highest` is where a
    sampled loop's response begins to repeat.
    """

    _borrowed_grid = False  # a product keeps its factor's, so that the two can be combined

    def __init__(
        self,
        gains: Gains,
        omega: Array | None,
        poles: Any,
        lag: float,
        highest: float = np.inf,
        **names: Any,
    ) -> None:
        self._gains, self._undamped = gains, None
        self._poles, self._lag, self._highest = poles, lag, highest
        if omega is None:
            omega = _default_grid(gains, poles, lag, highest)
            on_axis = (abs(poles.real) < _ON_AXIS * poles.imag) & (poles.imag > omega[0])
            self._undamped = poles.imag[on_axis & (poles.imag < omega[-1])]
        super().__init__(self._at(1j * omega), omega, dt=0, return_magphase=True, **names)

    def __getattribute__(self, name: str) -> Any:
        if name in ("omega", "frdata") and asked_for_margins() and self.issiso():
            return self._for_margins[name]
        if (
            name in ("omega", "eval")
            and self._borrowed_grid
            and asking_function() in _NYQUIST
        ):
            return getattr(self._on_own_grid, name)
        return super().__getattribute__(name)

    @cached_property
    def _on_own_grid(self) -> "ExactResponse":
        return ExactResponse(self._gains, None, self._poles, self._lag, self._highest)

    @cached_property
    def _for_margins(self) -> dict[str, Any]:
        """Points round every crossover, even those that no plot's axis could hold."""
        own, highest = vars(self)["omega"], self._highest
        omega = _default_grid(self._gains, self._poles, self._lag, highest, own[-1])
        omega = np.r_[omega, own[(own > 1.000001 * omega[-1]) & (own <= highest)]]
        hair, omega = 1e-15 * omega[0], _past_the_ends(self._gains, omega, highest)
        # A hair off zero, since ct.margin finds an exact hit twice.
        return {"omega": omega, "frdata": self._at(1j * np.where(omega, omega, hair))}

    def __mul__(self, other: Any) -> Any:
        return self._kept_exact(super().__mul__(other), other)

    def __rmul__(self, other: Any) -> Any:
        return self._kept_exact(super().__rmul__(other), other)

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other) if isinstance(other, Real) else super().__truediv__(other)

    def __neg__(self) -> Any:
        return self * -1

    def _kept_exact(self, product: Any, factor: Any) -> Any:
        """A product that knows its formula too, if the factor has one."""
        factor = ct.tf(float(factor), 1) if isinstance(factor, Real) else factor
        rational = isinstance(factor, ct.TransferFunction | ct.StateSpace)
        if not (rational and factor.isctime() and factor.issiso() and self.issiso()):
            return product
        exact = ExactResponse(
            partial(_in_series, self._gains, factor),
            self.omega,
            np.r_[self._poles, factor.poles()],
            self._lag,
            self._highest,
            name=f"{self.name} in series",
        )
        exact._borrowed_grid = self._borrowed_grid or self._undamped is not None
        return exact

    def _at(self, s: Any) -> Any:
        return np.moveaxis(in_chunks(self._gains, s), 0, 2)

    def eval(self, omega: Any, squeeze: bool | None = None) -> Any:
        """The response at any frequencies."""
        s = 1j * check.array(omega, "omega").ravel()
        contour = self._undamped is not None and np.array_equal(s.imag, self.omega)
        if contour and asking_function() in _NYQUIST:
            s = self._indented()
        data = ct.FrequencyResponseData(self._at(s), s.imag, squeeze=squeeze)
        values = np.asarray(data.complex)
        return values[..., 0][()] if np.ndim(omega) == 0 and values.ndim else values

    def _indented(self) -> Any:
        """The grid, bent to the right of the origin and of each pole on the axis.

        python-control does this only for rational systems, and miscounts without it.
        """
        omega, s = self.omega, 1j * self.omega
        s[:_ARC] = omega[_ARC] * np.exp(0.5j * np.pi * np.arange(_ARC) / _ARC)
        for pole in () if self._undamped is None else self._undamped:
            near = np.flatnonzero(abs(omega - pole) < 1e3 * _ON_AXIS * pole)
            angles = np.linspace(-np.pi / 2, np.pi / 2, len(near))
            s[near] = pole * (1j + 1e3 * _ON_AXIS * np.exp(1j * angles))
        return s


def _in_series(gains: Gains, factor: Any, s: Any) -> Any:
    return gains(s) * np.reshape(factor(s, warn_infinite=False), (-1, 1, 1))


def _past_the_ends(gains: Gains, omega: Array, highest: float) -> Array:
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


def _default_grid(
    gains: Gains, poles: Any, lag: float, highest: float, covered: float = 0
) -> Array:
    """The user's own frequencies, if any, reach up to `covered`."""

    def values(omega: Array) -> Any:
        return gains(1j * omega).reshape(len(omega), -1)

    def rough(omega: Array, values: Any) -> Any:
        sizes = np.maximum(abs(values[1:]), abs(values[:-1]))
        return (abs(np.diff(values, axis=0)) > _STEP * sizes + noise).any(axis=1)

    low, high = _band(values, poles, lag, highest, covered)
    omega = log_grid(low, high, 60, poles, 10 * _ON_AXIS)
    if lag:  # from where the delay turns faster than the logarithm steps
        step = _STEP / lag / np.cbrt(2)  # not round: ct.margin finds a hit twice
        even = np.arange(25 * step, high - step / 2, step)
        omega = omega[np.r_[np.diff(omega) < step, True] | (omega < 25 * step)]
        omega = np.unique(np.r_[omega, even])
        omega = omega[np.r_[np.diff(omega) > _ON_AXIS / 10 * omega[1:], True]]
    sizes = abs(in_chunks(values, omega))
    noise = 1e-9 * min(np.median(sizes.max(axis=1)), 1)
    omega, found = refine(omega, values, rough, 2, 100 * _ON_AXIS)
    return omega[np.isfinite(found).all(axis=1)]


def _band(
    values: Callable[[Array], Any], poles: Any, lag: float, highest: float, covered: float
) -> tuple[float, float]:
    """The frequencies between which the gain bends or crosses one, with room to spare."""
    rates = abs(
        poles[abs(poles) > 1e-7 * max(abs(poles).max(initial=0), bool(lag) and 1 / lag)]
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
        return low, high

    # Past the first turns of the delay, follow it only while the gain still matters.
    turn = 2 * np.pi / lag
    scan = log_grid(min(turn, high / 2), high, 60, poles, 10 * _ON_AXIS)
    sizes = abs(in_chunks(values, scan)).max(axis=1)
    matters = scan[sizes > 0.2 * min(np.nanmax(sizes), 1)].max(initial=0)
    high = min(max(min(high, 1.2 * matters), _TURNS[0] * turn), highest)
    if high > _TURNS[1] * turn:
        high = _TURNS[1] * turn
        if covered <= high and np.ptp(np.sign(sizes[scan > high / 1.1] - 1)):
            check.warn(
                f"the gain crosses 1 beyond {high:.4g} rad/s, where the frequencies end "
                f"after {_TURNS[1]} turns of the delay, so ct.margin and ct.nyquist_plot "
                "will miss that; give frequency_response your own omega"
            )
    return low, high


def mode_response(
    matrices: tuple[Array, ...], delays: Array, omega: Array | None, **names: Any
) -> ExactResponse:
    """The response of A, B, C and D behind a delay on each input."""
    A, B, C, D = matrices
    resolvent = Resolvent(A, C)
    gains = partial(_delayed, resolvent, B, D, delays)  # unlike a closure, it pickles
    return ExactResponse(gains, omega, resolvent.poles, delays.max(), **names)


def _delayed(resolvent: Resolvent, B: Array, D: Array, delays: Array, s: Any) -> Any:
    return (resolvent(s, B) + D) * np.exp(-s[:, None, None] * delays)
