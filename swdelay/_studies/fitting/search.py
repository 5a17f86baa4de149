"""Find the lags and the dead time that fit a log best.

The error has a local minimum wherever the input resembles a shifted copy of itself. So
we first try every dead time on a grid, by cross-correlation, for a range of lags. SciPy
then refines the best few. The level and the gain enter linearly, and need no search.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from ..._base import Array
from .lags import unit_response
from .log import Log

_FASTEST, _SLOWEST = 0.01, 100  # lags, in spacings of the readings and in spans of the log
_GRID_SIZES = 2**10, 2**17  # the fewest and the most dead times in the scan
_STARTS = 4  # of each kind: the best, and the earliest that are nearly as good
_TRIAL_READINGS = 3000  # enough to refine a start, before all the readings judge it


@dataclass(frozen=True)
class Estimate:
    """A model, and how it differs from the readings."""

    level: float
    gain: float
    lags: Array  # slowest first
    delay: float
    integrator: bool
    residuals: Array

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def white_variance(self) -> float:
        """Of the part of the residuals that changes from one reading to the next."""
        return float(np.mean(np.diff(self.residuals) ** 2) / 2)

    @property
    def effective_variance(self) -> float:
        """Of the white noise that would disturb an average as much as the residuals do.

        It sums their autocovariance, for as long as that is positive.
        """
        count = len(self.residuals)
        size = fft.next_fast_len(2 * count)
        covariance = fft.irfft(abs(fft.rfft(self.residuals, size)) ** 2, size)[:count]
        reach = np.argmax(np.r_[covariance[1:], 0] <= 0)
        total = covariance[0] + 2 * covariance[1 : reach + 1].sum()
        return float(total / (count - len(self.lags) - 3))

    def outputs(self, log: Log, times: Array) -> Array:
        shape = unit_response(log, list(self.lags), self.integrator, times - self.delay)
        return self.level + self.gain * shape


def best_estimate(log: Log, order: int, integrator: bool) -> Estimate:
    """The least-squares model, over all dead times that the log could show."""
    thinned = _thin(log)

    def trial(lags: Array, delay: float) -> Estimate:
        found = _refine(thinned, lags, delay, integrator)
        return _project(log, found.lags, found.delay, integrator)

    trials = [trial(*start) for start in _scan(log, order, integrator)]
    best = min(trials, key=lambda each: each.squares)
    # The error has a corner wherever a move's effect begins at a reading, so look beyond
    # the nearest ones. A second lag can also stand in for a part of the dead time.
    nearby = [(best.lags, best.delay + k * log.spacing) for k in (-1, -0.5, 0.5, 1)]
    if order == 2:
        part = max(min(best.lags[0], best.delay) / 2, log.spacing)
        nearby.append((np.array([best.lags[0], part]), best.delay + best.lags[1] - part))
    best = min([best, *(trial(*start) for start in nearby)], key=lambda each: each.squares)
    best = _refine(log, best.lags, best.delay, integrator)

    # Readings from before the input moves hold noise, but none of the model's error.
    # Where that error dominates, their mean is a surer level than the fitted one.
    at_rest = log.readings[log.times <= log.move_times[0]]
    if len(at_rest) * standard_errors(log, best)[0] ** 2 > 2 * best.white_variance:
        return _refine(log, best.lags, best.delay, integrator, float(at_rest.mean()))
    return best


def standard_errors(log: Log, estimate: Estimate) -> Array:
    """Of the level, the gain, each lag and the dead time, from the model's slopes."""

    def shape(values: Array) -> Array:
        times = log.times - values[-1]
        return unit_response(log, list(values[:-1]), estimate.integrator, times)

    values = np.r_[estimate.lags, estimate.delay]
    steps = 1e-4 * np.r_[estimate.lags, log.spacing]
    columns = [np.ones(len(log.times)), shape(values)]
    for step, change in zip(steps, np.diag(steps), strict=True):
        slope = (shape(values + change) - shape(values - change)) / (2 * step)
        columns.append(estimate.gain * slope)
    sizes = np.linalg.norm(columns, axis=1)
    scaled = np.transpose(columns) / np.where(sizes > 0, sizes, 1)
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    spreads = np.linalg.norm(directions.T / np.maximum(singular, 1e-12), axis=1)
    spreads *= np.sqrt(estimate.effective_variance)
    return np.divide(spreads, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)


def _thin(log: Log) -> Log:
    """Fewer readings, scattered so that they fall in step with no periodic input."""
    count = len(log.times)
    if count <= _TRIAL_READINGS:
        return log
    scattered = np.random.default_rng(0).choice(count, _TRIAL_READINGS, replace=False)
    # A quick response fills only a few rows of a long log, just after a move.
    after = np.geomspace(1, count, _TRIAL_READINGS // 4).astype(int)
    after += np.searchsorted(log.times, log.move_times[0])
    kept = np.unique(np.r_[0, scattered, after[after < count], count - 1])
    return replace(log, times=log.times[kept], readings=log.readings[kept])


def _project(
    log: Log, lags: Array, delay: float, integrator: bool, level: float | None = None
) -> Estimate:
    """The best gain for those lags and that dead time, and the best level unless given."""
    shape = unit_response(log, list(lags), integrator, log.times - delay)
    if level is None:
        mean_shape, mean_reading = shape.mean(), log.readings.mean()
    else:
        mean_shape, mean_reading = 0.0, level
    shape, readings = shape - mean_shape, log.readings - mean_reading
    gain = float(shape @ readings / (shape @ shape)) if shape @ shape else 0.0
    level = float(mean_reading - gain * mean_shape)
    slowest_first = np.sort(lags)[::-1]
    return Estimate(level, gain, slowest_first, delay, integrator, readings - gain * shape)


def _refine(
    log: Log, lags: Array, delay: float, integrator: bool, level: float | None = None
) -> Estimate:
    """The nearest minimum. The unknowns are scaled so that the log's units drop out."""
    unit, height = log.span / 100, np.ptp(log.readings)

    def estimate(x: Array) -> Estimate:
        lags, delay = unit * np.exp(x[:-1]), float(unit * (x[-1] - 1))
        return _project(log, lags, delay, integrator, level)

    def unknowns(lags: Array, delay: float) -> Array:
        # SciPy's first step is as long as the start, so keep that away from zero.
        return np.r_[np.log(lags / unit), 1 + delay / unit]

    lowest = unknowns(np.full(len(lags), _FASTEST * log.spacing), 0)
    highest = unknowns(np.full(len(lags), _SLOWEST * max(log.span, log.spacing)), log.span)
    found = least_squares(
        lambda x: estimate(x).residuals / height,
        np.clip(unknowns(lags, delay), lowest, highest),
        bounds=(lowest, highest),
        gtol=1e-14,
        max_nfev=60,
    )
    return estimate(np.where(found.active_mask < 0, lowest, found.x))


def _scan(log: Log, order: int, integrator: bool) -> list[tuple[Array, float]]:
    """Lags and dead times from which to start."""
    count = int(np.clip(2 * log.span / log.spacing, *_GRID_SIZES))
    step, size = log.span / count, fft.next_fast_len(2 * count + 2, real=True)
    grid = log.move_times[0] + step * np.arange(count + 1)
    # Each reading goes to its nearest point. Those at rest go to the first.
    nearest = np.rint(np.maximum(log.times - grid[0], 0) / step).astype(int)
    counts = fft.rfft(np.bincount(nearest), size)
    sums = fft.rfft(np.bincount(nearest, log.readings - log.readings.mean()), size)

    def explained(lags: Array) -> Array:
        """For each dead time, the sum of squares that the best gain accounts for."""
        shape = unit_response(log, list(lags), integrator, grid)
        plain, squared = fft.rfft([shape, shape**2], size).conj()
        products = [sums * plain, counts * plain, counts * squared]
        cross, total, squares = fft.irfft(products, size)[:, :count]
        variation = squares - total**2 / len(log.times)
        seen = variation > 1e-10 * squares.max()  # and not the transform's rounding
        return np.divide(cross**2, variation, out=np.zeros(count), where=seen)

    quickest, slowest = min(log.spacing, log.span) / 2, 3 * log.span
    ladder = np.geomspace(quickest, slowest, 2 + int(1.5 * np.log(slowest / quickest)))
    ratios = [[1]] if order == 1 else [[1, 0.7], [1, 0.1]]
    candidates = [lag * np.array(ratio) for lag in ladder for ratio in ratios]
    scores = np.array([explained(lags) for lags in candidates])

    profile = scores.max(axis=0)
    padded = np.r_[-1, profile, -1]
    peaks = np.flatnonzero((profile > padded[:-2]) & (profile >= padded[2:]))
    peaks = peaks[profile[peaks] >= profile.max() / 2]
    best = peaks[np.argsort(-profile[peaks])[:_STARTS]]
    # Under a periodic input, the true dead time is the first of many that look alike.
    earliest = peaks[profile[peaks] >= 0.9 * profile.max()][:_STARTS]
    return [
        (candidates[scores[:, k].argmax()], k * step) for k in np.union1d(best, earliest)
    ]
