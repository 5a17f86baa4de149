"""A predictor on bdsim's solver: what it does at each tick."""

from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._control import new_predictor
from swdelay._engine import Stopped

from .._wiring import read_mode, read_vector
from .timeline import PREDICT, SAMPLE, OnTimeline


class PredictorOnSolver(OnTimeline):
    """The part of `Predictor` that bdsim calls."""

    def reset(self) -> None:
        """Before a run bdsim needs only the outputs' shapes, so nothing is predicted."""
        self._ahead = np.zeros(self.system.nstates) if self.x0 is None else self.x0
        self._mode_ahead = 0

    def compile(self) -> None:
        super().compile()
        self.reset()

    def start(self, simstate: Any) -> None:
        timeline, system = self._join(simstate), self.system
        self._engine = new_predictor(system, self.T, self.method)
        self._engine.push(self._commands_in_transit())
        for phase, action in ((PREDICT, self._update), (SAMPLE, self._record)):
            timeline.at(0.0, phase, action)
            timeline.at_ticks(self.clock, phase, action)

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        return [self._ahead.copy(), self._mode_ahead]

    def _predict(self, x: Array, mode: int | None) -> None:
        self._mode_ahead = self._engine.predict(x, self.system._law._select(x, mode))
        self._ahead = self._engine.flow.x.copy()

    def _update(self, t: float) -> None:
        read, system = self._timeline.read, self.system
        if t == 0 and self.x0 is not None:
            x = self.x0
        else:
            x = read_vector(read(self, 0), system.nstates, f"the input x of {self.name}")
        try:
            self._predict(x, read_mode(read(self, 1), system.nmodes) if t else None)
        except Stopped as stop:
            self._timeline.stop(self, f"At t = {t:.9g} {stop}")

    def _record(self, t: float) -> None:
        value, size = self._timeline.read(self, 2), self.system.ninputs
        u = read_vector(value, size, f"the input u of {self.name}")
        self._engine.push(np.array([u], dtype=float))
