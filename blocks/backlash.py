"""dy/dt = du/dt while u pushes y from width / 2 away,  and else 0"""

from typing import Any

import numpy as np
from bdsim.block import FunctionBlock
from numpy.typing import ArrayLike

from swdelay._base import Array

from ._common.entrywise import Entrywise, levels, require
from ._common.parameters import Parameter


class Backlash(Entrywise, FunctionBlock):
    """Play, as between two gears.

    The output stays until the ``signal`` is ``width / 2`` away, and is then dragged.
    A value of the signal that lasts no time, between two jumps at one instant, is lost.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> gear = bd.BACKLASH(0.5)
    >>> bd.connect(bd.WAVEFORM("triangle"), gear)
    >>> diagram_response(bd, [0.05, 0.25, 0.3], watch=[gear]).outputs[0].round(9).tolist()
    [0.0, 0.75, 0.75]
    """

    nin = 1
    nout = 1

    def __init__(self, width: ArrayLike, x0: ArrayLike = 0, **blockargs: Any) -> None:
        """
        :param width: the whole gap
        :type width: float or array_like
        :param x0: the output before time 0, defaults to 0
        :type x0: float or array_like, optional
        """
        self.width, self.x0 = width, x0
        super().__init__(**({"inames": ("signal",)} | blockargs))

    @Parameter
    def width(self, value: Any) -> Any:
        width = levels(value, "width")
        require(width >= 0, "width", "zero or positive", width)
        return width

    @Parameter
    def x0(self, value: Any) -> Any:
        return levels(0 if value is None else value, "x0")

    def _levels(self, size: int) -> list[Array]:
        return self._spread(size, width=self.width, x0=self.x0)

    def _at_start(self, *inputs: Array) -> Array:
        width, x0 = self._levels(inputs[0].size)
        return np.clip(x0, inputs[0] - width / 2, inputs[0] + width / 2)
