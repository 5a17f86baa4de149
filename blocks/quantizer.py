"""y = step * round(u / step)"""

from typing import Any

import numpy as np
from bdsim.block import FunctionBlock
from numpy.typing import ArrayLike

from swdelay._base import Array

from ._common.entrywise import Entrywise, levels, require
from ._common.parameters import Parameter


class Quantizer(Entrywise, FunctionBlock):
    """The multiple of `step` that is nearest to the ``signal``, as from an encoder.

    There is no bound on the number of levels. Halfway between two, it rounds up.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> encoder = bd.QUANTIZER(0.25)
    >>> bd.connect(bd.TIME(), encoder)
    >>> diagram_response(bd, [0.1, 0.2, 7.4], watch=[encoder]).outputs[0].tolist()
    [0.0, 0.25, 7.5]
    """

    nin = 1
    nout = 1

    def __init__(self, step: ArrayLike, **blockargs: Any) -> None:
        """
        :param step: the distance between two levels
        :type step: float or array_like
        """
        self.step = step
        super().__init__(**({"inames": ("signal",)} | blockargs))

    @Parameter
    def step(self, value: Any) -> Any:
        step = levels(value, "step")
        require(step > 0, "step", "positive", step)
        return step

    def _steps(self, size: int) -> Array:
        return self._spread(size, step=self.step)[0]

    def _at_start(self, *inputs: Array) -> Array:
        steps = self._steps(inputs[0].size)
        return steps * np.floor(inputs[0] / steps + 0.5)
