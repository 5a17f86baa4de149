"""A predictor, an observer and a controller on bdsim's solver: what they do at a tick."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import LoopDriver, Plan, Stopped, ops

from .._adapter import RunState
from .._common.tick import Tick
from .._common.wiring import read_vector
from .timeline import SAMPLE, OnTimeline


class TickingOnSolver(OnTimeline):
    """Runs the operations that a block states, one task at a time."""

    _state: Callable[[Plan], Tick]
    _phase: int  # of the timeline, in which it decides
    _shown: list[Array]  # its outputs

    @property
    def _ticks(self) -> Any:
        return self.clock

    def compile(self) -> None:
        super().compile()
        self.reset()

    def start(self, simstate: RunState) -> None:
        timeline, plan = self._join(simstate), Plan()
        tick = self._state(plan)
        tasks = [plan.on_request(part.operations) for part in (tick.decide, tick.advance)]
        loop = LoopDriver(plan)

        def act(t: float, k: int) -> None:
            for name, (plug, slots) in (tick.decide, tick.advance)[k].reads.items():
                value = timeline.read_plug(plug)
                fill = name == "reference" and np.size(value) == 1
                label = f"the input {name} of {self.name}"
                loop.signals[list(slots)] = (
                    value if fill else read_vector(value, len(slots), label)
                )
            loop.signals[ops.TIME[0]] = t
            try:
                loop.perform(tasks[k])
            except Stopped as stop:
                timeline.stop(self, f"At t = {t:.9g} {stop}")
            if k == 0:
                self._shown = [loop.signals[list(slots)] for slots in tick.outputs]

        for phase, k in ((self._phase, 0), (SAMPLE, 1)):
            timeline.at(0.0, phase, partial(act, k=k))
            timeline.at_ticks(self._ticks, phase, partial(act, k=k))

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        """The second output, if there is one, is a mode."""
        return [
            int(value[0]) if k == 1 else value.copy() for k, value in enumerate(self._shown)
        ]
