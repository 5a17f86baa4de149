"""Y(s) = G(s) U(s),  for a G with exact delays anywhere in it"""

from typing import Any

import numpy as np
from bdsim.block import ContinuousBlock

from swdelay import _linear
from swdelay._base import Array

from ._common.engine_only import EngineOnly
from ._common.parameters import Parameter
from ._common.wiring import read_vector


class DelaySystem(EngineOnly, ContinuousBlock):
    """A `swdelay.DelaySystem`, which starts at rest.

    The input ``u`` has shape (input,), and the output ``y`` has shape (output,). Each
    delay acts as a `DelayLine` with no clock.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> plant = bd.DELAYSYSTEM(ct.tf(1, [1, 0]) * sd.delay(0.5))
    >>> bd.connect(bd.CONSTANT(1), plant)
    >>> diagram_response(bd, [0, 0.5, 2], watch=[plant]).outputs[0].round(9).tolist()
    [0.0, 0.0, 1.5]
    """

    nin = 1
    nout = 1

    def __init__(self, system: Any, **blockargs: Any) -> None:
        """
        :param system: a DelaySystem, or a continuous tf or ss
        :type system: DelaySystem
        """
        self.system = system
        self.x0 = blockargs.pop("x0", None)
        ports = {"inames": ("u",), "onames": ("y",)}
        super().__init__(x0=self.x0, **(ports | blockargs))

    @Parameter
    def system(self, value: Any) -> _linear.DelaySystem:
        system = _linear.DelaySystem(value)
        return self._keep("system", system, lambda G: (G.nstates, G.ninputs, G.noutputs))

    @Parameter
    def x0(self, value: Any) -> Array:
        if value is not None and np.any(value):
            raise ValueError(
                "x0 must be zero, since a DELAYSYSTEM starts at rest; to start elsewhere, "
                "use a SWITCHEDPLANT and a DELAYLINE"
            )
        return np.zeros(self.system.nstates)

    @property
    def realisation(self) -> _linear.Realisation:
        """Its matrix and its delays."""
        return _linear.realisation_of(self.system, "system")

    @property
    def feedthrough(self) -> bool:
        return bool(self._direct.any())

    @property
    def _direct(self) -> Array:
        inner = self.realisation.ninner
        return self.realisation.matrix[inner:, inner:]

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        y = np.zeros(self.system.noutputs)
        if self.feedthrough:
            y = self._direct @ read_vector(inputs[0], self.system.ninputs, "the input u")
        return [y if len(y) > 1 else y.item()]

    def deriv(self, t: float, inputs: list[Any], x: Any) -> Array:
        """At time 0, when nothing has yet come through a delay."""
        n, inner = self.realisation.nstates, self.realisation.ninner
        u = read_vector(inputs[0], self.system.ninputs, "the input u")
        return self.realisation.matrix[:n, inner:] @ u
