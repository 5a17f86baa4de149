"""A controller in the user's own loop."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import LoopDriver, Plan, Slots
from .statement import Interface, Ports, Stated


def _span(slots: Slots) -> slice:
    return slice(slots[0], slots[-1] + 1) if slots else slice(0)


def _is_clean(value: Any, like: Array) -> bool:
    """Whether a reading needs no checking, which would take longer than the tick."""
    if type(value) is not np.ndarray:
        return False
    alike = value.shape == like.shape and value.dtype == like.dtype
    return alike and isfinite(sum(value.tolist()))


def _read_measurement(x: Any, size: int) -> Array:
    try:
        return check.vector(x, size, "x")
    except ValueError as error:
        if "finite" not in str(error):
            raise
        raise ValueError(f"{error}; pass None for a lost reading") from None


def _read_mode(mode: Any, interface: Interface) -> int:
    """It comes second, where a set point is easily put by mistake."""
    mend = "give a set point by name, as in step(x, reference=r)"
    if not interface.reads_state:
        raise ValueError(
            f"mode must be left out for a controller that measures the outputs, got "
            f"{mode!r}; {mend}"
        )
    try:
        return check.mode_index(mode, interface.nmodes, "mode")
    except ValueError as error:
        raise ValueError(f"{error}; {mend}") from None


class RunningController:
    """A controller with its memory, made by ``controller.start()``."""

    def __init__(self, controller: Stated, history: Array, mode: int | None = None) -> None:
        self._begin(controller, history, mode)

    def _begin(self, controller: Stated, history: Array, mode: int | None = None) -> None:
        plan = Plan()
        self._controller, self._statement = (
            controller,
            controller._state(plan, history, mode),
        )
        self._decide = plan.on_request(self._statement.decide)
        self._advance = plan.on_request(self._statement.advance)
        self._driver = LoopDriver(plan)
        views: Any = (self._driver.signals[_span(port)] for port in self._statement.ports)
        self._ports: Any = Ports(*views)
        self._started = self._pending = False  # pending: the command is yet to be taken in
        self._aim, self._ticks_at_aim = b"", 0

    def _prepared(self) -> "RunningController":
        """With all its code at hand, so that a rig never waits for it in mid-run."""
        for model in self._driver.models.values():
            model.prepare()
        return self

    def step(
        self,
        x: ArrayLike | None,
        mode: int | None = None,
        *,
        reference: ArrayLike | None = None,
        feedforward: ArrayLike = 0,
        applied: ArrayLike | None = None,
    ) -> Array:
        """The command, shape (input,), for one tick.

        Parameters
        ----------
        x : (state,) or (output,) array, or None
            What the controller measures. None is a lost reading: a model bridges it,
            and a controller with no model keeps the last one.
        mode : int, optional
            The plant's mode, only for a controller that measures the state. Without it the
            law is followed from tick to tick, which misses a trip out of a hysteresis
            band and back between two ticks.
        reference : (tracked,) array, optional
            The set point.
        feedforward : (input,) array
            Added to the command, before its limits. Add it here and not afterwards, so
            that the prediction knows of it.
        applied : (input,) array, optional
            What the actuator really took for the previous command.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=2)
        >>> running = sd.PredictorFeedback(plant, 3, dt=0.1).start(0.7)
        >>> [running.step(0.7, reference=0.7).round(9).item() for _ in range(3)]
        [0.7, 0.7, 0.7]
        """
        ports, statement, interface = (
            self._ports,
            self._statement,
            self._controller._interface,
        )
        if x is not None:
            if not _is_clean(x, ports.measured):
                x = _read_measurement(x, len(ports.measured))
        elif statement.needs_first_reading and not self._started:
            raise ValueError(
                "x must be a reading at the first step, got None; wait for one"
            )
        if mode is not None:
            mode = _read_mode(mode, interface)
        if reference is not None:
            reference = check.vector(
                reference, len(ports.reference), "reference", fill=True
            )
            self._controller._check_reference(reference[None])
        if not (isinstance(feedforward, int) and feedforward == 0):
            feedforward = check.vector(
                feedforward, len(ports.command), "feedforward", fill=True
            )
        if applied is not None:
            applied = check.vector(applied, len(ports.command), "applied", fill=True)

        if self._pending:
            self._take_in(applied)
        elif applied is not None:  # the previous command is already in transit
            past = statement.transit.saved(self._driver)
            past[-1] = applied
            if self._started:
                statement.transit.load(self._driver, past)
            else:  # a model's first state may depend on it
                self._begin(self._controller, past)
        command = self._command(x, mode, reference, feedforward)
        self._started = self._pending = True
        return command

    def _command(self, x: Any, mode: Any, reference: Any, feedforward: Any) -> Array:
        ports, statement = self._ports, self._statement
        ports.missing[0], ports.tracking[0] = x is None, reference is not None
        if x is not None:
            ports.measured[:] = x
            if mode is not None and statement.mode:
                self._driver.signals[statement.mode[0]] = mode
        ports.reference[:] = 0 if reference is None else reference
        ports.feedforward[:] = feedforward
        self._driver.perform(self._decide)
        return np.array(ports.command)

    def _watch_set_point(self) -> None:
        """Look once at a set point that stays, as a closed loop does at its last."""
        aim = self._ports.reference.tobytes()
        self._ticks_at_aim = self._ticks_at_aim + 1 if aim == self._aim else 1
        self._aim = aim
        if self._ticks_at_aim == 2:
            self._controller._check_reference(self._ports.reference[None], final=True)

    def _take_in(self, applied: Any) -> None:
        if self._ports.tracking[0]:
            self._watch_set_point()
        if applied is not None:
            self._ports.command[:] = applied
        self._pending = False
        self._driver.perform(self._advance)

    def __reduce__(self) -> tuple[Any, ...]:
        past = self._statement.transit.saved(self._driver)
        state = self._driver.signals.copy(), self._started, self._pending
        return RunningController, (self._controller, past), state

    def __setstate__(self, state: tuple[Array, bool, bool]) -> None:
        self._driver.signals[:], self._started, self._pending = state

    def __repr__(self) -> str:
        return f"<running {self._controller!r}>"
