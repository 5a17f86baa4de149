"""y(t) = u(t - delay)"""

from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import checks as check
from swdelay._model import split_delay

from ._bdsim_solver.sample_queue import Transport
from ._bdsim_solver.timeline import RELEASE, SAMPLE, OnTimeline, check_clock
from ._wiring import pull


class DelayLine(OnTimeline, SampledBlock):
    """A transport delay of any length, for a scalar or an array.

    The input ``signal`` is sampled at time 0 and at every tick, and each sample comes out
    of ``delayed`` exactly `delay` later. With no delay, the block is a wire.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> line = bd.DELAYLINE(bd.clock(0.1), 0.55, interpolation="linear")
    >>> bd.connect(bd.TIME(), line.signal)
    """

    nin = 1
    nout = 1
    inlabels = ("signal",)
    outlabels = ("delayed",)

    def __init__(
        self,
        clock: Any,
        delay: float,
        history: Any = 0,
        interpolation: str = "hold",
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to sample
        :type clock: Clock
        :param delay: the delay, which need not be a multiple of the clock's period
        :type delay: float
        :param history: the input before time 0: a constant, a (signal, sample) array with
            the oldest sample first, or a function of time, defaults to 0
        :type history: array_like or callable, optional
        :param interpolation: "hold" is exact for a held signal, and "linear" is
            second-order accurate for a smooth one, defaults to "hold"
        :type interpolation: str, optional
        """
        self._delay = check.number(delay, "delay")
        split_delay(self._delay, check_clock(clock))  # refuses a line beyond the limit
        check.choice(interpolation, ("hold", "linear"), "interpolation")
        self._history = history if callable(history) else check.array(history, "history")
        self._linear = interpolation == "linear"
        self._shape: tuple[int, ...] | None = None
        super().__init__(clock, ndstates=1, feedthrough=self._delay == 0, **blockargs)
        clock.blocklist.remove(self)  # the timeline keeps its time

    def compile(self) -> None:
        super().compile()
        self._shape = None

    def start(self, simstate: Any) -> None:
        timeline = self._join(simstate)
        if self._delay > 0:
            self._load()
            for time in self._transport.history_releases:
                timeline.at(time, RELEASE, self._release)
            timeline.at(0.0, SAMPLE, self._sample)
            timeline.at_ticks(self._clock, SAMPLE, self._sample)

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if self._delay == 0:
            return [inputs[0]]
        if self._shape is None:
            self._load()
        return [self._transport(t).reshape(self._shape or 1)]

    def _load(self) -> None:
        """Fill the line with its history, in the shape of the signal that will come."""
        if self._shape is None:
            # bdsim wants an output before it computes the input. A loop that leads back
            # here gets the shape that the history suggests, and may fail on it.
            oldest = (
                self._history(-self._delay) if callable(self._history) else self._history
            )
            self._fill(np.shape(oldest)[:1])
            shape = self._shape or ()
            with suppress(Exception):
                shape = np.shape(pull(self, 0, 0.0, _initial_state))
            self._shape = shape
        self._fill(self._shape)

    def _fill(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._transport = Transport(
            self._delay, self.T, self._history, prod(shape), self._linear
        )

    def _sample(self, t: float) -> None:
        value = self._timeline.read(self, 0)
        if not isinstance(value, float):
            value = check.array(value, f"the input of {self.name}")
        if np.size(value) != prod(self._shape or ()):
            raise ValueError(
                f"{self.name}: history must have the input's shape {np.shape(value)}, got "
                f"{self._shape}; in a loop, give history=np.zeros({np.size(value)})"
            )
        self._transport.send(t, np.ravel(value))
        self._timeline.at(t + self._delay, RELEASE, self._release)

    def _release(self, t: float) -> None:
        self._transport.release()


def _initial_state(block: Any) -> Any:
    return block.getstate0() if block.hasstate else None
