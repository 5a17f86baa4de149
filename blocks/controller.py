"""u = controller(measurement, reference), at the controller's own sample time."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._control import check_controller
from swdelay._engine import Plan, ops

from ._bdsim_solver.control import TickingOnSolver
from ._bdsim_solver.timeline import CONTROL
from ._common.history import KnowsHistory
from ._common.parameters import OwnClock, Parameter, Parametrised
from ._common.tick import Step, Tick
from ._pitfalls import check_commands, check_sensor
from .modeselector import ModeSelector
from .switchedplant import SwitchedPlant


class Controller(TickingOnSolver, KnowsHistory, Parametrised, SampledBlock):
    """Any of swdelay's controllers as one block, with its own clock.

    At time 0 and every ``controller.dt`` it reads the ``measurement``, which is the state
    or the outputs, and the ``reference``, and updates the command ``u``. If it measures a
    plant's ``x`` directly, it knows that plant's mode too.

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
        """
        self.controller, self.history, self.extra_inputs = controller, history, extra_inputs
        inputs = "measurement", "reference", *self.extra_inputs
        ports = {"nin": len(inputs), "inames": inputs, "onames": ("u",)}
        self.reset()
        super().__init__(self._ticks, ndstates=1, **(ports | blockargs))

    @Parameter
    def controller(self, value: Any) -> Any:
        check_controller(value)
        return self._keep("controller", value, lambda c: [*map(len, c._interface[:3])])

    @Parameter
    def history(self, value: Any) -> Any:
        return self._checked_history(value)

    @Parameter
    def extra_inputs(self, value: Any) -> tuple[str, ...]:
        names = [value] if isinstance(value, str) else list(value or ())
        for name in names:
            check.choice(name, ("feedforward", "applied"), "each of extra_inputs")
        return self._keep("extra_inputs", tuple(dict.fromkeys(names)))

    @property
    def _ticks(self) -> OwnClock:
        return OwnClock(self.controller.dt)

    def reset(self) -> None:
        self._shown = [np.zeros(len(self.controller._interface.commands))]

    def _state(self, plan: Plan) -> Tick:
        controller = self.controller
        check_sensor(self, controller._interface.reads_state)
        mend = (
            'give the controller limits=, or give this block extra_inputs=["applied"] and '
            "wire the clipped command to it"
        )
        check_commands(self, getattr(controller, "model", None), mend)
        statement = controller._state(
            plan, self._commands_in_transit()
        ).without_lost_readings()
        ports, plugs = (
            statement.ports,
            dict(zip(self._inport_names, self.inports, strict=True)),
        )
        plan.initial[ports.tracking[0]] = 1
        into = {
            "measurement": ports.measured,
            "reference": ports.reference,
            "feedforward": ports.feedforward,
        }
        reads = {
            name: (plugs[name], slots) for name, slots in into.items() if name in plugs
        }
        if (mode := self._mode_plug()) is not None:
            reads["mode"] = mode, statement.mode

        def check_reference(signals: Array) -> None:
            self._reference = lambda: signals.take(ports.reference)[None]
            controller._check_reference(self._reference())

        checks = [ops.call(check_reference)]
        if controller._holds_any_reference:  # then Python need only learn where it is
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
            self.controller._check_reference(reference(), final=True)

    def _transit(self) -> tuple[int, float, float]:
        interface = self.controller._interface
        return len(interface.commands), interface.lookback, self.controller.dt

    def _reads_direct_term(self) -> bool:
        model = getattr(self.controller, "model", None)
        return bool(model and model._D.any() and not self.controller._interface.reads_state)

    def _command_plug(self) -> Any:
        if "applied" in self.extra_inputs:
            return self.inports[2 + self.extra_inputs.index("applied")]
        return self[0]

    def _mode_plug(self) -> Any:
        """The mode of the plant whose state it measures, if that is of any use."""
        source, interface = self.inports[0], self.controller._interface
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
