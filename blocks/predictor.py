"""P(t) = X(t + delay), from X(t) and the commands in transit."""

from typing import Any

import numpy as np
from bdsim.block import SampledBlock
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._control import predictor as _predictor
from swdelay._engine import Stopped
from swdelay._model import SwitchedSystem, check_system, signals

from ._bdsim_solver.timeline import PREDICT, SAMPLE, OnTimeline, check_clock
from ._wiring import read_mode, read_vector


class Predictor(OnTimeline, SampledBlock):
    """The state and the mode one delay ahead, through every coming switch.

    At each tick it reads the state ``x``, shape (state,), and its ``mode``, and updates
    ``x_ahead`` and ``mode_ahead``. It then records the command ``u``, shape (input,), that
    results, so ``u`` may depend on the outputs.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> predictor = bd.PREDICTOR(bd.clock(0.01), sd.reference_example()[0], x0=[2, -1])
    >>> bd.connect(predictor.x_ahead, bd.PRINT())
    """

    nin = 3
    nout = 2
    inlabels = ("x", "mode", "u")
    outlabels = ("x_ahead", "mode_ahead")

    def __init__(
        self,
        clock: Any,
        system: SwitchedSystem,
        x0: ArrayLike = 0,
        history: Any = 0,
        method: str = "exact",
        **blockargs: Any,
    ) -> None:
        """
        :param clock: says when to predict
        :type clock: Clock
        :param system: the model, with its delay
        :type system: SwitchedSystem
        :param x0: the state at time 0, from which the first prediction is made, defaults
            to 0
        :type x0: array_like(n), optional
        :param history: the commands before time 0: a constant, an (input, sample) array
            with the oldest sample first, or a function of time, defaults to 0
        :type history: array_like or callable, optional
        :param method: "exact" or "euler", defaults to "exact"
        :type method: str, optional
        """
        dt = check_clock(clock)
        if clock.offset != 0:
            raise ValueError(
                f"clock must have no offset, so that every command is held equally long, "
                f"got offset={clock.offset:g}"
            )
        check_system(system)
        check.choice(method, _predictor.METHODS, "method")
        self._system, self._method = system, method
        self._history = signals.history(
            history, system.ninputs, system.delay, dt, "history"
        )
        x0 = check.vector(x0, system.nstates, "x0", fill=True)
        self._load(dt, x0)
        super().__init__(clock, x0=x0, **blockargs)
        clock.blocklist.remove(self)  # the timeline keeps its time

    def start(self, simstate: Any) -> None:
        timeline = self._join(simstate)
        self._load(self.T, self.x0)
        timeline.at(0.0, SAMPLE, self._record)
        timeline.at_ticks(self._clock, PREDICT, self._update)
        timeline.at_ticks(self._clock, SAMPLE, self._record)

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        return [self._ahead.copy(), self._mode_ahead]

    def _load(self, dt: float, x0: Array) -> None:
        system = self._system
        self._engine = _predictor.Predictor(system, system.delay, dt, self._method)
        self._engine.push(self._history)
        self._predict(x0, None)

    def _predict(self, x: Array, mode: int | None) -> None:
        self._mode_ahead = self._engine.predict(x, self._system._law._select(x, mode))
        self._ahead = self._engine.flow.x.copy()

    def _update(self, t: float) -> None:
        read, system = self._timeline.read, self._system
        x = read_vector(read(self, 0), system.nstates, f"the input x of {self.name}")
        try:
            self._predict(x, read_mode(read(self, 1), system.nmodes))
        except Stopped as stop:
            self._timeline.stop(self, f"At t = {t:.9g} {stop}")

    def _record(self, t: float) -> None:
        value, size = self._timeline.read(self, 2), self._system.ninputs
        u = read_vector(value, size, f"the input u of {self.name}")
        self._engine.push(np.array([u], dtype=float))
