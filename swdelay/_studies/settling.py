"""Whether a loop that is not linear settles, judged from a run."""

import threading
import warnings
from typing import Any

import numpy as np

from .._base import Array
from .._control import Controller, LinearLoop
from .._model import Contest, GuardLaw, Ladder, OneMode, SwitchedSystem, system_parts
from .._runs import SwitchedResponse, closed_loop_response, run_details
from .resting import Rests, inside_limits, keeps_to

_POINTS = 8000  # reported by a run
_DECLINE = 0.98  # less than this over half a run could be the ripple of a limit cycle
_AT_REST = 1e-10  # a swing this small, relative to the largest, may be only rounding
_SMALL_SWING = 0.01  # likewise, and a nonlinear plant then acts as its tangent does
_BLOWN_UP = 1e3  # times the state's size early in the first run
_ON_LIMIT = 1e-8  # of a command's range


class _Hush:
    """Hides the warnings of trial runs. The filters are shared, so threads share this."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._filters = warnings.catch_warnings()
                self._filters.__enter__()
                warnings.filterwarnings(
                    "ignore", ".*(The response ends at|reference: at the|state ran into)"
                )
            self._users += 1

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._filters.__exit__(*error)


_HUSH = _Hush()


class Trials:
    """Runs of one loop from one state, each with another delay."""

    def __init__(
        self,
        system: SwitchedSystem,
        controller: Controller,
        x: Array,
        reference: Array | None,
        rests: Rests,
    ) -> None:
        self._system, self._controller, self._rests = system, controller, rests
        self._x, self._reference, self._fenced = x, reference, False
        self.stops: dict[float, str | None] = {}  # for each delay, why it had no verdict
        self.undecided: list[float] = []  # delays whose longest run was still on its way
        self.saturated: list[float] = []  # those that left every command on a limit
        self.limited: set[int] = set()  # the inputs that a run which settled left on one
        self.model_drifts = False  # in some run that settled

    def settles(self, delay: float, durations: list[float]) -> bool:
        """The verdict of the first run that is long enough for one."""
        for duration in durations:
            run = self._run(delay, duration)
            if run is None:
                return False
            verdict, final = self._judge(run, delay)
            if final:
                break
        else:
            self.undecided.append(delay)
        assert run is not None
        return verdict and self._rests_under_feedback(run, delay)

    def fence_in(self, delay: float, duration: float) -> None:
        """End a nonlinear plant's runs once they are far beyond where this short one goes.

        A sine of a growing state needs ever shorter steps, so they might never end.
        """
        law = system_parts(self._system).law
        # Guards must be able to say what the law does, and any gap must be the fence.
        plain = isinstance(law, OneMode | Ladder) or (
            isinstance(law, Contest) and not law.hysteresis
        )
        if self._rests.linear or not plain or (run := self._run(delay, duration)) is None:
            return
        rests = [loop.rest.state for loop in self._rests.loops if loop.rest]
        if size := max(abs(x).max(initial=0) for x in (run.x, *rests)):
            self._system, self._fenced = _in_box(self._system, _BLOWN_UP * size), True

    def slew_time(self, delay: float, duration: float) -> float:
        """How long the rate limits take over the commands' range in one run."""
        rates = self._controller.rate_limits
        if rates is None or (run := self._run(delay, duration)) is None:
            return 0.0
        speeds = np.minimum(-rates[0], rates[1])
        moving = speeds > 0
        return float((np.ptp(run.u[moving], axis=1) / speeds[moving]).max(initial=0))

    def _judge(self, run: SwitchedResponse, delay: float) -> tuple[bool, bool]:
        """Whether a run seems to settle, and whether a longer one would say the same."""
        rests = self._rests
        quarters = _quarters(run.x if self._system.nstates else run.u)
        second, third, last = np.ptp(quarters, axis=2).max(axis=0)
        if last < _AT_REST:
            return not _runs_away(run_details(run).predictions), True
        shrinks = bool(last < third < second and last < _DECLINE * second)
        # Once it has stopped switching, its mode decides, however slow the decay.
        staying = [loop for loop in rests.loops if self._stays_in(loop, run)]
        if not rests.linear:  # its tangent speaks only for a swing that closes in on rest
            near = shrinks and last < _SMALL_SWING
            staying = [loop for loop in staying if near and _swings_round(loop, run)]
        verdicts = {loop.is_stable(delay) for loop in staying}
        if len(verdicts) == 1:  # in a band, a model might be in either of two modes
            return verdicts.pop(), True
        if rests.all_unstable(delay):
            return False, True
        if self._circles_its_rest(run):
            return shrinks, True
        # Elsewhere, a swing also shrinks on its way to a limit cycle.
        return shrinks, not (shrinks or _drifts(quarters))

    def _rests_under_feedback(self, run: SwitchedResponse, delay: float) -> bool:
        """Of a run that settled. With every command on a limit, the loop is open."""
        low, high = self._controller.limits or (-np.inf, np.inf)
        commands, slack = run.u.T[-_POINTS // 8 :], _ON_LIMIT * np.ptp(run.u, axis=1)
        limited = ((commands <= low + slack) | (commands >= high - slack)).all(axis=0)
        if limited.all():
            self.saturated.append(delay)
            return False
        self.limited.update(np.flatnonzero(limited & (low < high)).tolist())
        self.model_drifts |= _drifts_alone(run)
        return True

    def _circles_its_rest(self, run: SwitchedResponse) -> bool:
        """Whether the second half kept inside the limits, to modes that meet at rest.

        The loop then looks the same at every scale, so a decay goes on.
        """
        half = _POINTS // 2
        return bool(
            self._rests.linear
            and not self._rests.apart
            and np.isin(run.modes[half:], self._rests.modes_on_border).all()
            and inside_limits(self._controller, run.u.T[half:])
        )

    def _run(self, delay: float, duration: float) -> SwitchedResponse | None:
        system, times = self._system, np.linspace(0, duration, _POINTS)
        plant = system.replace(delay=system.delay - np.min(system.delay) + delay)
        self.stops[delay] = None
        try:
            with _HUSH:
                run = closed_loop_response(
                    plant, self._controller, times, self._x, reference=self._reference
                )
        except ValueError as error:
            if not hasattr(error, "response"):
                raise
            if not (self._fenced and "leave a gap" in str(error)):
                self.stops[delay] = str(error)  # it left the law's regions, for example
            return None
        if not run.success and "diverged" not in str(run.message):
            self.stops[delay] = run.message
        return run if run.success else None

    def _stays_in(self, loop: LinearLoop, run: SwitchedResponse) -> bool:
        """Whether the second half of a run was that of a linear loop."""
        half, predictions = _POINTS // 2, run_details(run).predictions
        return (
            bool((run.modes[half:] == loop.mode).all())
            and not (run.switch_times > run.t[half]).any()
            and not (run.sliding_intervals > run.t[half]).any()
            and keeps_to(
                self._controller,
                loop.own_mode,
                () if predictions is None else predictions.T[half::37],
                run.u.T[half:],
            )
        )


def _in_box(system: SwitchedSystem, size: float) -> SwitchedSystem:
    """The same plant, with no mode where some state is beyond a size."""
    parts, axes = system_parts(system), np.eye(system.nstates)
    box = [(0, normal, -size) for normal in (*axes, *-axes)]
    regions = [[*zip(*region, strict=True), *box] for region in parts.switching.plain]
    return system.replace(law=GuardLaw(regions, parts.law.hysteresis))


def _swings_round(loop: LinearLoop, run: SwitchedResponse) -> bool:
    """Whether a loop's point of rest lies within the last swing of a run."""
    assert loop.rest is not None
    last, rest = np.asarray(run.x)[:, -_POINTS // 4 :], loop.rest.state
    slack = 1e-6 * (np.ptp(run.x, axis=1) + abs(rest))
    return bool((abs(last[:, -1] - rest) <= np.ptp(last, axis=1) + slack).all())


def _runs_away(model: Array | None) -> bool:
    """Whether a controller's model diverges, which a limit can hide from the plant."""
    if model is None or not model.size:
        return False
    *_, third, last = np.ptp(model.reshape(len(model), 4, -1), axis=2).max(axis=0)
    return bool(last > 1e-6 * abs(model).max() and last * _DECLINE > third)


def _drifts_alone(run: SwitchedResponse) -> bool:
    """Whether a controller's model keeps moving one way while the plant is at rest."""
    model = run_details(run).predictions
    if model is None or not np.ptp(model, axis=1).any():
        return False
    plant = _quarters(run.x if len(run.x) else run.u)
    steps = np.diff(_quarters(model).mean(axis=2), axis=1)
    return bool(
        np.ptp(plant[:, -1], axis=1).max() < 1e-3 and (abs(steps) > 0.1).all(1).any()
    )


def _drifts(quarters: Array) -> bool:
    """Whether a state keeps moving one way, as it does under a saturated command."""
    steps = np.diff(quarters.mean(axis=2), axis=1)
    far = abs(steps) > 0.5 * np.ptp(quarters, axis=2)[:, 1:] + _AT_REST
    steady = abs(steps[:, 1]) <= abs(steps[:, 0]) / _DECLINE  # not running away
    return bool((far.all(axis=1) & (steps.prod(axis=1) > 0) & steady).any())


def _quarters(states: Array) -> Array:
    """The last three of a run, as (state, quarter, time), each state over its own range.

    So their swings need neither units nor the equilibrium.
    """
    moving = states[np.ptp(states, axis=1) > 0]
    if moving.size == 0:
        raise ValueError(
            "initial_state must set the loop in motion, got one that stays at rest; a loop "
            "that is not linear is simulated, so start it away from rest, or "
            "give a set point as reference="
        )
    scaled = moving / np.ptp(moving, axis=1, keepdims=True)
    return scaled.reshape(len(moving), 4, -1)[:, 1:]
