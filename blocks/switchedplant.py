"""dX/dt = A[mode] X + B[mode] u + offsets[mode],  Y = C[mode] X + D[mode] u"""

from math import inf
from typing import Any

from bdsim.block import ContinuousBlock
from bdsim.crossing import CrossingMixin
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._engine import LARGEST, NONE, Halt, Stopped
from swdelay._model import SwitchedSystem, check_system

from ._bdsim_solver.plant_motion import Tracker, mode_field
from ._bdsim_solver.timeline import OnTimeline
from ._wiring import connected, read_mode, read_vector, readers
from .delayline import DelayLine
from .modeselector import ModeSelector

_MOMENT = 5e-10  # half of the time that bdsim skips after a crossing


class SwitchedPlant(OnTimeline, CrossingMixin, ContinuousBlock):
    """A switched system without its delay, for which there is `DelayLine`.

    The input ``u`` has shape (input,). The plant follows its own law and puts out the
    state ``x``, the ``mode`` and the output ``y``; or it takes ``mode`` as a second input
    and puts out only ``x``.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> plant = bd.SWITCHEDPLANT(sd.reference_example(delay=0)[0], x0=[2, -1])
    >>> bd.connect(bd.STEP(), plant.u)
    """

    nin = 1
    nout = 3

    _excess_at_start: float  # of the solver's present interval
    _last_step: tuple[float, Array, Array]  # its time, state and input

    def __init__(
        self,
        system: SwitchedSystem,
        x0: ArrayLike = 0,
        external_mode: bool = False,
        **blockargs: Any,
    ) -> None:
        """
        :param system: the modes and the law
        :type system: SwitchedSystem
        :param x0: the initial state, defaults to 0
        :type x0: array_like(n), optional
        :param external_mode: take the mode from an input, defaults to False
        :type external_mode: bool, optional
        """
        check_system(system)
        check.choice(external_mode, (False, True), "external_mode")
        x0 = check.vector(x0, system.nstates, "x0", fill=True)
        self._system, self._external = system, external_mode
        self._tracker: Tracker | None = None
        self._wiring_unchecked = False
        if external_mode:
            ports = {"nin": 2, "nout": 1, "inames": ("u", "mode"), "onames": ("x",)}
        else:
            system._law._select(x0, None)  # refuses a start in a gap
            ports = {"inames": ("u",), "onames": ("x", "mode", "y")}
        super().__init__(
            x0=x0,
            feedthrough=bool(system._D.any()) and not external_mode,
            **(ports | {"snames": system._labels["states"]} | blockargs),
        )

    def compile(self) -> None:
        super().compile()
        self._tracker, self._wiring_unchecked = None, True

    def start(self, simstate: Any) -> None:
        self._join(simstate)
        system = self._system_to_track()
        self._tracker = system and Tracker(system, self.x0, simstate.T)
        for selector in self._selectors() if system else ():
            if selector._law is system.law:
                selector._leader = self._tracker
        self._interval, self._seen = -inf, set[int]()
        self.declare_crossing(simstate, self._detect, 1, "leave")

    def output(self, t: float, inputs: list[Any], x: Array) -> list[Any]:
        if self._wiring_unchecked:
            self._check_wiring()
        if self._tracker is not None:
            x = self._tracker.settled(x)
        if self._external:
            return [x]
        system = self._system
        mode = self._tracker.mode if self._tracker else system._law._select(x, None)
        y = system._C[mode] @ x
        return [x, mode, y + system._D[mode] @ self._u(inputs) if self.feedthrough else y]

    def deriv(self, t: float, inputs: list[Any], x: Array) -> Array:
        system, u = self._system, self._u(inputs)
        if self._tracker is None:
            mode = read_mode(inputs[1], system.nmodes) if self._external else 0
            return mode_field(system, mode, x, u)
        if t != self._interval and self._timeline.between_steps(t):
            self._begin_interval(self._tracker, t, x, u)
        return self._tracker.field(x, u)

    def crossing_event(
        self, tag: Any, t: float, y: Any, states: Any, simstate: Any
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
        tracker, t = self._tracker, self._timeline.simstate.t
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

    def _u(self, inputs: list[Any]) -> Array:
        return read_vector(inputs[0], self._system.ninputs, "the input u")

    def _selectors(self) -> list[ModeSelector]:
        """The selectors that watch this plant's state with no clock."""
        return [b for b in readers(self, 0) if type(b) is ModeSelector and b._ticks is None]

    def _system_to_track(self) -> Any:
        """The system with the law that picks its mode, or None if that is not known."""
        if not self._external:
            return self._system if self._system.nmodes > 1 else None
        source = self.sources[1]
        if source in self._selectors() and source._law.nmodes == self._system.nmodes:
            return self._system.replace(law=source._law)
        return None

    def _check_wiring(self) -> None:
        self._wiring_unchecked = False
        delay = self._system.delay
        if delay > 0 and not any(isinstance(b, DelayLine) for b in connected(self)):
            check.warn(
                f"{self.name}: the system has a delay of {delay:g}, but this block does "
                "not delay its input and no delay line is wired to it; put a "
                "DELAYLINE(clock, system.delay) before it, or use system.replace(delay=0)"
            )
