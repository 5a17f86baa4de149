"""The state one delay ahead."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices
from .._base import checks as check
from .._engine import Halt, Runner, horizon
from .._model import SwitchedSystem, check_system, signals, starting_point

METHODS = ("exact", "euler")


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `predict` returns.

    Attributes
    ----------
    state : (state,) array
        The state one delay from now.
    mode : int
        The mode then.
    switch_times : (switch,) array
        How long from now each switch on the way comes: the paper's s_1 to s_k.
    modes : (switch + 1,) array
        The modes before, between and after those switches: its m_1 to m_(k+1).

    Examples
    --------
    >>> sd.predict(sd.reference_example()[0], [2, -1], 0, 0.001).modes.tolist()
    [0, 1]
    """

    state: Array
    mode: int
    switch_times: Array
    modes: Indices


class Predictor:
    """A model and the commands that are in transit to it."""

    def __init__(self, model: SwitchedSystem, delay: float, dt: float, method: str) -> None:
        whole, fraction = signals.split_delay(delay, dt)
        self._arguments = model, delay, dt, method
        self.runner = Runner(model._dynamics, dt, max(whole.bit_length() - 1, 0))
        self.flow = self.runner.flow
        self.horizon = horizon.new_horizon(
            self.flow, dt, whole, fraction, method == "euler"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy needs a horizon at its own address, so it is sent the same commands.
        count, capacity = self.horizon.schedule.count, len(self.horizon.low) // 2
        leaves = capacity + np.arange(max(count - capacity, 0), count) % capacity
        return Predictor, self._arguments, {"commands": self.horizon.low[leaves]}

    def __setstate__(self, state: dict[str, Array]) -> None:
        self.push(np.array(state["commands"]))

    def push(self, commands: Array) -> None:
        """Send commands of shape (sample, input), oldest first."""
        horizon.push_all(self.flow, self.horizon, commands)

    def predict(self, x: Array, mode: int) -> int:
        """Leave the prediction from x, which is in `mode`, in flow.x; return its mode."""
        self.flow.x[:] = x
        try:
            return int(horizon.predict(self.flow, self.horizon, mode))
        except Halt as halt:
            raise self.explain(halt) from None

    def explain(self, halt: Halt, when: str = "") -> Exception:
        """The error for a prediction that could not be finished."""
        ahead = self.flow.cursor.time
        return self.runner.explain(halt, f"{when}in the prediction, {ahead:.6g} ahead,")


def predict(
    system: SwitchedSystem,
    state: ArrayLike,
    inputs: Any,
    dt: float,
    *,
    mode: int | None = None,
    method: str = "exact",
) -> Prediction:
    """The state one delay ahead, through every switch on the way.

    Parameters
    ----------
    system : SwitchedSystem
    state : (state,) array
        The present state.
    inputs : (input, sample) array, constant or function of time
        The last ``ceil(system.delay / dt)`` commands, oldest first. If the delay is no
        multiple of `dt`, only the remainder of the oldest is still to act.
    dt : float
        How long each command is held.
    mode : int, optional
        The present mode, which matters inside a hysteresis band.
    method : "exact" or "euler"
        Matrix exponentials between located switches, or the left-endpoint rule.

    Returns
    -------
    Prediction

    Examples
    --------
    >>> integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=1.5)
    >>> sd.predict(integrator, 10, [2, 3], dt=1).state
    array([14.])
    """
    check_system(system)
    x, mode = starting_point(system, state, mode)
    dt = check.number(dt, "dt", positive=True)
    check.choice(method, METHODS, "method")
    predictor = Predictor(system, system.delay, dt, method)
    predictor.push(signals.history(inputs, system.ninputs, system.delay, dt, "inputs"))
    predictor.runner.begin(x, mode)
    last = predictor.predict(x, mode)
    return Prediction(
        np.array(predictor.flow.x), last, *predictor.runner.switching().changes()
    )
