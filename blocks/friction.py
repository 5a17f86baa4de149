"""f = kinetic sign(v),  or at rest the f in [-static, static] that keeps v = 0"""

from typing import Any

import numpy as np
from bdsim.block import FunctionBlock
from numpy.typing import ArrayLike

from swdelay._base import Array

from ._common.entrywise import Entrywise, levels, require, require_order
from ._common.parameters import Parameter, check_option


class Friction(Entrywise, FunctionBlock):
    """Dry friction that sticks. Subtract its ``force`` from those that drive the body.

    While the body slips, the force is ``kinetic * sign(velocity)``. At rest it is whatever
    keeps the body there, until that would exceed `static`. For a clutch or a stack of
    blocks, the ``velocity`` is the difference of two.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> speed, friction = bd.INTEGRATOR(), bd.FRICTION(1, static=2)
    >>> bd.connect(speed, friction)
    >>> bd.connect(bd.TIME() - friction, speed)
    >>> diagram_response(bd, [1.5, 2.5], watch=[friction]).outputs[0].round(9).tolist()
    [1.5, 1.0]
    """

    nin = 1
    nout = 1

    def __init__(
        self,
        kinetic: ArrayLike,
        static: ArrayLike | None = None,
        variable: bool = False,
        **blockargs: Any,
    ) -> None:
        """
        :param kinetic: the force while it slips
        :type kinetic: float or array_like
        :param static: the most force at rest, defaults to None.
            None means the same as `kinetic`
        :type static: float or array_like, optional
        :param variable: scale both by a second input, defaults to False.
            That is a normal force or a clutch's pressure, and must not be negative
        :type variable: bool, optional
        """
        self.kinetic, self.static, self.variable = kinetic, static, variable
        require_order("kinetic", self.kinetic, "static", self._static)
        inputs = ("velocity", "scale") if self.variable else ("velocity",)
        ports = {"nin": len(inputs), "inames": inputs, "onames": ("force",)}
        super().__init__(**(ports | blockargs))

    @Parameter
    def kinetic(self, value: Any) -> Any:
        kinetic = levels(value, "kinetic")
        require(kinetic >= 0, "kinetic", "zero or positive", kinetic)
        return kinetic

    @Parameter
    def static(self, value: Any) -> Any:
        return None if value is None else levels(value, "static")

    @Parameter
    def variable(self, value: Any) -> bool:
        return self._keep("variable", check_option(value, (False, True), "variable"))

    @property
    def _static(self) -> Any:
        return self.kinetic if self.static is None else self.static

    def compile(self) -> None:
        require_order("kinetic", self.kinetic, "static", self._static)  # set one at a time
        super().compile()

    def _levels(self, size: int) -> list[Array]:
        return self._spread(size, kinetic=self.kinetic, static=self._static)

    def _at_start(self, *inputs: Array) -> Array:
        velocity = inputs[0]
        (scale,) = self._spread(velocity.size, scale=inputs[1] if self.variable else 1)
        return self._levels(velocity.size)[0] * scale * np.sign(velocity)
