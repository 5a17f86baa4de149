"""Whether a loop that switches or saturates settles, judged from a run."""

import threading
import warnings
from itertools import permutations, product
from typing import Any

import numpy as np

from .._base import Array
from .._control import Controller, interface_of
from .._model import FunctionLaw, SwitchedSystem, system_parts
from .._runs import SwitchedResponse, closed_loop_response, run_details
from .linear_loop import LinearLoop

_POINTS = 8000  # reported by a run
_DECLINE = 0.98  # less than this over half a run could be the ripple of a limit cycle
_AT_REST = 1e-10  # a swing this small, relative to the largest, may be only rounding


def linear_loops(
    system: SwitchedSystem, controller: Controller, reference: Array | None
) -> list[LinearLoop]:
    """The loop in each mode. A model with other modes may be in any of its own."""
    own = interface_of(controller).nmodes
    pairs = product(range(system.nmodes), range(own))
    return [
        LinearLoop(system, controller, i, j, reference)
        for i, j in pairs
        if i == j or own != system.nmodes
    ]


def resting_loops(
    loops: list[LinearLoop],
    system: SwitchedSystem,
    controller: Controller,
    reference: Array | None,
) -> list[LinearLoop]:
    """Those that can rest. A wrong model may do so in another mode than the plant."""
    resting = [loop for loop in loops if _can_rest(loop, system, controller)]
    model = interface_of(controller).model or system
    if interface_of(controller).nmodes != system.nmodes or _same(model, system):
        return resting
    places = {loop.mode: loop.rest.state for loop in resting if loop.rest}
    for i, j in permutations(range(system.nmodes), 2):
        loop = LinearLoop(system, controller, i, j, reference)
        if loop.rest and _can_rest(loop, system, controller):
            known = i in places and np.allclose(loop.rest.state, places[i], 1e-6, 0)
            resting += [] if known else [loop]
    return resting


def _same(model: SwitchedSystem, system: SwitchedSystem) -> bool:
    one, other = system_parts(model), system_parts(system)
    return model.law is system.law and all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for name in ("A", "B", "C", "D", "offsets")
    )


def _can_rest(loop: LinearLoop, system: SwitchedSystem, controller: Controller) -> bool:
    """Whether the laws and the limits let the loop stay at a mode's equilibrium."""
    rest = loop.rest
    return (
        rest is not None
        and _lasts(system, loop.mode, rest.state)
        and _keeps_to(controller, loop.own_mode, rest.prediction[None], rest.command[None])
    )


def _lasts(system: SwitchedSystem, mode: int, x: Array) -> bool:
    try:
        return system_parts(system).switching.select(x, mode) == mode
    except ValueError:  # a gap in the law
        return False


def _on_border(system: SwitchedSystem, loop: LinearLoop) -> bool:
    """Whether a loop may rest where its mode ends, so that no band lies round it."""
    if loop.rest is None or isinstance(system.law, FunctionLaw):
        return True
    region, x = system_parts(system).switching.widened[loop.mode], loop.rest.state
    return bool((abs(region.values(x)) <= 1e-6 * region.magnitudes(x)).any())


def _inside_limits(controller: Controller, commands: Array) -> bool:
    low, high = controller.limits or (-np.inf, np.inf)
    return bool(((low < commands) & (commands < high)).all())


def _keeps_to(controller: Controller, mode: int, predictions: Any, commands: Array) -> bool:
    """Whether rows of predictions are all in a mode, and of commands inside the limits."""
    model = interface_of(controller).model
    return _inside_limits(controller, commands) and (
        model is None
        or model.law is None
        or all(_lasts(model, mode, x) for x in predictions)
    )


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
                    "ignore", ".*The response ends at|reference: at the|the state ran into"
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
        resting: list[LinearLoop],
    ) -> None:
        self._system, self._controller, self._resting = system, controller, resting
        self._x, self._reference = x, reference
        self.stops: dict[float, str | None] = {}  # for each delay, why it had no verdict
        self.undecided: list[float] = []  # delays whose longest run was still on its way
        # Modes that share a point of rest may steady each other, by switching round it.
        places = [loop.rest.state for loop in resting if loop.rest]
        self._apart = bool(places) and not any(
            np.allclose(a, b, 1e-6, 0) for k, a in enumerate(places) for b in places[:k]
        )

    def settles(self, delay: float, durations: list[float]) -> bool:
        """The verdict of the first run that is long enough for one."""
        for duration in durations:
            run = self._run(delay, duration)
            if run is None:
                return False
            quarters = _quarters(run.x if self._system.nstates else run.u)
            second, third, last = np.ptp(quarters, axis=2).max(axis=0)
            if last < _AT_REST:
                return not _runs_away(run_details(run).predictions)
            # Once it has stopped switching, its mode decides, however slow the decay.
            staying = [loop for loop in self._resting if self._stays_in(loop, run)]
            verdicts = {loop.is_stable(delay) for loop in staying}
            if len(verdicts) == 1:  # in a band, a model might be in either of two modes
                return verdicts.pop()
            if self._apart and not any(loop.is_stable(delay) for loop in self._resting):
                return False
            shrinks = last < third < second and last < _DECLINE * second
            if self._circles_its_rest(run):
                return shrinks
            # Elsewhere, a swing also shrinks on its way to a limit cycle.
            if not (shrinks or _drifts(quarters)):
                return False
        self.undecided.append(delay)
        return shrinks

    def _circles_its_rest(self, run: SwitchedResponse) -> bool:
        """Whether the second half kept inside the limits, to modes that meet at rest.

        The loop then looks the same at every scale, so a decay goes on.
        """
        half = _POINTS // 2
        modes = [loop.mode for loop in self._resting if _on_border(self._system, loop)]
        return bool(
            not self._apart
            and np.isin(run.modes[half:], modes).all()
            and _inside_limits(self._controller, run.u.T[half:])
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
            self.stops[delay] = str(error)  # a run that left the law's regions, for example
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
            and _keeps_to(
                self._controller,
                loop.own_mode,
                () if predictions is None else predictions.T[half::37],
                run.u.T[half:],
            )
        )


def _runs_away(model: Array | None) -> bool:
    """Whether a controller's model diverges, which a limit can hide from the plant."""
    if model is None or not model.size:
        return False
    *_, third, last = np.ptp(model.reshape(len(model), 4, -1), axis=2).max(axis=0)
    return bool(last > 1e-6 * abs(model).max() and last * _DECLINE > third)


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
            "that switches or has limits is simulated, so start it away from rest, or "
            "give a set point as reference="
        )
    scaled = moving / np.ptp(moving, axis=1, keepdims=True)
    return scaled.reshape(len(moving), 4, -1)[:, 1:]
