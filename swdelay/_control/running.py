"""A controller in the user's own loop."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import TIME_ROUNDING, LoopDriver, Plan, Slots, Stopped
from .statement import Interface, Ports, Setting, Stated
from .transit import ring_rows
from .varying_transit import Variation, VaryingTransit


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


def _read_disturbance(given: Any, names: tuple[str, ...], last: Array | None) -> Array:
    """The measured disturbances. Those that are left out keep their `last` values."""
    if not isinstance(given, Mapping) or not set(given) <= set(names):
        mend = "" if names else "; the controller reads only those in its measured="
        raise ValueError(
            f"disturbance must be a dict with names from {list(names)}, got {given!r}{mend}"
        )
    if last is None and len(given) < len(names):
        raise ValueError(
            f"disturbance must give all of {list(names)} at the first step, as in "
            f"step(x, disturbance={{{names[0]!r}: 0}})"
        )
    values = np.zeros(len(names)) if last is None else last.copy()
    for name, value in given.items():
        values[names.index(name)] = check.vector(value, 1, f"disturbance[{name!r}]")[0]
    return values


def check_extra_delay(interface: Interface, lowest: float) -> None:
    """Refuse an extra delay by which the model would get a command before it is sent."""
    delay = float(np.min(interface.model.delay)) if interface.model else inf
    if lowest < -delay * (1 + TIME_ROUNDING) or lowest == -inf:
        raise ValueError(
            f"extra_delay must not make the model's delay negative, got {lowest:g}; keep "
            f"it at or above {-delay + 0.0:g}"
        )


class RunningController:
    """A controller with its memory, made by ``controller.start()``."""

    def __init__(self, controller: Stated, setting: Setting) -> None:
        self._controller = controller
        self._lay_out(setting._replace(loses_readings=True))
        self._started = self._pending = False  # pending: the command is yet to be taken in
        self._aim, self._ticks_at_aim = b"", 0
        self._repeats = 0  # of the extra delay

    def _lay_out(self, setting: Setting) -> None:
        plan = Plan()
        self._statement = self._controller._state(plan, setting)
        self._decide = plan.on_request(self._statement.decide)
        self._advance = plan.on_request(self._statement.advance)
        self._driver = LoopDriver(plan)
        views: Any = (self._driver.signals[_span(port)] for port in self._statement.ports)
        self._ports: Any = Ports(*views)

    def _compile(self) -> None:
        """Have all code at hand, so that a rig never waits for it in mid-run."""
        for model in self._driver.models.values():
            model.prepare()
        # A twin takes a tick. It keeps one mode, so that it asks nothing of the law.
        history = np.zeros_like(self._statement.setting.history[:1])
        twin = RunningController(self._controller, Setting(history, mode=0))
        with suppress(Stopped):
            twin._driver.perform(twin._advance)
            twin._driver.perform(twin._decide)

    def _setting(self) -> Setting:
        """One that starts from the commands that are now in transit."""
        transit, setting = self._statement.transit, self._statement.setting
        if isinstance(transit, VaryingTransit) and setting.variation:
            rows = ring_rows(self._driver, transit.schedule)
            setting = setting._replace(variation=setting.variation._replace(schedule=rows))
        return setting._replace(history=ring_rows(self._driver, transit.ring))

    def _change(self, setting: Setting) -> None:
        """Go on under another setting. Before the first step, a model starts from it."""
        old, values = self._statement, self._driver.signals
        self._lay_out(setting)
        if self._started:
            new, signals = self._statement, self._driver.signals
            before, after = (sum(s.ports, s.begun + s.last_known) for s in (old, new))
            signals.put(after, values.take(before))
            if isinstance(old.transit, VaryingTransit) and isinstance(
                new.transit, VaryingTransit
            ):
                signals.put(new.transit.ticks, values.take(old.transit.ticks))
            for name, slot in new.memory.items():
                signals[slot] = values[old.memory[name]]

    def step(
        self,
        x: ArrayLike | None,
        mode: int | None = None,
        *,
        reference: ArrayLike | None = None,
        feedforward: ArrayLike = 0,
        applied: ArrayLike | None = None,
        disturbance: Mapping[str, float] | None = None,
        extra_delay: float = 0,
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
        disturbance : dict, optional
            The controller's `measured` disturbances, by name. After the first step, one
            that is left out keeps its last value.
        extra_delay : float
            How much later than the model says this command will arrive; ``inf`` if it
            will not. A predictor aims the command at that arrival.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=2)
        >>> running = sd.PredictorFeedback(plant, 3, dt=0.1).start(0.7)
        >>> [running.step(0.7, reference=0.7).round(9).item() for _ in range(3)]
        [0.7, 0.7, 0.7]
        """
        ports, statement = self._ports, self._statement
        interface = self._controller._interface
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
        if disturbance is not None or (interface.disturbances and not self._started):
            last = ports.disturbance if self._started else None
            given = {} if disturbance is None else disturbance
            measured = _read_disturbance(given, interface.disturbances, last)
        extra = 0.0
        if not (isinstance(extra_delay, int) and extra_delay == 0):
            extra = check.vector(extra_delay, 1, "extra_delay", infinite=True).item()
            check_extra_delay(interface, extra)

        if self._pending:
            self._take_in(applied)
        elif applied is not None:
            self._mend_last_command(applied)
        if interface.model and (extra or statement.setting.variation):
            self._expect(extra)
        self._ports.extra_delay[0] = extra
        if disturbance is not None:
            self._ports.disturbance[:] = measured
        command = self._command(x, mode, reference, feedforward)
        self._started = self._pending = True
        return command

    def _mend_last_command(self, applied: Array) -> None:
        setting = self._setting()
        setting.history[-1] = applied
        schedule = setting.variation.schedule if setting.variation else None
        if schedule is not None and self._ports.extra_delay[0] < inf:
            schedule[-1, 1:] = applied
        self._change(setting)

    def _expect(self, extra: float) -> None:
        """Keep enough past commands for this delay, and take it as usual once it stays."""
        transit, known = self._statement.transit, self._statement.setting.variation
        self._repeats = self._repeats + 1 if extra == self._ports.extra_delay[0] else 0
        finite = extra if extra < inf else 0.0
        room = 1.5 * max(finite, 0)  # to spare, so that this is rare
        if known is None:
            self._change(self._setting()._replace(variation=Variation(room, finite)))
            return
        assert isinstance(transit, VaryingTransit)
        stays = self._repeats == len(transit.schedule.first) and finite != known.usual
        if stays or finite > known.longest:
            rows = ring_rows(self._driver, transit.schedule)
            wanted = Variation(
                max(room, known.longest), finite if stays else known.usual, rows
            )
            self._change(self._setting()._replace(variation=wanted))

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
        state = self._driver.signals.copy(), self._started, self._pending
        return RunningController, (self._controller, self._setting()), state

    def __setstate__(self, state: tuple[Array, bool, bool]) -> None:
        self._driver.signals[:], self._started, self._pending = state

    def __repr__(self) -> str:
        return f"<running {self._controller!r}>"
