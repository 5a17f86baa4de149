"""A plant under given inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices
from .._engine import ops, polynomials
from .._model import (
    Pieces,
    SwitchedSystem,
    check_system,
    disturbance_signals,
    follow_samples,
    history_pieces,
    signals,
    starting_point,
    system_parts,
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
    disturbance: Any = 0,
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
    disturbance : dict, optional
        Signals such as `inputs`, by name: for the plant's disturbances, or for a load
        that adds to a command after its delay.

    Returns
    -------
    SwitchedResponse

    Examples
    --------
    >>> integrator = sd.SwitchedSystem(ct.tf(1, [1, 0]), delay=0.5)
    >>> sd.open_loop_response(integrator, [0, 1, 2], 1, 0).outputs.tolist()
    [0.0, 0.5, 1.5]
    """
    check_system(system, nonlinear=True)
    times = signals.time_points(timepts, None)
    x, mode = starting_point(system, initial_state, initial_mode, "initial_")
    given = signals.sample(inputs, system.ninputs, times, "inputs", "time point")
    pieces, pushes = _followed(inputs, times, given, "inputs"), []
    for own, signal, name in disturbance_signals(disturbance, system_parts(system)):
        values = signals.sample(signal, own.stop - own.start, times, name, "time point")
        pushes.append((own, _followed(signal, times, values, name)))
    run, failure = run_open(system, times, x, mode, input_history, pieces, pushes)
    commands = np.array(
        np.broadcast_to(given, (len(times), system.ninputs))[: len(run.times)]
    )
    return deliver(system, run._replace(commands=commands, held=not pieces.degree), failure)


def _followed(signal: Any, times: Array, values: Array, name: str) -> Pieces:
    """A signal's pieces, whose times count from the start."""
    pieces = follow_samples(signal, times, values, name)
    return pieces._replace(starts=pieces.starts - times[0])


def run_open(
    system: SwitchedSystem,
    times: Array,
    x: Array,
    mode: int,
    history: Any,
    inputs: Pieces | None,
    pushes: Sequence[tuple[slice, Pieces]] = (),
) -> tuple[Run, BaseException | None]:
    """Run under a history, and then under inputs whose times count from the start.

    Each of the `pushes` adds to some of the plant's inputs, with no delay.
    """
    recording, m, parts = (
        Recording(system, times, x, mode),
        system.ninputs,
        system_parts(system),
    )
    plan, span, delays = recording.plan, recording.elapsed[-1], parts.delays
    # The flow has an input for each command and for each push. A feed serves some of them.
    feeds = []
    for delay in set(delays.tolist()):
        stream = [history_pieces(history, m, delay, "input_history", delays.max())]
        stream += [] if inputs is None else [inputs]
        columns = np.flatnonzero(delays == delay)
        feeds.append(
            _Feed(columns, delay, [p._replace(terms=p.terms[..., columns]) for p in stream])
        )
    identity = np.eye(len(parts.all_inputs))
    mixing = identity[:, :m]
    for own, pieces in pushes:
        feeds.append(
            _Feed(mixing.shape[1] + np.arange(own.stop - own.start), 0.0, [pieces])
        )
        mixing = np.c_[mixing, identity[:, own]]

    degree = max(pieces.degree for feed in feeds for pieces in feed.stream)
    unit, width = span / 2**_DOUBLINGS, mixing.shape[1]
    chain = np.reshape(plan.signal((degree + 1) * width), (-1, width))
    for columns, delay, stream in feeds:
        arrivals = np.concatenate([pieces.starts + delay for pieces in stream])
        terms = np.concatenate([pieces.terms_for(degree, unit) for pieces in stream])
        line = plan.line(arrivals, terms.reshape(len(terms), chain[:, columns].size))
        plan.on_arrival(line, tuple(chain[:, columns].ravel().tolist()))
    dynamics = parts.driven_through(mixing) if pushes else parts.dynamics
    states, felt = recording.x, tuple(chain[0].tolist())
    if degree:  # the pieces are more states of the flow
        dynamics = dynamics.driven_by(polynomials.chain(degree, width, unit))
        states += tuple(chain.ravel().tolist())
    held = ops.ZERO * width if degree else felt
    before = np.zeros(m)
    if system.output_delay and 0 in delays:
        last = history(0.0) if callable(history) else history
        before = signals.rows(last, m, None, "input_history", "sample")[-1]
    plant = dynamics, unit, _DOUBLINGS
    return recording.run(plant, states, held, felt, before, mixing, arriving=felt[:m])


class _Feed(NamedTuple):
    """Pieces that reach some of the flow's inputs after a delay."""

    columns: Indices
    delay: float
    stream: list[Pieces]
