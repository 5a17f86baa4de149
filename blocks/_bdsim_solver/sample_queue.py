"""A transport delay, as a queue of the samples that are on their way."""

from collections import deque
from typing import Any

import numpy as np

from swdelay._base import Array

from .._common.history import sampled_history


class Transport:
    """Each sample starts a piece of the output, which is constant or a straight line.

    A piece ends only when its owner calls `release`. So the output is smooth between
    releases, and a solver that stops at them never steps over a jump.
    """

    def __init__(
        self, delay: float, dt: float, history: Any, width: int, linear: bool
    ) -> None:
        self.delay, self._linear = delay, linear
        times, past, slopes = sampled_history(history, width, delay, dt, linear)
        self._pieces = deque(zip(times.tolist(), past, slopes, strict=True))
        self._slope = np.zeros(width)
        self.history_times: list[float] = times[1:].tolist()

    def end_chord(self, t: float, value: Array) -> None:
        """Aim the newest piece at the value from just before time t."""
        start, first, _ = self._pieces[-1]
        self._slope = (value - first) / (t - start)
        self._pieces[-1] = start, first, self._slope

    def send(self, t: float, value: Array) -> None:
        """Take the value from just after time t, which is due for release at t + delay."""
        # The last chord's slope shows only if the delay is shorter than a sample.
        self._pieces.append((t, value, self._slope))

    def release(self, sent: float) -> None:
        """Move on to the piece that was sent at a time, unless a newer one has come out."""
        while len(self._pieces) > 1 and self._pieces[1][0] <= sent:
            self._pieces.popleft()

    def __call__(self, t: float) -> Array:
        start, value, slope = self._pieces[0]
        return value + (t - self.delay - start) * slope if self._linear else value.copy()
