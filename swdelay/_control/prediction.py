"""The state one delay ahead."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices
from .._base import checks as check
from .._engine import Predictor
from .._model import (
    SwitchedSystem,
    check_one_delay,
    check_system,
    disturbance_signals,
    signals,
    starting_point,
    system_parts,
)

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


def check_method(method: str, system: SwitchedSystem) -> None:
    """Refuse a method of prediction that is unknown, or that the system rules out."""
    check.choice(method, METHODS, "method")
    if method == "euler" and not system_parts(system).is_linear:
        raise ValueError(
            'method="euler" needs linear modes; use method="exact", or '
            "system.linearize(state, inputs)"
        )


def predict(
    system: SwitchedSystem,
    state: ArrayLike,
    inputs: Any,
    dt: float,
    *,
    mode: int | None = None,
    method: str = "exact",
    disturbance: Any = 0,
) -> Prediction:
    """The state one delay ahead, through every switch on the way.

    Parameters
    ----------
    system : SwitchedSystem
        If it is nonlinear and changes with time, the present is its time 0.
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
    disturbance : dict, optional
        As for `closed_loop_response`, but constant over the delay.

    Returns
    -------
    Prediction

    Examples
    --------
    >>> integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=1.5)
    >>> sd.predict(integrator, 10, [2, 3], dt=1).state
    array([14.])
    """
    check_system(system, nonlinear=True)
    check_one_delay(system, "predict")
    x, mode = starting_point(system, state, mode)
    dt = check.number(dt, "dt", positive=True)
    check_method(method, system)
    parts, delay = system_parts(system), signals.split_delay(system.delay, dt)
    commands = signals.history(inputs, system.ninputs, system.delay, dt, "inputs")
    felt = np.pad(commands, ((0, 0), (0, len(parts.disturbances))))
    for own, value, name in disturbance_signals(disturbance, parts):
        felt[:, own] += check.vector(value, own.stop - own.start, name, fill=True)
    predictor = Predictor(parts.disturbed, dt, *delay, method == "euler")
    predictor.push(felt)
    predictor.begin(x, mode)
    last = predictor.predict(x, mode)
    return Prediction(np.array(predictor.flow.x), last, *predictor.switching().changes())
