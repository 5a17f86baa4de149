"""dX/dt = A[mode] X + B[mode] (u(t - delay) + load) + offsets[mode] + L (y - Y)"""

from typing import Any, ClassVar

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import checks as check
from swdelay._control import Observer as Gains
from swdelay._control import SampledObserver, Transit
from swdelay._engine import Plan
from swdelay._model import SwitchedSystem, check_system, system_parts

from ._adapter import Plug
from ._bdsim_solver.control import TickingOnSolver
from ._bdsim_solver.timeline import OBSERVE
from ._common.history import KnowsHistory
from ._common.parameters import Parameter, Parametrised, check_even_clock, port_sizes
from ._common.tick import Step, Tick
from ._diagnostics import check_commands, check_sensor


class Observer(TickingOnSolver, KnowsHistory, Parametrised, SampledBlock):
    """The state and its mode, estimated from the outputs and the commands.

    At each tick it reads the plant's outputs ``y``, and updates ``x``, ``mode`` and, if
    the observer estimates one, ``load``. It then records the command ``u``. Wire that to
    what enters the delay line, since the block delays it as its system says.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> tank = sd.SwitchedSystem(ct.ss(-0.1, 1, 1, 0), delay=2)
    >>> observer = bd.OBSERVER(bd.clock(0.1), tank, sd.design_observer(tank, 1, load=True))
    >>> bd.connect(observer.load, bd.PRINT())
    """

    nin = 2
    nout = 2
    _phase, _refuses = OBSERVE, True
    _instead: ClassVar = {"x0": "give initial_state= to design_observer or Observer"}

    def __init__(
        self,
        clock: Any,
        system: SwitchedSystem,
        observer: Any,
        history: Any = None,
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to read the outputs
        :type clock: Clock
        :param system: the model, with its delays
        :type system: SwitchedSystem
        :param observer: from design_observer, or an Observer with gains of your own
        :type observer: Observer
        :param history: the commands before time 0, if not the line's, defaults to None
        :type history: array_like or callable, optional
        """
        self.clock, self.system, self.observer, self.history = (
            clock,
            system,
            observer,
            history,
        )
        outputs = ("x", "mode", "load")[: 2 + self.observer.load]
        ports = {"nout": len(outputs), "inames": ("y", "u"), "onames": outputs}
        self.reset()
        super().__init__(clock, ndstates=1, **(ports | blockargs))
        clock.blocklist.remove(self)  # it keeps no state in the clock's log

    @Parameter
    def clock(self, value: Any) -> Any:
        return self._keep("clock", check_even_clock(value))

    @Parameter
    def system(self, value: Any) -> SwitchedSystem:
        check_system(value)
        self._keep("system", value, port_sizes)
        if "observer" in vars(self):
            self._sampled = SampledObserver(self.observer, value, self.clock.T)
        return value

    @Parameter
    def observer(self, value: Any) -> Any:
        check.instance(value, Gains, "observer", "make one with design_observer")
        self._keep("observer", value, lambda observer: observer.load)
        self._sampled = SampledObserver(value, self.system, self.clock.T)
        return value

    @Parameter
    def history(self, value: Any) -> Any:
        return self._checked_history(value)

    def reset(self) -> None:
        x, load = np.split(self._sampled.start, [self.system.nstates])
        self._shown = [x, np.zeros(1), load][: 2 + self.observer.load]

    def _state(self, plan: Plan) -> Tick:
        check_sensor(self, wants_state=False)
        check_commands(self, self.system)
        system, n = self.system, self.system.nstates
        y, u = plan.signal(system.noutputs), plan.signal(system.ninputs)
        delays = system_parts(system).round_trips
        transit = Transit(plan, self._commands_in_transit(), delays, self.clock.T)
        own = self._sampled.state(transit, y)
        return Tick(
            Step({"y": (self.inports[0], y)}, own.prepare + own.correct),
            Step({"u": (self.inports[1], u)}, transit.take_in(u) + own.advance),
            [own.estimate[:n], own.mode, own.estimate[n:]][: self.nout],
        )

    def _transit(self) -> tuple[int, float, float]:
        longest = system_parts(self.system).round_trips.max()
        return self.system.ninputs, float(longest), self.clock.T

    def _reads_direct_term(self) -> bool:
        return bool(system_parts(self.system).D.any())

    def _command_plug(self) -> Plug:
        return self.inports[1]
