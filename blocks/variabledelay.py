"""y(t) = u(s),  where t - s = delay(t),  or in a pipe the integral of dt / delay is 1"""

from math import prod
from typing import Any, ClassVar

import numpy as np
from bdsim.block import SampledBlock

from swdelay._base import checks as check

from ._common.engine_only import EngineOnly
from ._common.history import check_history, oldest_value
from ._common.parameters import OwnClock, Parameter, check_option
from ._common.wiring import Anticipating


class VariableDelay(Anticipating, EngineOnly, SampledBlock):
    """The ``signal`` as it was, by a ``delay`` that is a second input.

    The delay may depend on the state, and may jump. One that is not positive, or passes
    `longest`, stops the run. As in a `DelayLine` with no clock, jumps stay sharp, and
    smooth stretches are kept to 1e-9 of the signal's peak.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> pipe = bd.VARIABLEDELAY(2, kind="transport")
    >>> bd.connect(bd.TIME(), pipe.signal)
    >>> bd.connect(bd.STEP(T=3, off=2, on=1), pipe.delay)  # the flow doubles
    >>> diagram_response(bd, [3, 3.5, 5], watch=[pipe]).outputs[0].round(6).tolist()
    [1.0, 2.0, 4.0]
    """

    nin = 2
    nout = 1
    feedthrough = False
    _instead: ClassVar = {"x0": "give history=, which is its input before time 0"}

    def __init__(
        self, longest: float, history: Any = 0, kind: str = "time", **blockargs: Any
    ) -> None:
        """
        :param longest: the most that the delay will be
        :type longest: float
        :param history: the signal before time 0, defaults to 0.
            A constant, a function of time, or a (signal, sample) array over `longest`
        :type history: array_like or callable, optional
        :param kind: "time" or "transport", defaults to "time".
            The first gives signal(t - delay(t)). The second is a pipe, and its delay is
            the length over the present speed, which before time 0 was the first one
        :type kind: str, optional
        """
        self.longest, self.history, self.kind = longest, history, kind
        ports = {"inames": ("signal", "delay"), "onames": ("delayed",)}
        super().__init__(OwnClock(0), ndstates=1, **(ports | blockargs))

    @Parameter
    def longest(self, value: Any) -> float:
        return check.number(value, "longest", positive=True)

    @Parameter
    def history(self, value: Any) -> Any:
        return check_history(value)

    @Parameter
    def kind(self, value: Any) -> str:
        return check_option(value, ("time", "transport"), "kind")

    def _waits_for(self) -> list[int]:
        """The inputs that the output needs at once."""
        return [1] if self.kind == "time" else []

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        oldest = oldest_value(self.history, self.longest)
        shape = self._coming_shape(oldest.shape)
        if oldest.size not in (1, prod(shape)):  # a table of one signal's samples
            oldest = oldest[:1]
        return [np.resize(oldest, shape) if shape else float(oldest.flat[0])]
