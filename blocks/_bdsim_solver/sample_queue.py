"""A transport delay, as a queue of the samples that are on their way."""

from collections import deque
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._model import TIME_ROUNDING, signals


class Transport:
    """Each sample starts a piece of the output, which is constant or a straight line.

    A piece ends only when its owner calls `release`. So the output is smooth between
    releases, and a solver that stops at them never steps over a jump.
    """

    def __init__(
        self, delay: float, dt: float, history: Any, width: int, linear: bool
    ) -> None:
        self.delay, self._linear = delay, linear
        past = signals.history(history, width, delay, dt, "history")
        times = np.maximum(np.arange(-len(past), 0) * dt, -delay)
        if not callable(history) and (past == past[0]).all():
            past, times = past[:1], times[:1]
        slopes = np.zeros_like(past)
        if linear and callable(history):
            # Each chord runs from just after one instant to just before the next.
            ends, slack = np.r_[times[1:], 0], TIME_ROUNDING * delay
            past, last = (
                signals.sample(history, width, at, "history", "sample")
                for at in (times + slack, ends - slack)
            )
            slopes = (last - past) / (ends - times)[:, None]
        elif linear and len(past) > 1:
            slopes[:-1] = np.diff(past, axis=0) / np.diff(times)[:, None]
            slopes[-1] = slopes[-2]
        self._pieces = deque(zip(times.tolist(), past, slopes, strict=True))
        self._slope = np.zeros(width)
        self.history_releases: list[float] = (times[1:] + delay).tolist()

    def end_chord(self, t: float, value: Array) -> None:
        """Aim the newest piece at the value from just before time t."""
        start, first, _ = self._pieces[-1]
        self._slope = (value - first) / (t - start)
        self._pieces[-1] = start, first, self._slope

    def send(self, t: float, value: Array) -> None:
        """Take the value from just after time t, which is due for release at t + delay."""
        # The last chord's slope shows only if the delay is shorter than a sample.
        self._pieces.append((t, value, self._slope))

    def release(self) -> None:
        """Move on to the next piece."""
        self._pieces.popleft()

    def __call__(self, t: float) -> Array:
        start, value, slope = self._pieces[0]
        return value + (t - self.delay - start) * slope if self._linear else value.copy()
