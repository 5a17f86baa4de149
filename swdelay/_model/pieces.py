"""Signals as polynomial pieces, which a flow follows exactly."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import TIME_ROUNDING, polynomials
from .signals import GLANCES, is_erratic, rows, sample

_FIRST_PIECES = 1000  # a function is fitted on this many, which are then split as needed
_MOST_FITS = 200_000
_SHORTEST = 1e-8  # of the whole span, where the splitting around a kink ends
_RANDOM_PIECES = 10_000  # a history that is noise is held over this many


class _Erratic(Exception):
    """A function gave two values for one time, so it has no course to follow."""


class Pieces(NamedTuple):
    """From starts[k] on, it is the sum of terms[k, p] ((t - starts[k]) / unit)^p."""

    starts: Array
    terms: Array  # (piece, degree + 1, signal)
    unit: float = 1.0

    @staticmethod
    def held(starts: Array, values: Array) -> "Pieces":
        """Rows of values, each held from its start."""
        return Pieces(starts, values[:, None, :])

    @property
    def degree(self) -> int:
        return self.terms.shape[1] - 1

    def terms_for(self, degree: int, unit: float) -> Array:
        """The terms of a degree that is no lower, in another unit of time."""
        scaled = self.terms * ((unit / self.unit) ** np.arange(self.degree + 1))[:, None]
        return np.pad(scaled, ((0, 0), (0, degree - self.degree), (0, 0)))

    def __call__(self, times: Array) -> Array:
        k = np.maximum(np.searchsorted(self.starts, times, "right") - 1, 0)
        s, values = ((times - self.starts[k]) / self.unit)[:, None], self.terms[k, -1]
        for power in range(self.degree - 1, -1, -1):
            values = values * s + self.terms[k, power]
        return values


def follow_samples(value: Any, times: Array, values: Array, name: str) -> Pieces:
    """A signal that has these values at the times: a function followed, or else held."""
    held = Pieces.held(times[: len(values)], values)
    if not callable(value) or is_erratic(value, times, values, GLANCES):
        return held
    edges = np.linspace(times[0], times[-1], _FIRST_PIECES + 1)
    try:
        pieces = _fit(value, values.shape[1], edges, name)
        unseen = (abs(pieces(times) - values) > 1e-6 * abs(values).max(axis=0)).any(axis=1)
        if is_erratic(value, times[unseen], values[unseen]):
            return held
        if unseen[:-1].any():  # a pulse that only the time points hit
            pieces = _fit(value, values.shape[1], np.union1d(edges, times[unseen]), name)
    except _Erratic:
        return held
    except LookupError as error:
        check.warn(
            f"{name} is held between the time points, because there it raised {error!r}"
        )
        return held
    return pieces


def history_pieces(
    value: Any, width: int, delay: float, name: str, span: float | None = None
) -> Pieces:
    """A signal from -delay to 0. The columns of an array share `span`, or the delay."""
    if not callable(value):
        values = rows(value, width, None, name, "equal part of the delay")
        return Pieces.held(
            np.linspace(-(span or delay), 0, len(values), endpoint=False), values
        )
    if delay == 0:
        return Pieces.held(np.zeros(0), np.zeros((0, width)))
    times = np.linspace(-delay, 0, GLANCES, endpoint=False)
    if not is_erratic(value, times, sample(value, width, times, name, "")):
        edges = np.linspace(-delay, -1e-300, _FIRST_PIECES // 10 + 1)
        with suppress(_Erratic):
            return _fit(value, width, edges, name)
    starts = np.linspace(-delay, 0, _RANDOM_PIECES, endpoint=False)
    middles = starts + 0.5 * delay / _RANDOM_PIECES
    return Pieces.held(starts, sample(value, width, middles, name, ""))


def _fit(
    function: Any, width: int, edges: Array, name: str, tolerance: float = 1e-10
) -> Pieces:
    """Split the pieces until each fits: at a jump if there is one, and else in half.

    A value that came by chance or from memory spoils its piece's fit. So each piece that
    fails is asked for again, and must be the same.
    """

    def at(times: Array) -> Array:
        return sample(function, width, times.ravel(), name, "").reshape(*times.shape, width)

    span, low, high = edges[-1] - edges[0], edges[:-1], edges[1:]
    unit, scale, fits = span / len(low), np.full(width, 1e-300), 0
    starts, terms = [], []
    while len(low):
        length = high - low
        times = np.minimum(
            low[:, None] + length[:, None] * polynomials.NODES, high[:, None]
        )
        values = at(times)
        scale, fits = np.maximum(scale, abs(values).max(axis=(0, 1))), fits + len(low)
        series = polynomials.TO_CHEBYSHEV @ (values - values[:, :1])
        jitter = TIME_ROUNDING * np.maximum(abs(low), abs(high)) / length  # of the times
        allowed = (tolerance * scale + jitter[:, None] * np.ptp(values, axis=1))[:, None]
        errors = (abs(series[:, -2:]) / allowed).max(axis=(1, 2))
        done = (errors <= 1) | (length < _SHORTEST * span)
        if is_erratic(function, times[~done].ravel(), values[~done].reshape(-1, width)):
            raise _Erratic
        if fits + 2 * np.count_nonzero(~done) > _MOST_FITS:
            check.warn(
                f"{name} is too rough to follow: near t = {low[errors.argmax()]:.6g} it is "
                f"off by {errors.max() * tolerance:.1g} of its size; shorten the run, or "
                "give an array of values to hold"
            )
            done[:] = True
        powers = polynomials.TO_POWERS @ np.where(abs(series) > 1e-4 * allowed, series, 0)
        powers[:, 0] = values[:, 0]
        powers *= ((unit / length)[:, None] ** np.arange(polynomials.DEGREE + 1))[..., None]
        starts.append(low[done])
        terms.append(powers[done])
        left, right = _cuts(at, times[~done], values[~done], scale)
        low, high = np.r_[low[~done], right], np.r_[left, high[~done]]
        real = high - low > TIME_ROUNDING * (span + abs(low))
        low, high = low[real], high[real]
    order, joined = np.argsort(np.concatenate(starts)), np.concatenate(terms)
    degree = np.flatnonzero(joined.any(axis=(0, 2))).max(initial=0)
    ordered = np.concatenate(starts)[order]
    ordered[0] = edges[0]
    return Pieces(ordered, joined[order, : degree + 1], unit)


def _cuts(at: Any, times: Array, values: Array, scale: Array) -> tuple[Array, Array]:
    """For each piece, the two sides of its largest jump, or else its middle twice."""

    def gap(one: Array, other: Array) -> Array:
        return (abs(one - other) / scale).max(axis=-1)

    pieces = np.arange(len(times))
    k = gap(values[:, 1:], values[:, :-1]).argmax(axis=1)
    left, right = times[pieces, k], times[pieces, k + 1]
    before, after = values[pieces, k], values[pieces, k + 1]
    # Halving a smooth stretch halves its gap, and a jump's gap stays.
    for _ in range(64):
        if not len(pieces):
            break
        middle, size = (left[pieces] + right[pieces]) / 2, gap(before, after)
        there = at(middle)
        early = gap(before, there) > gap(there, after)
        right[pieces[early]], after[early] = middle[early], there[early]
        left[pieces[~early]], before[~early] = middle[~early], there[~early]
        smooth = gap(before, after) < 0.8 * size
        plain = pieces[smooth]
        left[plain] = right[plain] = (times[plain, 0] + times[plain, -1]) / 2
        pieces, before, after = pieces[~smooth], before[~smooth], after[~smooth]
    return left, right
