"""What every sampled controller has."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import control as ct
import numpy as np

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import Op, Plan, Slots, ops
from .._model import SwitchedSystem, signals, system_parts
from .iosystem import controller_iosystem
from .limits import Bounds, read_limits, read_rate_limits
from .rest import warn_of_bump
from .running import RunningController
from .statement import Interface, Ports, Setting, Statement
from .transit import Transit
from .varying_transit import VaryingTransit


class Controller(Frozen):
    """A controller that reads its sensors and sends a command every `dt`."""

    dt: float
    limits: Bounds | None
    rate_limits: Bounds | None
    _interface: Interface
    _compensates: bool = False  # it makes up for its model's delays

    def __init__(self, dt: float, limits: Any, rate_limits: Any, ninputs: int) -> None:
        self._set(
            dt=check.number(dt, "dt", positive=True),
            limits=read_limits(limits, ninputs),
            rate_limits=read_rate_limits(rate_limits, ninputs),
        )

    def _state(self, plan: Plan, setting: Setting) -> Statement:
        """Its statement, with its signals in this plan."""
        interface, m = self._interface, len(self._interface.commands)
        sizes = len(interface.measured), 1, len(interface.tracked), 1, m, m
        ports = Ports(*map(plan.signal, (*sizes, len(interface.disturbances), 1)))
        transit = self._transit(plan, setting, ports.extra_delay)
        statement = Statement(setting, ports, transit, plan.constant(1), plan.signal(1))
        self._write(statement)
        if setting.bumpless:
            begun, one = statement.begun, statement.one
            statement.decide += [
                *statement.at_bumpless_start(partial(warn_of_bump, interface, statement)),
                *statement.unless_lost([ops.copy(begun, one)]),
                ops.if_different(begun, one, [transit.newest(ports.command)]),
            ]
        statement.advance[:0] = transit.take_in(ports.command, keep=setting.loses_readings)
        return statement

    def _transit(self, plan: Plan, setting: Setting, extra: Slots) -> Transit:
        model, history = self._interface.model, setting.history
        if model is None:
            return Transit(plan, history, np.zeros(history.shape[1]), self.dt)
        fixed = plan, history, system_parts(model).round_trips, self.dt
        if setting.variation is None:
            return Transit(*fixed)
        return VaryingTransit(*fixed, extra, setting.variation)

    def _write(self, statement: Statement) -> None:
        """Add what finds the command, and what follows once that is in transit."""
        raise NotImplementedError

    @property
    def _holds_any_reference(self) -> bool:
        return True

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that cannot be held. The last is to stay if `final`."""

    def _limited(
        self, transit: Transit, outs: Slots, wanted: Slots, previous: Slots = ()
    ) -> list[Op]:
        """outs = wanted, within the rate limits of the previous command, and the limits."""
        steps = []
        if self.rate_limits:
            change, (fall, rise) = transit.plan.signal(len(outs)), self.rate_limits
            if not previous:
                previous = transit.plan.signal(len(outs))
                steps.append(transit.newest(previous))
            steps += [
                ops.affine(change, (1, wanted), (-1, previous)),
                ops.clip(change, change, fall * self.dt, rise * self.dt),
                ops.affine(outs, (1, previous), (1, change)),
            ]
            wanted = outs
        if self.limits:
            steps.append(ops.clip(outs, wanted, *self.limits))
        elif outs != wanted:
            steps.append(ops.copy(outs, wanted))
        return steps

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed.

        Examples
        --------
        >>> controller = sd.PredictorFeedback(*sd.reference_example(), dt=0.01)
        >>> controller.replace(dt=0.002).dt
        0.002
        """
        return type(self)(**(self._arguments() | changes))

    def start(self, input_history: Any = 0, *, bumpless: bool = False) -> RunningController:
        """A running copy, for your own loop or rig: call its ``step`` every `dt`.

        All compiling is done here, so that no step has to wait for it.

        Parameters
        ----------
        input_history : constant, (input, sample) array or function of time
            The commands already in transit, oldest first.
        bumpless : bool
            At the first reading, set the integrator, model or observer as if the loop had
            been at rest under the newest of those commands. Until then, repeat it.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=1)
        >>> running = sd.PredictorFeedback(plant, 2, dt=0.25).start()
        >>> running.step(1.0), running.step(1.0)
        (array([-2.]), array([-1.]))
        >>> pi = sd.OutputFeedback(ct.tf([6, 0.05], [1, 0]), dt=1)
        >>> pi.start(41.7, bumpless=True).step(50, reference=50)
        array([41.7])
        """
        check.choice(bumpless, (False, True), "bumpless")
        width, span = len(self._interface.commands), self._interface.lookback
        past = signals.history(input_history, width, span, self.dt, "input_history")
        running = RunningController(self, Setting(past, bumpless=bool(bumpless)))
        running._compile()
        return running

    def to_iosystem(
        self,
        *,
        extra_inputs: str | Sequence[str] = (),
        reads_mode: bool = True,
        name: str | None = None,
    ) -> ct.NonlinearIOSystem:
        """The controller as a discrete-time system, named to join its plant's.

        Its inputs are what it measures: the plant's state and ``mode``, or the plant's
        outputs, and then any `measured` disturbances. Its outputs are the plant's inputs.
        Its states are the commands in transit, oldest first, and then the rest of its
        memory, counted from its start.

        `OutputFeedback` has no model to take names from. If the plant's signals are
        named, name C's to match: ``ct.tf(num, den, inputs="temp", outputs="power")``.

        Parameters
        ----------
        extra_inputs : list of "reference", "feedforward" and "applied"
            More inputs, such as ``reference[0]``, in this order. If a sum or a
            saturation changes the command, wire the result to ``applied``; otherwise
            the controller believes that its own command was sent.
        reads_mode : bool
            False leaves out the input ``mode``, and follows the model's own law. That
            is needed in a hysteresis band if the plant's modes are not the model's.
        name : str, optional

        Examples
        --------
        >>> controller = sd.PredictorFeedback(*sd.reference_example(), dt=0.01)
        >>> controller.to_iosystem(extra_inputs=["applied"]).input_labels
        ['x[0]', 'x[1]', 'mode', 'applied[0]']
        """
        check.choice(reads_mode, (True, False), "reads_mode")
        return controller_iosystem(self, extra_inputs, reads_mode, name)


def interface_of(controller: Controller) -> Interface:
    """What a controller must be connected to."""
    return controller._interface


def statement_of(controller: Controller, plan: Plan, setting: Setting) -> Statement:
    """A controller's operations, with their signals in a plan."""
    return controller._state(plan, setting)


def check_reference(
    controller: Controller, references: Array, *, final: bool = False
) -> None:
    """Refuse rows of set points that cannot be held. The last is to stay if `final`."""
    controller._check_reference(references, final=final)


def holds_any_reference(controller: Controller) -> bool:
    """Whether `check_reference` has nothing to say of a set point that is not final."""
    return controller._holds_any_reference


def check_controller(controller: Any, system: SwitchedSystem | None = None) -> None:
    """Refuse anything but a controller, and one that does not fit this plant."""
    mend = "make one with PredictorFeedback(system, gains, dt) or OutputFeedback(C, dt)"
    check.instance(controller, Controller, "controller", mend)
    if system is None:
        return
    interface = controller._interface
    kind = "states" if interface.reads_state else "outputs"
    plant = getattr(system, f"n{kind}"), system.ninputs
    own = len(interface.measured), len(interface.commands)
    if plant != own:
        what = "have a model with" if interface.model else "fit"
        raise ValueError(
            f"controller must {what} the plant's ({kind}, inputs) = {plant}, got {own}"
        )
    for name in interface.disturbances:
        if name not in system.disturbances:
            raise ValueError(
                f"controller measures {name!r}, but the plant's disturbances are "
                f"{list(system.disturbances)}; give the plant disturbances=[{name!r}]"
            )
