"""dy/dt = rising while y < u,  falling while y > u,  and du/dt between them while y = u"""

from typing import Any

import numpy as np
from bdsim.block import SampledBlock
from numpy.typing import ArrayLike

from swdelay._base import Array

from ._common.entrywise import Entrywise, levels, require
from ._common.parameters import OwnClock, Parameter
from ._common.wiring import Anticipating


class RateLimit(Anticipating, Entrywise, SampledBlock):
    """Follows the ``signal``, at a rate between `falling` and `rising`.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> valve = bd.RATELIMIT(0.5)
    >>> bd.connect(bd.STEP(T=1), valve)
    >>> diagram_response(bd, [1, 2, 4], watch=[valve]).outputs[0].round(9).tolist()
    [0.0, 0.5, 1.0]
    """

    nin = 1
    nout = 1

    def __init__(
        self,
        rising: ArrayLike,
        falling: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        **blockargs: Any,
    ) -> None:
        """
        :param rising: the highest rate, which is positive and may be inf
        :type rising: float or array_like
        :param falling: the lowest rate, which is negative, defaults to None.
            None means minus `rising`
        :type falling: float or array_like, optional
        :param x0: the output at time 0, defaults to None.
            None means the input then. Give it in a loop that has no other state
        :type x0: float or array_like, optional
        """
        self.rising, self.falling, self.x0 = rising, falling, x0
        super().__init__(OwnClock(0), ndstates=1, **({"inames": ("signal",)} | blockargs))

    @Parameter
    def rising(self, value: Any) -> Any:
        rising = levels(value, "rising", infinite=True)
        require(rising >= 0, "rising", "zero or positive", rising)
        return rising

    @Parameter
    def falling(self, value: Any) -> Any:
        if value is None:
            return None
        falling = levels(value, "falling", infinite=True)
        require(falling <= 0, "falling", "zero or negative, as the rate then is", falling)
        return falling

    @Parameter
    def x0(self, value: Any) -> Any:
        return None if value is None else levels(value, "x0")

    @property
    def feedthrough(self) -> bool:
        """It has none but to take its first value, or to jump at an infinite rate."""
        return self.x0 is None or bool(np.isinf(self._rates).any())

    @property
    def _rates(self) -> Array:
        return np.append(self.rising, () if self.falling is None else self.falling)

    def getstate0(self) -> Array:
        return np.zeros(
            1
        )  # bdsim wants one of a sampled block; the engine has the real one

    def _levels(self, size: int) -> list[Array]:
        falling = -self.rising if self.falling is None else self.falling
        return self._spread(size, rising=self.rising, falling=falling)

    def _at_start(self, *inputs: Array) -> Array:
        self._levels(inputs[0].size)
        if self.x0 is None:
            return inputs[0]
        return self._spread(inputs[0].size, x0=self.x0)[0].copy()

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if not self.feedthrough:
            inputs = [np.zeros(self._coming_shape(np.shape(self.x0)))]
        return super().output(t, inputs, x)
