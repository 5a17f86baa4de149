"""A delay line on bdsim's solver: when it samples, and when samples come out."""

from math import prod
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._model import signals

from .._adapter import RunState
from .._common.wiring import Anticipating
from .sample_queue import Transport
from .timeline import BEFORE, RELEASE, SAMPLE, OnTimeline


class LineOnSolver(Anticipating, OnTimeline):
    """The part of `DelayLine` that bdsim calls."""

    def start(self, simstate: RunState) -> None:
        timeline = self._join(simstate)
        if self._needs_engine:
            raise ValueError(
                f"{self.name} has no clock, so it needs the exact engine; run it from "
                "swdelay.blocks.BDSim with no solver named, or give it a clock"
            )
        if not self.feedthrough:
            self._load()
            for time in self._transport.history_times:
                self._release(time, self.delay)
            timeline.at(0.0, SAMPLE, self._sample)
            timeline.at_ticks(self.clock, SAMPLE, self._sample)
            if self.interpolation == "linear":
                timeline.at_ticks(self.clock, BEFORE, self._look_back)
                timeline.at_ticks(self.clock, RELEASE, self._end_chord)

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if self.feedthrough:
            return [inputs[0]]
        if self._shape is None:
            self._load()
        return [self._transport(t).reshape(self._shape or 1)]

    def _load(self) -> None:
        """Fill the line with its history, in the shape of the signal that will come."""
        if self._shape is None:
            oldest = self.history(-self.delay) if callable(self.history) else self.history
            # A loop that leads back here asks for an output, so first fill it by a guess.
            self._fill(np.shape(oldest)[:1])
            guess, self._shape = self._shape or (), None
            self._coming_shape(guess)
        self._fill(self._shape or ())

    def _fill(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        history, dt = self.history, self.T or self.delay
        if self.clock is None and not callable(history):  # only its first value is shown
            history = signals.rows(
                history, prod(shape), None, "history", "part of the delay"
            )[0]
        self._transport = Transport(
            self.delay, dt, history, prod(shape), self.interpolation == "linear"
        )

    def _look_back(self, t: float) -> None:
        self._just_before = self._read()

    def _end_chord(self, t: float) -> None:
        self._transport.end_chord(t, self._just_before)

    def _sample(self, t: float) -> None:
        self._transport.send(t, self._read())
        jitter = float(self._timeline.read(self, 1)) if self.variable else 0.0
        self._check_jitter(t, jitter)
        self._release(t, self.delay + jitter)

    def _read(self) -> Array:
        value = self._timeline.read(self, 0)
        if not isinstance(value, float):
            value = check.array(value, f"the input of {self.name}")
        self._check_shape(value)
        return np.ravel(value)

    def _release(self, sent: float, delay: float) -> None:
        if delay < np.inf:
            self._timeline.at(
                sent + delay, RELEASE, lambda t: self._transport.release(sent)
            )
