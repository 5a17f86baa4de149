"""A transport delay, as a queue of the samples that are on their way."""

from collections import deque
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._model import signals


class Transport:
    """Each sample starts a piece of the output, which is constant or a straight line.

    A piece ends only when its owner calls `release`. So the output is smooth between
    releases, and a solver that stops at them never steps over a jump.
    """

    def __init__(
        self, delay: float, dt: float, history: Any, width: int, linear: bool
    ) -> None:
        self._delay, self._linear = delay, linear
        past = signals.history(history, width, delay, dt, "history")
        times = np.maximum(np.arange(-len(past), 0) * dt, -delay)
        if not callable(history) and (past == past[0]).all():
            past, times = past[:1], times[:1]
        slopes = np.zeros_like(past)
        if linear and callable(history):
            # The history runs to its own value at 0, not to the signal's.
            last = check.vector(history(0.0), width, "history(0)", fill=True)
            slopes = (
                np.diff(np.r_[past, [last]], axis=0) / np.diff(np.r_[times, 0])[:, None]
            )
        elif linear and len(past) > 1:
            slopes[:-1] = np.diff(past, axis=0) / np.diff(times)[:, None]
            slopes[-1] = slopes[-2]
        self._pieces = deque(zip(times.tolist(), past, slopes, strict=True))
        self.history_releases: list[float] = (times[1:] + delay).tolist()

    def send(self, t: float, value: Array) -> None:
        """Take the sample of time t, which is due for release at t + delay."""
        start, previous, _ = self._pieces[-1]
        slope = np.zeros_like(value)
        if self._linear and start >= 0:
            # The newest piece keeps this slope until the next sample corrects it, which
            # matters only when the delay is shorter than a sample.
            slope = (value - previous) / (t - start)
            self._pieces[-1] = start, previous, slope
        self._pieces.append((t, value, slope))

    def release(self) -> None:
        """Move on to the next piece."""
        self._pieces.popleft()

    def __call__(self, t: float) -> Array:
        start, value, slope = self._pieces[0]
        return value + (t - self._delay - start) * slope if self._linear else value.copy()
