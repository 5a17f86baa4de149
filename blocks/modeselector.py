"""mode = law(x, previous mode)"""

from typing import Any, ClassVar

from bdsim.block import FunctionBlock

from swdelay._model import Law, check_law

from ._bdsim_solver.selector import SelectorOnSolver
from ._common.parameters import Parameter, Parametrised, check_clock


class ModeSelector(SelectorOnSolver, Parametrised, FunctionBlock):
    """The ``mode`` that a switching law gives the state ``x``, shape (state,).

    With no clock it switches at located crossings. With one it remembers its mode only at
    ticks. Either way the output follows the input with no lag.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> relay = bd.MODESELECTOR(sd.Threshold(1, 0, hysteresis=0.5))
    >>> bd.connect(bd.WAVEFORM("sine"), relay.x)
    """

    nin = 1
    nout = 1
    inlabels = ("x",)
    outlabels = ("mode",)
    _instead: ClassVar = {"x0": "give it to the block that puts out x, which sets the mode"}

    def __init__(self, law: Law, clock: Any = None, **blockargs: Any) -> None:
        """
        :param law: a switching law, such as a system's
        :type law: Law
        :param clock: says when to remember the mode, defaults to None
        :type clock: Clock, optional
        """
        self.law, self.clock = law, clock
        self.reset()
        super().__init__(**blockargs)

    @Parameter
    def law(self, value: Any) -> Law:
        check_law(value)
        return value

    @Parameter
    def clock(self, value: Any) -> Any:
        if value is not None:
            check_clock(value)
        return value
