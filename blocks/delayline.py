"""y(t) = u(t - delay)"""

from math import prod
from typing import Any, ClassVar

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import checks as check
from swdelay._model import TIME_ROUNDING, split_delay

from ._bdsim_solver.line import LineOnSolver
from ._common.history import check_history
from ._common.parameters import OwnClock, Parameter, Parametrised, check_clock, check_option


class DelayLine(LineOnSolver, Parametrised, SampledBlock):
    """A transport delay of any length, for a scalar or an array.

    With no clock, ``delayed`` is ``signal`` as it was `delay` ago: jumps stay sharp, and
    smooth stretches are kept within a tolerance. With a clock, the signal is sampled at
    time 0 and at every tick, and each sample comes out exactly `delay` later.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> line = bd.DELAYLINE(bd.clock(0.1), 0.55, interpolation="linear")
    >>> bd.connect(bd.TIME(), line.signal)
    """

    nin = 1
    nout = 1
    _delays_its_input = True
    _instead: ClassVar = {"x0": "give history=, which is its input before time 0"}

    def __init__(
        self,
        clock: Any,
        delay: float,
        history: Any = 0,
        interpolation: str = "hold",
        variable: bool = False,
        tolerance: float = 1e-9,
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to sample, or None for a true transport delay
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
        :param variable: take each sample's jitter from an input, defaults to False.
            It adds to the delay, and inf loses the sample. The newest that has come is held
        :type variable: bool, optional
        :param tolerance: with no clock, the error over the input's peak, defaults to 1e-09
        :type tolerance: float, optional
        """
        self.clock, self.delay = clock, delay
        self.history, self.interpolation = history, interpolation
        self.variable, self.tolerance = variable, tolerance
        inputs = ("signal", "jitter") if self.variable else ("signal",)
        ports = {"nin": len(inputs), "inames": inputs, "onames": ("delayed",)}
        super().__init__(clock or OwnClock(0), ndstates=1, **(ports | blockargs))
        if clock is not None:
            clock.blocklist.remove(self)  # it keeps no state in the clock's log

    @Parameter
    def clock(self, value: Any) -> Any:
        if value is not None:
            check_clock(value, ", or pass None for a true transport delay")
        return self._keep("clock", value)

    @Parameter
    def delay(self, value: Any) -> float:
        delay = check.number(value, "delay")
        if self.clock is not None:
            split_delay(delay, self.clock.T)  # refuses a line beyond the limit
        return delay

    @Parameter
    def history(self, value: Any) -> Any:
        return check_history(value)

    @Parameter
    def interpolation(self, value: Any) -> str:
        kind = check_option(value, ("hold", "linear"), "interpolation")
        self._check_variable(vars(self).get("variable", False), kind)
        return kind

    @Parameter
    def variable(self, value: Any) -> bool:
        variable = check_option(value, (False, True), "variable")
        self._check_variable(variable, self.interpolation)
        return self._keep("variable", variable)

    @Parameter
    def tolerance(self, value: Any) -> float:
        tolerance = check.number(1e-9 if value is None else value, "tolerance")
        if not 1e-13 <= tolerance < 1:
            raise ValueError(f"tolerance must be from 1e-13 up to 1, got {tolerance:g}")
        return tolerance

    @property
    def feedthrough(self) -> bool:
        return self.delay == 0 and not self.variable

    @property
    def _needs_engine(self) -> bool:
        return self.clock is None and self.delay > 0

    def _check_variable(self, variable: bool, interpolation: str) -> None:
        if variable and (self.clock is None or interpolation != "hold"):
            raise ValueError(
                "variable=True delays held samples, so it needs a clock and "
                'interpolation="hold"; make one with bd.clock(dt)'
            )

    def _check_jitter(self, t: float, jitter: float) -> None:
        if not jitter >= -self.delay * (1 + TIME_ROUNDING):
            raise ValueError(
                f"At t = {t:.9g} the jitter of {self.name} makes the total delay negative, "
                f"got {jitter:g}; keep it at or above {-self.delay + 0.0:g}"
            )

    def _check_shape(self, value: Any) -> None:
        size = np.size(value) if isinstance(value, np.ndarray | list | tuple) else 1
        if size != prod(self._shape or ()):
            raise ValueError(
                f"{self.name}: history must have the input's shape {np.shape(value)}, got "
                f"{self._shape}; in a loop, give history=np.zeros({size})"
            )
