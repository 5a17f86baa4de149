"""mode = law(x, previous mode)"""

from typing import Any

from bdsim.block import FunctionBlock
from bdsim.crossing import CrossingMixin

from swdelay._base import Array
from swdelay._model import Law, check_law

from ._bdsim_solver.plant_motion import Tracker, excess
from ._bdsim_solver.timeline import SAMPLE, OnTimeline, check_clock
from ._wiring import read_vector


class ModeSelector(OnTimeline, CrossingMixin, FunctionBlock):
    """The ``mode`` that a switching law gives the state ``x``, shape (state,).

    With no clock it switches at located crossings. With one it remembers its mode only at
    ticks. Either way the output follows the input with no lag.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> relay = bd.MODESELECTOR(sd.Threshold(1, 0, hysteresis=0.5))
    >>> bd.connect(bd.WAVEFORM("sine"), relay.x)
    """

    nin = 1
    nout = 1
    inlabels = ("x",)
    outlabels = ("mode",)

    def __init__(self, law: Law, clock: Any = None, **blockargs: Any) -> None:
        """
        :param law: a switching law, such as a system's
        :type law: Law
        :param clock: says when to remember the mode, defaults to None
        :type clock: Clock, optional
        """
        check_law(law)
        if clock is not None:
            check_clock(clock)
        self._law, self._ticks = law, clock
        self.reset()
        super().__init__(**blockargs)

    def compile(self) -> None:
        super().compile()
        self.reset()

    def reset(self) -> None:
        self._mode: int | None = None
        self._seen: set[int] = set()
        self._running = False
        # A plant that this selector watches knows more: its slides and its brief visits.
        self._leader: Tracker | None = None

    def start(self, simstate: Any) -> None:
        timeline = self._join(simstate)
        self._running = True
        if self._ticks is not None:
            timeline.at(0.0, SAMPLE, self._remember)
            timeline.at_ticks(self._ticks, SAMPLE, self._remember)

    def validate_start(self) -> None:
        super().validate_start()
        if self._ticks is None and self._leader is None:
            self.declare_crossing(self._timeline.simstate, self._detect, 1, "leave")

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if self._leader is not None:
            return [self._leader.mode]
        if self._ticks is not None or not self._running:
            return [self._select(inputs[0])]
        if self._mode is None or self._timeline.between_steps(t):
            self._mode = self._select(inputs[0])
        return [self._mode]

    def crossing_event(self, tag: Any, t: float, *context: Any) -> None:
        """The solver restarts just beyond the crossing, and `output` switches there."""
        self._seen.add(self._mode or 0)
        self._timeline.count_crossing(self, t, self._law, self._seen)

    def _detect(self, x: Array, inputs: list[Any], at_start: bool) -> float:
        return excess(self._law, self._mode or 0, self._state(inputs[0]))

    def _remember(self, t: float) -> None:
        self._mode = self._select(self._timeline.read(self, 0))

    def _select(self, value: Any) -> int:
        return self._law._select(self._state(value), self._mode)

    def _state(self, value: Any) -> Array:
        return read_vector(value, self._law._nstates, "the input x")
