"""u = sign K[mode] x"""

from contextlib import suppress
from typing import Any

import numpy as np
from bdsim.block import FunctionBlock
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._model import SwitchedSystem, check_gain_entries, lone_gains, signed_gains

from ._adapter import wires_into
from ._common.parameters import Parameter, Parametrised, check_option
from ._common.wiring import connected, read_mode, read_vector


class GainScheduler(Parametrised, FunctionBlock):
    """The command ``u``, shape (input,), from the state ``x`` by the gain of a ``mode``.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> scheduler = bd.GAINSCHEDULER([[1, 2], [3, 4]])
    >>> bd.connect(bd.CONSTANT([1, 1]), scheduler.x)
    >>> bd.connect(bd.CONSTANT(1), scheduler.mode)
    """

    nin = 2
    nout = 1

    _feedback: Array | None = None  # (mode, input, state), with the sign; once compiled

    def __init__(self, gains: ArrayLike, sign: int = -1, **blockargs: Any) -> None:
        """
        :param gains: one (input, state) matrix for each mode, or one for all
        :type gains: array_like
        :param sign: -1 for u = -K x, as from ct.lqr, or 1, defaults to -1
        :type sign: int, optional
        """
        self.gains, self.sign = gains, sign
        super().__init__(**({"inames": ("x", "mode"), "onames": ("u",)} | blockargs))

    @Parameter
    def gains(self, value: Any) -> Array | list[Array]:
        return check_gain_entries(value)

    @Parameter
    def sign(self, value: Any) -> int:
        return check_option(value, (-1, 1), "sign")

    def compile(self) -> None:
        super().compile()
        self._feedback = None

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if self._feedback is None:
            self._feedback = self._fit(np.size(inputs[0]))
        nmodes, _, nstates = self._feedback.shape
        state = read_vector(inputs[0], nstates, "the input x")
        return [self._feedback[read_mode(inputs[1], nmodes)] @ state]

    def _fit(self, nstates: int) -> Array:
        """Read the gains as the nearest plant or predictor would, if there is one."""
        for block in connected(self) if wires_into(self) else ():
            system = getattr(block, "system", None)
            if isinstance(system, SwitchedSystem) and system.nstates == nstates:
                with suppress(ValueError):
                    return signed_gains(system, self.gains, self.sign)
        return self.sign * lone_gains(self.gains, nstates)
