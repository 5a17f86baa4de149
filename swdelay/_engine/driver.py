"""The Python side of a compiled flow: its set-up, its log and its failures."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices
from .._base import checks as check
from . import horizon
from .data import LARGEST, NONE, Flow, new_flow
from .dynamics import Dynamics
from .flow import hold, hold_from_level
from .motion import prepare_motions
from .numba_internals import compiled
from .tables import Modes, tabulate

# Switches pile up when this many come at a rate that would give the run this many in all.
_BURST, _MOST_SWITCHES = 50_000, 1e7
_PROBED_BURST, _MOST_PROBED_SWITCHES = 200, 1e6
_WORK_PER_PULSE = 5e7  # multiplications: a few hundredths of a second


class Stopped(RuntimeError):
    """A flow overflowed, or its motion is undefined: an outcome, not a wrong argument."""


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
        flow = new_flow(_tables(dynamics, dt, doublings), dynamics.guards)
        self._own(flow, dt, opaque=dynamics.ask is not None)

    def _own(self, flow: Flow, dt: float, *, opaque: bool) -> None:
        self.flow, self.dt = flow, dt
        self.readout = np.zeros((0, 0, 0))  # signals that a loop may read off the flow
        self.on_pulse: Callable[[], None] = lambda: None
        self._drained: list[Array] = []
        compiled.owners[id(self)] = self
        cursor = self.flow.cursor
        # By name, which is many times quicker than by attribute.
        cursor["owner"], cursor["opaque"], cursor["burst_window"] = id(self), opaque, inf
        cursor["burst_limit"] = _PROBED_BURST if opaque else _BURST
        work = len(flow.x) ** 2 * (3 + 3 * len(flow.guards.d) // len(flow.modes.A)) + 40
        cursor["fuel"] = cursor["tank"] = 2000 if opaque else _WORK_PER_PULSE // work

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

    def hold(self, u: ArrayLike, mode: int, duration: float, start: float = 0.0) -> int:
        """Move flow.x, which is in `mode`, under a held input. Returns the last mode."""
        self.flow.u[:] = u
        return int(_hold(self.flow, mode, float(start), float(duration)))

    def answer(self, request: int) -> int:
        """Serve a request of the compiled code."""
        if request == compiled.ASK_LAW:
            assert self.dynamics.ask is not None
            return self.dynamics.ask(self._shown(self.flow.work.end))
        if request == compiled.DRAIN_LOG:
            self._drained.append(self.flow.log.copy())
            self.flow.cursor.logged = 0
        elif request == compiled.NUDGED:
            check.warn(
                "the state ran into a point where regions meet, such as the tip of their "
                "cones, or where two blocks switch at once. It may leave there in more "
                "than one way, and this run shows only one. Start from a slightly "
                "different state to see whether that matters"
            )
        else:
            self.on_pulse()
        return 0

    def switching(self) -> Switching:
        """The log, without the motions that took no time."""
        log = np.concatenate([*self._drained, self.flow.log[: self.flow.cursor.logged]])
        log = log[np.append(log[1:, 0] > log[:-1, 0], True)]
        return Switching(log[:, 0], *log[:, 1:].astype(np.int64).T)

    def explain(self, halt: compiled.Halt, when: str) -> Exception:
        """The error to give for a flow that could not go on; `when` opens its message."""
        reason, x = halt.args[0], self._shown(self.flow.x)
        if reason == compiled.GAP:
            return ValueError(f"{when} {self.dynamics.gap(x)}")
        if reason == compiled.OVERFLOW:
            return self._diverged(when)
        return Stopped(
            f"{when} {self._stuck(reason)} among modes {self._modes_in_play()} at the "
            f"state {x.tolist()}; {self.dynamics.advice}"
        )

    @staticmethod
    def _diverged(when: str) -> Stopped:
        return Stopped(f"{when} the state diverged past {LARGEST:g}")

    @staticmethod
    def _stuck(reason: int) -> str:
        if reason == compiled.UNDEFINED:
            return "no motion is defined"
        return "switches pile up without end"

    def _shown(self, x: Array) -> Array:
        return x[: len(x) - self.dynamics.hidden]

    def _modes_in_play(self) -> list[int]:
        recent = self.flow.log[: self.flow.cursor.logged][-16:, 1:].astype(int)
        modes = {*recent.ravel().tolist(), int(self.flow.cursor.mode)} - {NONE}
        if not self.flow.cursor.opaque:
            regions = enumerate(self.dynamics.widened)
            modes |= {i for i, r in regions if r.contains(self.flow.x, rounded=True)}
        return sorted(modes)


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
def _predict(flow: Flow, commands: horizon.Horizon, mode: int) -> int:
    return horizon.predict(flow, commands, mode)


@lru_cache(maxsize=8)
def _tables(dynamics: Dynamics, dt: float, doublings: int) -> Modes:
    return tabulate(dynamics.A, dynamics.B, dynamics.offsets, dt, doublings)
