"""The continuous-time loop of the theorem."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._engine import Switching
from .._model import (
    SwitchedSystem,
    check_one_delay,
    check_system,
    per_mode_product,
    signals,
    signed_gains,
    starting_point,
    system_parts,
)
from .open_loop import run_open
from .recording import deliver
from .response import Run, SwitchedResponse


def ideal_response(
    system: SwitchedSystem,
    gains: ArrayLike,
    timepts: ArrayLike,
    initial_state: ArrayLike,
    *,
    input_history: Any = 0,
    sign: int = -1,
) -> SwitchedResponse:
    """Run the continuous-time loop of the theorem: a perfect predictor, no sampling.

    That loop is open for one delay and free of delay from then on. Any named
    disturbances are zero in it.

    Parameters
    ----------
    system : SwitchedSystem
    gains : list of (input, state) arrays
        One for each mode, or one for all.
    timepts, initial_state, input_history
        As for `open_loop_response`.
    sign : -1 or 1

    Returns
    -------
    SwitchedResponse

    Examples
    --------
    >>> system, gains = sd.reference_example(hysteresis=0)
    >>> print(sd.ideal_response(system, gains, 10, [2, -1]).switch_times[0].round(6))
    0.513956
    """
    check_system(system)
    check_one_delay(system, "ideal_response")
    feedback, parts = signed_gains(system, gains, sign), system_parts(system)
    times = signals.time_points(timepts, None)
    x, mode = starting_point(system, initial_state, None, "initial_")
    elapsed, delay = times - times[0], system.delay
    # The command at time t needs the state at t + delay, so the flow runs that far.
    ahead = delay + elapsed
    grid = np.union1d(elapsed, ahead)
    early, late = grid[grid <= delay], grid[grid >= delay]

    states, switching, failure = x[None], Switching.of(mode), None
    past = np.zeros((0, system.ninputs))
    if delay > 0:
        opening, failure = run_open(system, times[0] + early, x, mode, input_history, None)
        states, switching, past = opening.states, opening.switching, opening.arriving
    if failure is None:
        loop = zip(parts.A + parts.B @ feedback, parts.B, parts.C, strict=True)
        free = [ct.ss(A, B, C, 0, 0) for A, B, C in loop]
        closed = system.replace(modes=free, delay=0, disturbances=())
        start = states[-1], int(switching.modes[-1])
        rest, failure = run_open(closed, times[0] + late, *start, 0, None)
        states = np.concatenate([states[:-1], rest.states])
        switching = switching.then(rest.switching, delay)

    def at(moments: Array) -> tuple[Array, Array]:
        """The state and its feedback; NaN where a failed run did not reach."""
        known = np.concatenate([states, np.full((1, system.nstates), np.nan)])
        found = known[np.minimum(np.searchsorted(grid, moments), len(states))]
        return found, per_mode_product(feedback, switching.modes_at(moments), found)

    done = slice(np.searchsorted(elapsed, grid[len(states) - 1], "right"))
    (now, arriving), (predicted, commands) = at(elapsed[done]), at(ahead[done])
    waiting = np.count_nonzero(elapsed[done] < delay - signals.grid_slack(times))
    arriving[:waiting] = past[:waiting]
    modes = switching.modes_at(elapsed[done])
    outputs = parts.outputs(modes, np.c_[now, arriving] if parts.D.any() else now)
    run = Run(times[done], now, outputs, modes, switching, commands, arriving, predicted)
    return deliver(system, run._replace(ideal=True, held=False), failure)
