"""P(t) = X(t + delay), from X(t) and the commands in transit."""

from typing import Any

import numpy as np
from bdsim.block import SampledBlock
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._control import METHODS
from swdelay._model import SwitchedSystem, check_system, signals

from ._bdsim_solver.prediction import PredictorOnSolver
from ._parameters import Parameter, Parametrised, check_clock, check_option, port_sizes
from ._wiring import connected, readers
from .delayline import DelayLine


class Predictor(PredictorOnSolver, Parametrised, SampledBlock):
    """The state and the mode one delay ahead, through every coming switch.

    At each tick it reads the state ``x``, shape (state,), and its ``mode``, and updates
    ``x_ahead`` and ``mode_ahead``. It then records the command ``u``, shape (input,), that
    results, so ``u`` may depend on the outputs.

    Unless it is given them, it takes `x0` from its input ``x`` at time 0, and `history`
    from the delay line that gets the same command.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> predictor = bd.PREDICTOR(bd.clock(0.01), sd.reference_example()[0], x0=[2, -1])
    >>> bd.connect(predictor.x_ahead, bd.PRINT())
    """

    nin = 3
    nout = 2
    inlabels = ("x", "mode", "u")
    outlabels = ("x_ahead", "mode_ahead")

    def __init__(
        self,
        clock: Any,
        system: SwitchedSystem,
        x0: ArrayLike | None = None,
        history: Any = None,
        method: str = "exact",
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
        """
        self.clock, self.system, self.method = clock, system, method
        self.history, self.x0 = history, x0
        self.reset()
        super().__init__(clock, ndstates=system.nstates, **blockargs)
        clock.blocklist.remove(self)  # it keeps no state in the clock's log

    @Parameter
    def clock(self, value: Any) -> Any:
        check_clock(value)
        if value.offset != 0:
            raise ValueError(
                f"clock must have no offset, so that every command is held equally long, "
                f"got offset={value.offset:g}"
            )
        return self._keep("clock", value)

    @Parameter
    def system(self, value: Any) -> SwitchedSystem:
        check_system(value)
        signals.split_delay(value.delay, self.clock.T)  # refuses a delay beyond the limit
        return self._keep("system", value, port_sizes)

    @Parameter
    def x0(self, value: Any) -> Array | None:
        if value is None:
            return None
        x0 = check.vector(value, self.system.nstates, "x0", fill=True)
        self.system._law._select(x0, None)  # refuses a start in a gap
        return x0

    @Parameter
    def history(self, value: Any) -> Any:
        if value is None:
            return None
        self._commands(value)
        return value if callable(value) else check.array(value, "history")

    @Parameter
    def method(self, value: Any) -> str:
        return check_option(value, METHODS, "method")

    def _commands(self, history: Any) -> Array:
        system = self.system
        return signals.history(
            history, system.ninputs, system.delay, self.clock.T, "history"
        )

    def _commands_in_transit(self) -> Array:
        """The commands from before time 0, shape (sample, input), oldest first.

        With no `history` of its own, the block looks in its compiled diagram.
        """
        if self.history is not None:
            return self._commands(self.history)
        command, none = self.inports[2], self._commands(0)
        if len(none) == 0:
            return none
        fed = [b for b in readers(command.block, command.port) if isinstance(b, DelayLine)]
        fed = [line for line in fed if line.delay == self.system.delay] or fed
        lines = fed or [b for b in connected(self) if isinstance(b, DelayLine)]
        if not any(callable(line.history) or line.history.any() for line in lines):
            return none
        if not fed:
            trouble = "its input u feeds no delay line directly"
        else:
            try:
                first, *others = (self._commands_of(line) for line in fed)
            except ValueError:
                trouble = "the line's samples do not fit its own clock and delay"
            else:
                if all(np.array_equal(first, other) for other in others):
                    return first
                trouble = "its input u feeds lines with different histories"
        check.warn(
            f"{self.name} cannot take its history from "
            f"{', '.join(line.name for line in lines)}, since {trouble}. It assumes that "
            "the commands before time 0 were zero; give it history="
        )
        return none

    def _commands_of(self, line: DelayLine) -> Array:
        commands = self._commands(line.history)
        table = not callable(line.history) and (commands != commands[0]).any()
        if table and line.clock.T != self.clock.T:
            raise ValueError("the samples belong to another clock")
        return commands
