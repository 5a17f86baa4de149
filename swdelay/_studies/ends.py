"""The ends of a range of delays: which delays to try, and the search among them."""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._control import LinearLoop

_PHASES = 4  # fractions of a sample at which the crossovers are found
_PRECISION = 1e-7  # of an exact end, relative


class End(NamedTuple):
    """Where a search stopped."""

    last: float  # the last delay that settles
    failure: float | None = None  # the first one tried beyond it that does not


Ends = tuple[End, End] | None  # None if the loop settles at no starting delay


def last_settling(
    settles: Callable[[float], bool],
    good: float,
    delays: Iterable[float],
    precision: float,
    scale: float,
) -> End:
    """Walk on from a delay that settles, and bisect at the first failure.

    The precision is relative to the end, or to `scale` if the end is near zero.
    """
    for delay in delays:
        if not settles(delay):
            bad = delay
            while abs(bad - good) > precision * max(good, scale):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if settles(middle) else (good, middle)
            return End(good, delay)
        good = delay
    return End(good)


class Crossings:
    """The delays at which a linear loop's poles may cross the unit circle.

    Whole samples of delay turn the loop gain and keep its size. So a pole can cross only
    at a crossover, when the delay has turned the gain there to -1. A fraction of a sample
    also changes the size a little, so several fractions are tried.
    """

    def __init__(self, loop: LinearLoop) -> None:
        self._loop = loop
        fractions = loop.dt * np.arange(1, _PHASES + 1) / _PHASES
        found = [loop.crossovers(fraction) for fraction in fractions]
        self.frequencies = np.concatenate([angles for angles, _ in found]) / loop.dt
        self._fractions = np.repeat(fractions, [len(angles) for angles, _ in found])
        margins = np.angle(-np.concatenate([gains for _, gains in found]))
        self._first = self._fractions + margins / self.frequencies

    def ends(self, start: float, is_stable: Callable[[float], bool]) -> tuple[End, End]:
        """Of the stable range round a stable delay. The upper one may be infinite."""
        loop, delays = self._loop, self._worth_trying(start)
        lower = [*delays[(delays > 0) & (delays < start)][::-1].tolist(), 0.0]
        upper = delays[delays > start].tolist()
        lowest, highest = (
            last_settling(is_stable, start, side, _PRECISION, loop.dt)
            for side in (lower, upper)
        )
        endless = highest.failure is None and not self.frequencies.size
        return lowest, End(inf) if endless else highest

    def _worth_trying(self, start: float) -> Array:
        """The crossings nearest to a delay, and a delay between each two of them."""
        dt, periods = self._loop.dt, 2 * np.pi / self.frequencies
        turns = np.round((start - self._first) / periods) + np.arange(-3, 4)[:, None]
        crossings = self._first + turns * periods
        # With few samples in a period, each crossing holds only near its own fraction.
        samples = np.ceil((crossings - self._fractions) / dt)
        nearby = [(samples - k) * dt + self._fractions for k in (0, 1)]
        delays = np.unique([crossings, *nearby])
        # A real pole that leaves through -1 has no crossover. It recurs every two samples.
        close = start + dt * np.arange(-16, 17) / 8
        far = delays[-1] * 2.0 ** np.arange(1, 5) if delays.size else []
        return np.unique(np.r_[delays, (delays[1:] + delays[:-1]) / 2, close, far])
