"""STOP, EVENT and WATCH, made to work on bdsim's solver."""

from typing import Any

from bdsim.blocks.sinks import Event, Stop, Watch

from .._adapter import CompiledDiagram, RunState

_BARELY = 1e-300  # solvers take an exact zero for a crossing


class Alarm:
    """Tells a STOP or an EVENT when its signal becomes positive, or ceases to be.

    bdsim compares signs only within one call of the solver. So it misses a signal that
    jumps at a tick or a switch, and takes one that rests at zero for a crossing. An alarm
    remembers the side that it is on.
    """

    terminal, direction, tag = True, 1.0, "side"

    def __init__(self, signal: Any, block: Stop | Event, simstate: RunState) -> None:
        self._signal, self._block, self._simstate = signal, block, simstate
        self.name = block.name
        self._positive = False if isinstance(block, Stop) else None

    def __call__(self, t: float, y: Any) -> float:
        """Negative while the signal stays on its side."""
        value = self._signal(t, y)
        if self._positive is None:
            self._positive = value > 0
        size = abs(value) or 1.0
        if (value > 0) == self._positive:
            return -size
        # After a jump, this puts the crossing at the start of the solver's interval.
        return -_BARELY if self._simstate.at_event_interval_start(t) else size

    def crossing_event(self, tag: Any, *context: Any) -> None:
        self._positive = not self._positive
        if self._positive == (self._signal.direction > 0):
            self._block.event_handler(*context)


def mend_sinks(diagram: CompiledDiagram, simstate: RunState) -> None:
    """Correct what the sinks have declared on starting."""
    detectors = simstate.crossing_detectors
    for k, (signal, block) in enumerate(detectors):
        if isinstance(block, Stop | Event):
            alarm = Alarm(signal, block, simstate)
            detectors[k] = alarm, alarm
    # A WATCH lists the blocks that feed it, where their ports are needed.
    plugs = [p for b in diagram.blocklist if isinstance(b, Watch) for p in b.inports]
    if plugs:
        simstate.watchlist[-len(plugs) :] = plugs
        simstate.watchnamelist[-len(plugs) :] = [str(p.block[p.port]) for p in plugs]
