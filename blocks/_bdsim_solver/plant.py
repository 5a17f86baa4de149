"""A switched plant on bdsim's solver: its outputs, its field and its crossings."""

from math import inf
from typing import Any

import numpy as np
from bdsim.crossing import CrossingMixin

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._engine import LARGEST, NONE, Halt, Stopped
from swdelay._model import system_parts

from .._adapter import RunState, wires_from
from .._common.wiring import feeds_through, read_mode, read_vector, readers
from .plant_motion import Tracker
from .selector import SelectorOnSolver
from .timeline import OnTimeline

_MOMENT = 5e-10  # half of the time that bdsim skips after a crossing


class PlantOnSolver(OnTimeline, CrossingMixin):
    """The part of `SwitchedPlant` that bdsim calls."""

    _tracker: Tracker | None = None
    _wiring_unchecked = False  # the wires are known only at the first output
    _excess_at_start: float  # of the solver's present interval
    _last_step: tuple[float, Array, Array]  # its time, state and input

    def start(self, simstate: RunState) -> None:
        self._join(simstate)
        system = self._system_to_track()
        self._tracker = system and Tracker(system, self.x0, simstate.T)
        for selector in self._selectors() if system else ():
            if selector.law is system.law:
                selector._leader = self._tracker
        self._blind_to_slides = self._driven_by_mode() if system else None
        self._interval, self._seen = -inf, set[int]()
        self.declare_crossing(simstate, self._detect, 1, "leave")

    def output(self, t: float, inputs: list[Any], x: Array) -> list[Any]:
        if self._wiring_unchecked:
            self._check_wiring()
        tracker = self._tracker if self._in_run() else None
        if tracker is not None:
            x = tracker.settled(x)
        if self.external_mode:
            return [x]
        parts = system_parts(self.system)
        mode = tracker.mode if tracker else self._mode_at(x, inputs)
        point = x
        if self._feeds_through(2):
            # In a loop through x the block is asked once before its inputs are known.
            known = all(each is not None for each in inputs)
            u = np.nan_to_num(self._u(inputs)) if known else np.zeros(len(parts.all_inputs))
            point = np.concatenate([x, u])
        return [x, mode, parts.outputs(np.array([mode]), point[None], t)[0]]

    def deriv(self, t: float, inputs: list[Any], x: Array) -> Array:
        u = self._u(inputs)
        if self._tracker is None or not self._in_run():
            return system_parts(self.system).rates(self._mode_at(x, inputs), x, u, t)
        if t != self._interval and self._timeline.between_steps(t):
            self._begin_interval(self._tracker, t, x, u)
        return self._tracker.field(x, u)

    def crossing_event(
        self, tag: Any, t: float, y: Any, states: Any, simstate: RunState
    ) -> None:
        """Take up the next motion."""
        if abs(states[self]).max() > LARGEST / 2:
            self._timeline.stop(self, f"At t = {t:.9g} the state diverged past {LARGEST:g}")
        elif self._tracker is not None:
            self._resolve(self._tracker, t, states[self], self._u(self.inport_values))
            self._seen.add(self._tracker.mode)
            self._timeline.count_crossing(self, t, self._tracker.law, self._seen)

    def _detect(self, x: Array, inputs: list[Any], at_start: bool) -> float:
        """Rises through zero where the present motion ends."""
        if abs(x).max() > LARGEST:
            return 1.0
        tracker, t = self._tracker, self._timeline.simstate.t or 0.0
        if tracker is None:
            return -1.0
        u = self._u(inputs)
        if at_start:
            if t != self._interval:
                self._begin_interval(tracker, t, x, u)
            return self._excess_at_start
        before, x_before, u_before = self._last_step
        if t > before:
            # The solver compares only the ends of a step. If the engine sees a whole
            # visit inside it, stay positive from the middle of that visit on.
            guesses = (
                [u_before] if (u == u_before).all() else [u_before, (u_before + u) / 2]
            )
            visit = min(tracker.first_visit(x_before, held, t - before) for held in guesses)
            self._alarm, self._last_step = before + visit, (t, x.copy(), u.copy())
        return 1.0 if t >= self._alarm else tracker.excess(x, u)

    def _begin_interval(self, tracker: Tracker, t: float, x: Array, u: Array) -> None:
        self._interval, self._alarm, self._last_step = t, inf, (t, x.copy(), u.copy())
        excess = tracker.excess(x, u)
        # A jump in u may have ended a slide, or another block's crossing have hidden ours.
        if excess > 0 or t == 0:
            self._resolve(tracker, t, x, u)
        self._excess_at_start = excess if excess < 0 else -1.0

    def _resolve(self, tracker: Tracker, t: float, x: Array, u: Array) -> None:
        try:
            tracker.resolve(x, u, _MOMENT, arriving=t > 0)
        except Halt as halt:
            error = tracker.runner.explain(halt, f"At t = {t:.9g}")
            if not isinstance(error, Stopped):
                raise error from None
            tracker.partner = NONE
            self._timeline.stop(self, str(error))
        if tracker.partner != NONE and (blind := self._blind_to_slides):
            self._blind_to_slides = None
            check.warn(
                f"{self.name} slides from t = {t:.6g}, and on bdsim's solver {blind.name} "
                "then sees one of its two modes instead of their average, so the result "
                "is wrong from there; give the law hysteresis, or run on the exact engine"
            )

    def _driven_by_mode(self) -> Any:
        """A block whose continuous state depends at once on this plant's mode, if any."""
        waiting = [s[0] for s in self._selectors() if s._leader is not None]
        if not self.external_mode:
            switches = system_parts(self.system).outputs_switch
            waiting += [self[1], self[2]] if switches else [self[1]]
        seen = set()
        for plug in waiting:
            for wire in wires_from(plug):
                block = wire.end.block
                if block.blockclass == "continuous" and (block, wire.end.port) != (self, 1):
                    return block
                if block not in seen and block is not self:
                    seen.add(block)
                    waiting += filter(feeds_through, (block[k] for k in range(block.nout)))
        return None

    def _mode_at(self, x: Array, inputs: list[Any]) -> int:
        """The mode, where no memory of the motion is needed or to be had."""
        if self.external_mode:
            return read_mode(inputs[1], self.system.nmodes)
        return self._probed(system_parts(self.system).switching.select(x, None))

    def _u(self, inputs: list[Any]) -> Array:
        return read_vector(inputs[0], self.system.ninputs, "the input u")

    def _selectors(self) -> list[SelectorOnSolver]:
        """The selectors that watch this plant's state with no clock."""
        return [
            b
            for b in readers(self, 0)
            if isinstance(b, SelectorOnSolver) and b.clock is None
        ]

    def _system_to_track(self) -> Any:
        """The system with the law that picks its mode, or None if that is not known."""
        if not self.external_mode:
            return self.system if self.system.nmodes > 1 else None
        source = self.sources[1]
        if source in self._selectors() and source.law.nmodes == self.system.nmodes:
            return self.system.replace(law=source.law)
        return None
