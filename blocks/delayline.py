"""y(t) = u(t - delay)"""

from typing import Any

from bdsim.block import SampledBlock

from swdelay._base import checks as check
from swdelay._model import split_delay

from ._bdsim_solver.line import LineOnSolver
from ._parameters import Parameter, Parametrised, check_clock, check_option


class DelayLine(LineOnSolver, Parametrised, SampledBlock):
    """A transport delay of any length, for a scalar or an array.

    The input ``signal`` is sampled at time 0 and at every tick, and each sample comes out
    of ``delayed`` exactly `delay` later. With no delay, the block is a wire.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> line = bd.DELAYLINE(bd.clock(0.1), 0.55, interpolation="linear")
    >>> bd.connect(bd.TIME(), line.signal)
    """

    nin = 1
    nout = 1
    inlabels = ("signal",)
    outlabels = ("delayed",)

    def __init__(
        self,
        clock: Any,
        delay: float,
        history: Any = 0,
        interpolation: str = "hold",
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to sample
        :type clock: Clock
        :param delay: the delay, which need not be a multiple of the clock's period
        :type delay: float
        :param history: the input before time 0, defaults to 0.
            A constant, a function of time, or a (signal, sample) array, oldest first
        :type history: array_like or callable, optional
        :param interpolation: "hold" or "linear", defaults to "hold".
            The first is exact for a held signal, the second of second order for a smooth
            one. Both keep a jump at a tick sharp
        :type interpolation: str, optional
        """
        self.clock, self.delay = clock, delay
        self.history, self.interpolation = history, interpolation
        super().__init__(clock, ndstates=1, **blockargs)
        clock.blocklist.remove(self)  # it keeps no state in the clock's log

    @Parameter
    def clock(self, value: Any) -> Any:
        check_clock(value)
        return self._keep("clock", value)

    @Parameter
    def delay(self, value: Any) -> float:
        delay = check.number(value, "delay")
        split_delay(delay, self.clock.T)  # refuses a line beyond the limit
        return delay

    @Parameter
    def history(self, value: Any) -> Any:
        if callable(value):
            return value
        return check.array(0 if value is None else value, "history")

    @Parameter
    def interpolation(self, value: Any) -> str:
        return check_option(value, ("hold", "linear"), "interpolation")

    @property
    def feedthrough(self) -> bool:
        return self.delay == 0
