"""The Python side of a compiled flow: its set-up, its log and its failures."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array, Indices
from ..._base import checks as check
from ..arrays.flow import NONE, Flow, new_flow
from ..arrays.tables import Modes, tabulate
from ..equations.nodes import Equations
from ..flow import horizon
from ..flow.motion import prepare_motions
from ..flow.stepping import hold, hold_from_level, observe
from ..numba_internals import compiled
from .combinations import Combinations
from .dynamics import Dynamics
from .failures import diverged, stuck

# Switches pile up when this many come at a rate that would give the run this many in all.
_BURST, _MOST_SWITCHES = 50_000, 1e7
_PROBED_BURST, _MOST_PROBED_SWITCHES = 200, 1e6
_MOST_NUDGES, _NUDGED_TIME = 20, 1e-2  # this many within that part of dt get nowhere
_WORK_PER_PULSE = 5e7  # multiplications: a few hundredths of a second


class Switching(NamedTuple):
    """Motion k starts at times[k], in modes[k], sliding with partners[k] unless NONE."""

    times: Array
    modes: Indices
    partners: Indices

    @staticmethod
    def of(mode: int) -> "Switching":
        """One mode from time 0 on."""
        return Switching(np.zeros(1), np.array([mode]), np.array([NONE]))

    def then(self, later: "Switching", start: float) -> "Switching":
        """This up to `start`, and from there on `later`, whose times count from there."""
        keep, shifted = self.times < start, later._replace(times=later.times + start)
        return Switching(*(np.r_[a[keep], b] for a, b in zip(self, shifted, strict=True)))

    def changes(self) -> tuple[Array, Indices]:
        """The instants at which the mode changes, and the modes before and after each."""
        changed = np.flatnonzero(np.diff(self.modes)) + 1
        return self.times[changed], self.modes[np.append(0, changed)]

    def modes_at(self, times: Array) -> Indices:
        """The mode from each of the times on."""
        return self.modes[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]

    def modes_over(self, times: Array) -> Indices:
        """The same for sorted times, which may be many."""
        starts = np.concatenate([[0], times.searchsorted(self.times[1:]), [len(times)]])
        return self.modes.repeat(starts[1:] - starts[:-1])

    def slides(self, end: float) -> Array:
        """Rows of (start, stop)."""
        sliding = np.concatenate([[False], self.partners != NONE, [False]])
        return np.append(self.times, end)[sliding[1:] != sliding[:-1]].reshape(-1, 2)


class Runner:
    """Owns one flow of a system, in steps of `dt` that double `doublings` times."""

    def __init__(self, dynamics: Dynamics, dt: float, doublings: int = 0) -> None:
        self._arguments, self.dynamics = (dynamics, dt, doublings), dynamics
        if dynamics.field is None:
            flow = new_flow(_tables(dynamics, dt, doublings), dynamics.guards)
            work = len(flow.x) ** 2 * (3 + 3 * len(flow.guards.d) // len(flow.modes.A))
            self._own(flow, dt, work, None, opaque=dynamics.ask is not None)
        else:
            x = np.zeros(dynamics.A.shape[1])
            modes = Combinations(dynamics.equations, x, dt, dt, by_law=True)
            self._own(modes.flow, dt, modes.work, modes, opaque=modes.opaque)

    def _own(
        self, flow: Flow, dt: float, work: int, modes: Combinations | None, *, opaque: bool
    ) -> None:
        """`work` is about the multiplications in one step."""
        self.flow, self.dt, self._modes = flow, dt, modes
        self.readout: Array = np.zeros((0, 0, 0))  # what a loop may read off the flow
        self.on_pulse: Callable[[], None] = lambda: None
        self._drained: list[Array] = []
        self._nudges = deque[float](maxlen=_MOST_NUDGES)
        self._fork: float | None = None
        self._warned = False
        compiled.owners[id(self)] = self
        cursor = self.flow.cursor
        # By name, which is many times quicker than by attribute.
        cursor["owner"], cursor["opaque"], cursor["burst_window"] = id(self), opaque, inf
        cursor["burst_limit"] = _PROBED_BURST if opaque else _BURST
        between = 2000 if opaque else _WORK_PER_PULSE // (work + 40)
        cursor["until_pulse"] = cursor["between_pulses"] = between

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, self._arguments  # a copy needs a flow at its own address

    def prepare(self) -> None:
        """Compile now what a first switch or slide would, when nobody could wait."""
        compiled.prepare(hold_from_level, self.flow, 0, 0.0, 0.0, 0)
        prepare_motions(self.flow, may_slide=len(self.flow.modes.A) > 1)

    def begin(self, x: Array, mode: int, span: float | None = None) -> None:
        """Start a log at time 0. With no `span`, any full burst is a pile-up."""
        cursor = self.flow.cursor
        self.flow.x[:], self.flow.log[0], self._drained = x, (0, mode, NONE), []
        cursor["logging"] = cursor["logged"] = 1
        cursor["mode"], cursor["partner"] = mode, NONE
        cursor["time"] = cursor["burst"] = cursor["burst_start"] = 0
        if span is not None:
            most = _MOST_PROBED_SWITCHES if cursor["opaque"] else _MOST_SWITCHES
            cursor["burst_window"] = span * cursor["burst_limit"] / most
        if len(self.flow.taped):
            self.flow.tape.status["span"] = span or 0

    def hold(self, u: ArrayLike, mode: int, duration: float, start: float = 0.0) -> int:
        """Move flow.x, which is in `mode`, under a held input. Returns the last mode."""
        self.flow.u[:] = u
        return int(_hold(self.flow, mode, float(start), float(duration)))

    def outputs(self, x: Array, u: Array, mode: int, time: float = 0.0) -> Array:
        """What a field puts out at a point. It moves the flow there."""
        flow, values = self.flow, np.zeros(len(self.flow.tape.readout))
        flow.x[:], flow.u[:], flow.cursor["time"] = x, u, time
        try:
            _observe(flow, mode, values)
        except compiled.Halt as halt:
            raise self.explain(halt, f"At t = {flow.cursor.origin + time:.9g}") from None
        return values

    def answer(self, request: int) -> int:
        """Serve a request of the compiled code."""
        if request == compiled.PULSE:
            self.on_pulse()
        elif request == compiled.DRAIN_LOG:
            self._drained.append(self.flow.log.copy())
            self.flow.cursor.logged = 0
        elif request == compiled.NUDGED:
            self._note_nudge(float(self.flow.cursor.time))
        elif request == compiled.NOT_UNIQUE:
            self._note_fork(float(self.flow.cursor.time))
        elif self._modes is not None:
            return self._modes.answer(request)
        else:
            assert request == compiled.ASK_LAW and self.dynamics.ask is not None
            return self.dynamics.ask(self._shown(self.flow.work.end))
        return 0

    def _note_nudge(self, time: float) -> None:
        self._nudges.append(time)
        stays = 0 <= time - self._nudges[0] < _NUDGED_TIME * self.dt
        if stays and len(self._nudges) == _MOST_NUDGES and self.flow.cursor.pausing:
            raise compiled.Halt(compiled.UNDEFINED)
        self._note_fork(time)

    def _note_fork(self, time: float) -> None:
        self._fork = time if self._fork is None else self._fork
        if not self.flow.cursor.pausing:  # a diagram waits to see whether it gets away
            self.warn_of_fork()

    def warn_of_fork(self) -> None:
        """Say, once, that the run has passed a point where its motion is not unique."""
        if self._fork is not None and not self._warned:
            self._warned = True
            check.warn(
                "the state ran into a point where regions meet, such as the tip of their "
                "cones, or where two blocks switch at once, near t = "
                f"{self.flow.cursor.origin + self._fork:.6g}. It may leave there in more "
                "than one way, and this run shows only one. Start from a slightly "
                "different state to see whether that matters"
            )

    def switching(self) -> Switching:
        """The log, without the motions that took no time."""
        log = np.concatenate([*self._drained, self.flow.log[: self.flow.cursor.logged]])
        log = log[np.append(log[1:, 0] > log[:-1, 0], True)]
        return Switching(log[:, 0], *log[:, 1:].astype(np.int64).T)

    def explain(self, halt: compiled.Halt, when: str) -> Exception:
        """The error to give for a flow that could not go on; `when` opens its message."""
        reason = halt.args[0]
        if self._modes is not None:
            return self._modes.explain(reason, when)
        x = self._shown(self.flow.x)
        if reason == compiled.GAP:
            return ValueError(f"{when} {self.dynamics.gap(x)}")
        if reason == compiled.OVERFLOW:
            return diverged(when)
        where = f"among modes {self._modes_in_play()} at the state {x.tolist()}"
        return stuck(when, reason, f"{where}; {self.dynamics.advice}")

    def _shown(self, x: Array) -> Array:
        return x[: len(x) - self.dynamics.hidden]

    def _modes_in_play(self) -> list[int]:
        recent = self.flow.log[: self.flow.cursor.logged][-16:, 1:].astype(int)
        modes = {*recent.ravel().tolist(), int(self.flow.cursor.mode)} - {NONE}
        if not self.flow.cursor.opaque:
            regions = enumerate(self.dynamics.widened)
            modes |= {i for i, r in regions if r.contains(self.flow.x, rounded=True)}
        return sorted(modes)


class EquationRunner(Runner):
    """Owns the flow of some equations from the state x, and pauses at each new motion."""

    def __init__(self, equations: Equations, x: Array, dt: float, span: float) -> None:
        self.modes = modes = Combinations(equations, x, dt, span)
        self._own(modes.flow, dt, modes.work, modes, opaque=modes.opaque)
        self.readout = modes.readout
        self.begin(x, 0, span)
        self.flow.cursor.logging, self.flow.cursor.pausing = False, True

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a diagram that is running cannot be copied")


class Predictor(Runner):
    """A flow with the commands in transit to it, over the delay whole * dt + fraction."""

    def __init__(
        self,
        dynamics: Dynamics,
        dt: float,
        whole: int = 0,
        fraction: float = 0.0,
        euler: bool = False,
    ) -> None:
        super().__init__(dynamics, dt, max(whole.bit_length() - 1, 0))
        self._delay = whole, fraction, euler
        self.horizon = horizon.new_horizon(self.flow, dt, *self._delay)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy needs a horizon at its own address, so it is sent the same commands.
        count, capacity = self.horizon.schedule.count, len(self.horizon.inputs) // 2
        leaves = capacity + np.arange(max(count - capacity, 0), count) % capacity
        arguments = self.dynamics, self.dt, *self._delay
        return (
            Predictor,
            arguments,
            {"commands": self.horizon.inputs[leaves, :, horizon.MEAN]},
        )

    def __setstate__(self, state: dict[str, Array]) -> None:
        self.push(state["commands"])

    def push(self, commands: Array, *, afresh: bool = False) -> None:
        """Send commands of shape (sample, input), oldest first."""
        if afresh:
            self.horizon.schedule.count = 0
        horizon.push_all(self.flow, self.horizon, np.require(commands, float, ["C", "W"]))

    def predict(self, x: Array, mode: int) -> int:
        """Leave the prediction from x, which is in `mode`, in flow.x; return its mode."""
        self.flow.x[:] = x
        try:
            return int(_predict(self.flow, self.horizon, mode))
        except compiled.Halt as halt:
            ahead = f"in the prediction, {self.flow.cursor.time:.6g} ahead,"
            raise self.explain(halt, ahead) from None


@compiled.entry
def _hold(flow: Flow, mode: int, start: float, duration: float) -> int:
    return hold(flow, mode, start, duration)


@compiled.entry
def _observe(flow: Flow, mode: int, outputs: Array) -> None:
    observe(flow, mode, outputs)


@compiled.entry
def _predict(flow: Flow, commands: horizon.Horizon, mode: int) -> int:
    return horizon.predict(flow, commands, mode)


@lru_cache(maxsize=8)
def _tables(dynamics: Dynamics, dt: float, doublings: int) -> Modes:
    return tabulate(dynamics.A, dynamics.B, dynamics.offsets, dt, doublings)
