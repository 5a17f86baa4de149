"""A mode selector on bdsim's solver: its memory, and its crossings."""

from typing import Any

from bdsim.crossing import CrossingMixin

from swdelay._base import Array
from swdelay._model import law_parts

from .._adapter import RunState
from .._common.wiring import read_vector
from .plant_motion import Tracker, excess
from .timeline import SAMPLE, OnTimeline


class SelectorOnSolver(OnTimeline, CrossingMixin):
    """The part of `ModeSelector` that bdsim calls."""

    def compile(self) -> None:
        super().compile()
        self.reset()

    def reset(self) -> None:
        self._mode: int | None = None
        self._seen: set[int] = set()
        # A plant that this selector watches knows more: its slides and its brief visits.
        self._leader: Tracker | None = None

    def start(self, simstate: RunState) -> None:
        timeline = self._join(simstate)
        if self.clock is not None:
            timeline.at(0.0, SAMPLE, self._remember)
            timeline.at_ticks(self.clock, SAMPLE, self._remember)

    def validate_start(self) -> None:
        super().validate_start()
        if self.clock is None and self._leader is None:
            self.declare_crossing(self._timeline.simstate, self._detect, 1, "leave")

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if not self._in_run():
            return [self._probed(law_parts(self.law).select(self._state(inputs[0]), None))]
        if self._leader is not None:
            return [self._leader.mode]
        if self.clock is not None:
            return [self._select(inputs[0])]
        if self._mode is None or self._timeline.between_steps(t):
            self._mode = self._select(inputs[0])
        return [self._mode]

    def crossing_event(self, tag: Any, t: float, *context: Any) -> None:
        """The solver restarts just beyond the crossing, and `output` switches there."""
        self._seen.add(self._mode or 0)
        self._timeline.count_crossing(self, t, self.law, self._seen)

    def _detect(self, x: Array, inputs: list[Any], at_start: bool) -> float:
        return excess(self.law, self._mode or 0, self._state(inputs[0]))

    def _remember(self, t: float) -> None:
        self._mode = self._select(self._timeline.read(self, 0))

    def _select(self, value: Any) -> int:
        return law_parts(self.law).select(self._state(value), self._mode)

    def _state(self, value: Any) -> Array:
        return read_vector(value, law_parts(self.law).nstates, "the input x")
