"""u = controller(measurement, reference), at the controller's own sample time."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._control import Controller as SampledController
from swdelay._control import (
    Interface,
    Setting,
    check_controller,
    check_reference,
    holds_any_reference,
    interface_of,
    statement_of,
)
from swdelay._engine import Plan, ops
from swdelay._model import system_parts

from ._adapter import Plug, input_names
from ._bdsim_solver.control import TickingOnSolver
from ._bdsim_solver.timeline import CONTROL
from ._common.history import KnowsHistory
from ._common.parameters import OwnClock, Parameter, Parametrised, check_option
from ._common.tick import Step, Tick
from ._diagnostics import check_commands, check_sensor
from .modeselector import ModeSelector
from .switchedplant import SwitchedPlant


class Controller(TickingOnSolver, KnowsHistory, Parametrised, SampledBlock):
    """Any of swdelay's controllers as one block, with its own clock.

    At time 0 and every ``controller.dt`` it reads the ``measurement``, which is the state
    or the outputs, and the ``reference``, and updates the command ``u``. If it measures a
    plant's ``x`` directly, it knows that plant's mode too. A controller with `measured`
    disturbances gets a last input, ``disturbance``, for the vector of them.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> pi = bd.CONTROLLER(sd.OutputFeedback(ct.tf([2, 1], [1, 0]), dt=0.1))
    >>> bd.connect(bd.STEP(), pi.reference)
    """

    nin = 2
    nout = 1
    _phase, _refuses = CONTROL, True
    _instead: ClassVar = {
        "x0": "give history= for past commands, or initial_state= to its observer",
        "clock": "give dt= to its controller",
    }

    def __init__(
        self,
        controller: Any,
        history: Any = None,
        extra_inputs: Sequence[str] = (),
        bumpless: bool = False,
        **blockargs: Any,
    ) -> None:
        """
        :param controller: such as a PredictorFeedback or an OutputFeedback
        :type controller: Controller
        :param history: the commands before time 0, if not the line's, defaults to None
        :type history: array_like or callable, optional
        :param extra_inputs: "feedforward" or "applied", as more inputs, defaults to None.
            Wire "applied" to the command as it is after a sum or a saturation
        :type extra_inputs: list, optional
        :param bumpless: start as if at rest under the history, defaults to False
        :type bumpless: bool, optional
        """
        self.controller, self.history, self.extra_inputs = controller, history, extra_inputs
        self.bumpless = bumpless
        inputs = "measurement", "reference", *self.extra_inputs
        if self._interface.disturbances:
            inputs += ("disturbance",)
        ports = {"nin": len(inputs), "inames": inputs, "onames": ("u",)}
        self.reset()
        super().__init__(self._ticks, ndstates=1, **(ports | blockargs))

    @Parameter
    def controller(self, value: Any) -> SampledController:
        check_controller(value)
        return self._keep("controller", value, _port_sizes)

    @Parameter
    def history(self, value: Any) -> Any:
        return self._checked_history(value)

    @Parameter
    def extra_inputs(self, value: Any) -> tuple[str, ...]:
        names = [value] if isinstance(value, str) else list(value or ())
        for name in names:
            check.choice(name, ("feedforward", "applied"), "each of extra_inputs")
        return self._keep("extra_inputs", tuple(dict.fromkeys(names)))

    @Parameter
    def bumpless(self, value: Any) -> bool:
        return check_option(value, (False, True), "bumpless")

    @property
    def _ticks(self) -> OwnClock:
        return OwnClock(self.controller.dt)

    @property
    def _interface(self) -> Interface:
        return interface_of(self.controller)

    def reset(self) -> None:
        self._shown = [np.zeros(len(self._interface.commands))]

    def _state(self, plan: Plan) -> Tick:
        controller = self.controller
        check_sensor(self, self._interface.reads_state)
        mend = (
            'give the controller limits=, or give this block extra_inputs=["applied"] and '
            "wire the clipped command to it"
        )
        check_commands(self, self._interface.model, mend)
        setting = Setting(self._commands_in_transit(), bumpless=self.bumpless)
        statement = statement_of(controller, plan, setting)
        ports = statement.ports
        plugs = dict(zip(input_names(self), self.inports, strict=True))
        plan.initial[ports.tracking[0]] = 1
        into = {
            "measurement": ports.measured,
            "reference": ports.reference,
            "feedforward": ports.feedforward,
            "disturbance": ports.disturbance,
        }
        reads = {
            name: (plugs[name], slots) for name, slots in into.items() if name in plugs
        }
        if (mode := self._mode_plug()) is not None:
            reads["mode"] = mode, statement.mode

        def check_set_point(signals: Array) -> None:
            self._reference = lambda: signals.take(ports.reference)[None]
            check_reference(controller, self._reference())

        checks = [ops.call(check_set_point)]
        if holds_any_reference(controller):  # then Python need only learn where it is
            seen, once = plan.signal(1), ports.tracking
            checks = [ops.if_different(seen, once, [*checks, ops.copy(seen, once)])]
        applied = (
            {"applied": (plugs["applied"], ports.command)} if "applied" in plugs else {}
        )
        return Tick(
            Step(reads, checks + statement.decide),
            Step(applied, statement.advance),
            [ports.command],
        )

    def _check_last_reference(self) -> None:
        """After a run, warn of a set point that is missed, as a closed loop does."""
        if reference := self.__dict__.pop("_reference", None):
            check_reference(self.controller, reference(), final=True)

    def _transit(self) -> tuple[int, float, float]:
        return len(self._interface.commands), self._interface.lookback, self.controller.dt

    def _reads_direct_term(self) -> bool:
        """Whether its last command matters, even with no delay."""
        if self.bumpless or self.controller.rate_limits:
            return True
        model, reads_state = self._interface.model, self._interface.reads_state
        return bool(model and not reads_state and system_parts(model).D.any())

    def _command_plug(self) -> Plug:
        if "applied" in self.extra_inputs:
            return self.inports[2 + self.extra_inputs.index("applied")]
        return self[0]

    def _mode_plug(self) -> Plug | None:
        """The mode of the plant whose state it measures, if that is of any use."""
        source, interface = self.inports[0], self._interface
        plant = source.block
        if not (
            interface.reads_state and isinstance(plant, SwitchedPlant) and source.port == 0
        ):
            return None
        if not 1 < plant.system.nmodes == interface.nmodes:
            return None
        if not plant.external_mode:
            return plant[1]
        return (
            plant.inports[1] if isinstance(plant.inports[1].block, ModeSelector) else None
        )


def _port_sizes(controller: SampledController) -> list[int]:
    own = interface_of(controller)
    return [len(own.measured), len(own.commands), len(own.tracked), len(own.disturbances)]
