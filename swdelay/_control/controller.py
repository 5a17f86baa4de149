"""What every sampled controller has."""

from collections.abc import Sequence
from typing import Any

import control as ct

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import Op, Plan, Slots, ops
from .._model import SwitchedSystem, signals
from .iosystem import controller_iosystem
from .limits import read_limits
from .running import RunningController
from .statement import Interface, Ports, Statement


class Controller(Frozen):
    """A controller that reads its sensors and sends a command every `dt`."""

    dt: float
    limits: tuple[Array, Array] | None
    _interface: Interface
    _compensates: bool = False  # it makes up for its model's delays

    _holds_any_reference: Any = True

    def __init__(self, dt: float, limits: Any, ninputs: int) -> None:
        dt = check.number(dt, "dt", positive=True)
        self._set(dt=dt, limits=read_limits(limits, ninputs))

    def _state(self, plan: Plan, history: Array, mode: int | None = None) -> Statement:
        """Its statement after these past commands; with a `mode`, as if it kept that."""
        raise NotImplementedError

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that cannot be held. The last is to stay if `final`."""

    def _ports(self, plan: Plan) -> Ports:
        measured, commands, tracked, *_ = self._interface
        sizes = len(measured), 1, len(tracked), 1, len(commands), len(commands)
        return Ports(*map(plan.signal, sizes))

    def _clipped(self, outs: Slots, ins: Slots) -> list[Op]:
        if self.limits is not None:
            return [ops.clip(outs, ins, *self.limits)]
        return [] if outs == ins else [ops.copy(outs, ins)]

    def start(self, input_history: Any = 0) -> RunningController:
        """A running copy, for your own loop or rig: call its ``step`` every `dt`.

        Parameters
        ----------
        input_history : constant, (input, sample) array or function of time
            The commands already in transit, oldest first.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=1)
        >>> running = sd.PredictorFeedback(plant, 2, dt=0.25).start()
        >>> running.step(1.0), running.step(1.0)
        (array([-2.]), array([-1.]))
        """
        width, span = len(self._interface.commands), self._interface.lookback
        past = signals.history(input_history, width, span, self.dt, "input_history")
        return RunningController(self, past)._prepared()

    def to_iosystem(
        self,
        *,
        extra_inputs: str | Sequence[str] = (),
        reads_mode: bool = True,
        name: str | None = None,
    ) -> ct.NonlinearIOSystem:
        """The controller as a discrete-time system, named to join its plant's.

        Its inputs are what it measures: the plant's state and ``mode``, or the plant's
        outputs. Its outputs are the plant's inputs. Its states are the commands in
        transit, oldest first, and then the rest of its memory, counted from its start.

        `OutputFeedback` has no model to take names from. If the plant's signals are
        named, name C's to match: ``ct.tf(num, den, inputs="temp", outputs="power")``.

        Parameters
        ----------
        extra_inputs : list of "reference", "feedforward" and "applied"
            More inputs, such as ``reference[0]``, in this order. If a sum or a
            saturation changes the command, wire the result to ``applied``; otherwise
            the controller believes that its own command was sent.
        reads_mode : bool
            False leaves out the input ``mode``, and follows the model's own law. Use it
            if the plant's modes are not the model's.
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


def statement_of(controller: Controller, plan: Plan, history: Array) -> Statement:
    """A controller's operations in a plan, after these past commands."""
    return controller._state(plan, history)


def check_reference(
    controller: Controller, references: Array, *, final: bool = False
) -> None:
    """Refuse rows of set points that cannot be held. The last is to stay if `final`."""
    controller._check_reference(references, final=final)


def holds_any_reference(controller: Controller) -> bool:
    """Whether `check_reference` has nothing to say of a set point that is not final."""
    return bool(controller._holds_any_reference)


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
        what = "have a model with" if hasattr(controller, "model") else "fit"
        raise ValueError(
            f"controller must {what} the plant's ({kind}, inputs) = {plant}, got {own}"
        )
