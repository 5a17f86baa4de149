"""A plant under given inputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._engine import ops, polynomials
from .._model import (
    Pieces,
    SwitchedSystem,
    check_system,
    follow_samples,
    history_pieces,
    signals,
    starting_point,
)
from .recording import Recording, deliver
from .response import Run, SwitchedResponse

_DOUBLINGS = 10  # with no ticks, the tables' steps run from span / 2^10 up to the span


def open_loop_response(
    system: SwitchedSystem,
    timepts: ArrayLike,
    inputs: Any,
    initial_state: ArrayLike = 0,
    *,
    initial_mode: int | None = None,
    input_history: Any = 0,
) -> SwitchedResponse:
    """Run a plant under given inputs, which reach it after their delays.

    Parameters
    ----------
    system : SwitchedSystem
    timepts : float or (time,) array
        A final time, for 1001 points, or the times themselves.
    inputs : constant, (input, time) array or function of time
        An array's columns are held from each time point to the next. A function is
        followed between them too, with its jumps on time, unless it is random.
    initial_state : (state,) array
    initial_mode : int, optional
        Matters inside a hysteresis band.
    input_history : constant, (input, sample) array or function of time
        The input during the delay before the start. An array's columns share that time
        equally. A function is called with times from -delay to 0.

    Returns
    -------
    SwitchedResponse

    Examples
    --------
    >>> integrator = sd.SwitchedSystem(ct.tf(1, [1, 0]), delay=0.5)
    >>> sd.open_loop_response(integrator, [0, 1, 2], 1, 0).outputs.tolist()
    [0.0, 0.5, 1.5]
    """
    check_system(system)
    times = signals.time_points(timepts, None)
    x, mode = starting_point(system, initial_state, initial_mode, "initial_")
    given = signals.sample(inputs, system.ninputs, times, "inputs", "time point")
    pieces = follow_samples(inputs, times, given, "inputs")
    pieces = pieces._replace(starts=pieces.starts - times[0])
    run, failure = run_open(system, times, x, mode, input_history, pieces)
    commands = np.array(
        np.broadcast_to(given, (len(times), system.ninputs))[: len(run.times)]
    )
    return deliver(system, run._replace(commands=commands, held=not pieces.degree), failure)


def run_open(
    system: SwitchedSystem,
    times: Array,
    x: Array,
    mode: int,
    history: Any,
    inputs: Pieces | None,
) -> tuple[Run, BaseException | None]:
    """Run under a history, and then under inputs whose times count from the start."""
    recording, m = Recording(system, times, x, mode), system.ninputs
    plan, span, delays = recording.plan, recording.elapsed[-1], system._delays
    streams = {
        delay: [history_pieces(history, m, delay, "input_history", delays.max())]
        + ([] if inputs is None else [inputs])
        for delay in set(delays.tolist())
    }
    degree = max(pieces.degree for stream in streams.values() for pieces in stream)
    unit = span / 2**_DOUBLINGS
    chain = np.reshape(plan.signal((degree + 1) * m), (-1, m))
    for delay, stream in streams.items():
        arrivals = np.concatenate([pieces.starts + delay for pieces in stream])
        terms = np.concatenate([pieces.terms_for(degree, unit) for pieces in stream])
        own = delays == delay
        line = plan.line(arrivals, terms[:, :, own].reshape(len(terms), chain[:, own].size))
        plan.on_arrival(line, tuple(chain[:, own].ravel().tolist()))
    dynamics, states, u = system._dynamics, recording.x, tuple(chain[0].tolist())
    if degree:  # the pieces are more states of the flow
        dynamics = dynamics.driven_by(polynomials.chain(degree, m, unit))
        states += tuple(chain.ravel().tolist())
    held = ops.ZERO * m if degree else u
    before = np.zeros(m)
    if system.output_delay and 0 in streams:
        last = history(0.0) if callable(history) else history
        before = signals.rows(last, m, None, "input_history", "sample")[-1]
    return recording.run((dynamics, unit, _DOUBLINGS), states, held, u, before, arriving=u)
