"""P(t) = X(t + delay), from X(t) and the commands in transit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bdsim.block import SampledBlock
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._control import METHODS, Transit, check_method
from swdelay._engine import NONE, Plan, ops
from swdelay._model import (
    NonlinearModes,
    SwitchedSystem,
    check_one_delay,
    check_system,
    signals,
    system_parts,
)

from ._adapter import Plug
from ._bdsim_solver.control import TickingOnSolver
from ._bdsim_solver.timeline import PREDICT
from ._common.history import KnowsHistory
from ._common.parameters import (
    Parameter,
    Parametrised,
    check_even_clock,
    check_option,
    port_sizes,
)
from ._common.tick import Step, Tick
from ._diagnostics import check_commands, check_sensor


class Predictor(TickingOnSolver, KnowsHistory, Parametrised, SampledBlock):
    """The state and the mode one delay ahead, through every coming switch.

    At each tick it reads the state ``x``, shape (state,), and its ``mode``, and updates
    ``x_ahead`` and ``mode_ahead``. It then records the command ``u``, shape (input,), that
    results, so ``u`` may depend on the outputs.

    Unless it is given them, it takes `x0` from its input ``x`` at time 0, and `history`
    from the delay line that gets the same command.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> predictor = bd.PREDICTOR(bd.clock(0.01), sd.reference_example()[0], x0=[2, -1])
    >>> bd.connect(predictor.x_ahead, bd.PRINT())
    """

    nin = 3
    nout = 2
    _phase = PREDICT

    def __init__(
        self,
        clock: Any,
        system: SwitchedSystem,
        x0: ArrayLike | None = None,
        history: Any = None,
        method: str = "exact",
        load: bool = False,
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to predict
        :type clock: Clock
        :param system: the model, with its delay
        :type system: SwitchedSystem
        :param x0: the state at time 0, if not the input's, defaults to None
        :type x0: array_like(n), optional
        :param history: the commands before time 0, if not the line's, defaults to None.
            A constant, a function of time, or an (input, sample) array, oldest first
        :type history: array_like or callable, optional
        :param method: "exact" or "euler", defaults to "exact"
        :type method: str, optional
        :param load: take an estimate of the load from an input, defaults to False
        :type load: bool, optional
        """
        self.clock, self.system, self.method = clock, system, method
        self.history, self.x0, self.load = history, x0, load
        inputs = ("x", "mode", "u", "estimated_load")[: 3 + self.load]
        ports = {"nin": len(inputs), "inames": inputs, "onames": ("x_ahead", "mode_ahead")}
        self.reset()
        super().__init__(clock, ndstates=1, **(ports | blockargs))
        clock.blocklist.remove(self)  # it keeps no state in the clock's log

    @Parameter
    def clock(self, value: Any) -> Any:
        return self._keep("clock", check_even_clock(value))

    @Parameter
    def system(self, value: Any) -> SwitchedSystem:
        check_system(value, nonlinear=True)
        check_method(vars(self).get("method", "exact"), value)
        if value.output_delay and system_parts(value).reads_time:
            raise ValueError(
                "PREDICTOR takes no output_delay for a system that may change with time; "
                "add it to the delay instead"
            )
        check_one_delay(
            value.replace(output_delay=0) if value.output_delay else value,
            "PREDICTOR",
            "use CONTROLLER",
        )
        delay = system_parts(value).round_trips[0]
        signals.split_delay(delay, self.clock.T)  # refuses a delay beyond the limit
        return self._keep("system", value, port_sizes)

    @Parameter
    def x0(self, value: Any) -> Array | None:
        if value is None:
            return None
        x0 = check.vector(value, self.system.nstates, "x0", fill=True)
        system_parts(self.system).switching.select(x0, None)  # refuses a start in a gap
        return x0

    @Parameter
    def history(self, value: Any) -> Any:
        return self._checked_history(value)

    @Parameter
    def method(self, value: Any) -> str:
        method = check_option(value, METHODS, "method")
        check_method(method, self.system)
        return method

    @Parameter
    def load(self, value: Any) -> bool:
        return self._keep("load", check_option(value, (False, True), "load"))

    def reset(self) -> None:
        """Before a run bdsim needs only the outputs' shapes, so nothing is predicted."""
        x = np.zeros(self.system.nstates) if self.x0 is None else self.x0
        self._shown = [x, np.zeros(1)]

    def _state(self, plan: Plan) -> Tick:
        check_sensor(self, wants_state=True)
        check_commands(self, self.system)
        system, n, m = self.system, self.system.nstates, self.system.ninputs
        parts = system_parts(system)
        dynamics = parts.with_constants(range(m) if self.load else ())
        transit = Transit(
            plan, self._commands_in_transit(), parts.round_trips, self.clock.T
        )
        horizon = transit.horizon(dynamics, self.method == "euler")
        now, ahead, u = map(plan.signal, [1 + n + dynamics.hidden] * 2 + [m])
        mode, x, load = now[:1], now[1 : 1 + n], now[1 + n :]
        reads = {"x": (self.inports[0], x)}
        if system.nmodes > 1:
            reads["mode"] = self.inports[1], mode
        if self.load:
            reads["estimated_load"] = self.inports[3], load
        steps = [ops.select(horizon, mode, x + load), ops.predict(horizon, ahead, now)]
        if isinstance(parts.modes, NonlinearModes):
            steps.insert(
                0, ops.call(partial(self._check_unchanged, parts.modes.traces.changed))
            )
        if self.x0 is not None:  # it stands in for the first reading
            begun, given = plan.signal(1), plan.constant(np.r_[1, NONE, self.x0])
            start = ops.copy(begun + mode + x, given)
            steps.insert(0, ops.if_different(begun, given[:1], [start]))
        return Tick(
            Step(reads, ops.blame(f"the prediction of {self.name}", steps)),
            Step({"u": (self.inports[2], u)}, [ops.push(horizon, u)]),
            [ahead[1 : 1 + n], ahead[:1]],
        )

    def _check_unchanged(self, changed: Callable[[], bool], signals: Array) -> None:
        if changed():
            raise ValueError(
                f"{self.name} cannot follow a change, during the run, in what its system's "
                "functions read; give it a system with settings of its own"
            )

    def _transit(self) -> tuple[int, float, float]:
        delay = system_parts(self.system).round_trips[0]
        return self.system.ninputs, float(delay), self.clock.T

    def _command_plug(self) -> Plug:
        return self.inports[2]
