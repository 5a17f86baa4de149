"""y = on once u > high,  off once u < low,  and else what it was"""

from typing import Any, ClassVar

import numpy as np
from bdsim.block import FunctionBlock
from numpy.typing import ArrayLike

from swdelay._base import Array

from ._common.entrywise import Entrywise, levels, require_order
from ._common.parameters import Parameter


class Relay(Entrywise, FunctionBlock):
    """A switch with hysteresis, as in a thermostat.

    It puts out `on` once the ``signal`` passes `high`, and `off` once it passes `low`.
    Between them it starts `off`.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> relay = bd.RELAY(-0.5, 0.5)
    >>> bd.connect(bd.WAVEFORM("sine"), relay)
    >>> diagram_response(bd, [0, 0.5, 1], watch=[relay]).outputs[0].tolist()
    [0.0, 1.0, 0.0]
    """

    nin = 1
    nout = 1
    _instead: ClassVar = {"x0": "it starts off; to start on, negate its input and levels"}

    def __init__(
        self,
        low: ArrayLike,
        high: ArrayLike,
        off: ArrayLike = 0,
        on: ArrayLike = 1,
        **blockargs: Any,
    ) -> None:
        """
        :param low: the input below which it switches off
        :type low: float or array_like
        :param high: the input above which it switches on
        :type high: float or array_like
        :param off: the output while it is off, defaults to 0
        :type off: float or array_like, optional
        :param on: the output while it is on, defaults to 1
        :type on: float or array_like, optional
        """
        self.low, self.high, self.off, self.on = low, high, off, on
        require_order("low", self.low, "high", self.high)
        super().__init__(**({"inames": ("signal",)} | blockargs))

    @Parameter
    def low(self, value: Any) -> Any:
        return levels(value, "low")

    @Parameter
    def high(self, value: Any) -> Any:
        return levels(value, "high")

    @Parameter
    def off(self, value: Any) -> Any:
        return levels(0 if value is None else value, "off")

    @Parameter
    def on(self, value: Any) -> Any:
        return levels(1 if value is None else value, "on")

    def compile(self) -> None:
        require_order("low", self.low, "high", self.high)  # they are set one at a time
        super().compile()

    def _levels(self, size: int) -> list[Array]:
        return self._spread(size, low=self.low, high=self.high, off=self.off, on=self.on)

    def _at_start(self, *inputs: Array) -> Array:
        _, high, off, on = self._levels(inputs[0].size)
        return np.where(inputs[0] > high, on, off)
