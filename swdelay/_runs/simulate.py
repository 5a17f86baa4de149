"""Responses of the open loop, the sampled loop and the theorem's continuous loop."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices, Progress
from .._base import checks as check
from .._control import Controller
from .._engine import Halt, Runner, Stopped, Switching, loops
from .._model import SwitchedSystem, check_system, signals, signed_gains, starting_point
from .response import Run, SwitchedResponse, per_mode_product

_DOUBLINGS = 10  # with no ticks, the tables' steps run from span / 2^10 up to the span
_HISTORY_PIECES = 10_000  # with no ticks, a history function is held over this many


def closed_loop_response(
    system: SwitchedSystem,
    controller: Controller,
    timepts: ArrayLike,
    initial_state: ArrayLike,
    *,
    initial_mode: int | None = None,
    input_history: Any = 0,
    feedforward: Any = 0,
    disturbance: Any = 0,
    noise: Any = 0,
) -> SwitchedResponse:
    """Run a plant under a sampled controller.

    Parameters
    ----------
    system : SwitchedSystem
        The plant.
    controller : PredictorFeedback or StateFeedback
    timepts : float or (time,) array
        A final time, for one point per tick, or the times to report. The run and the
        ticks start at the first of them.
    initial_state : (state,) array
    initial_mode : int, optional
        Matters inside a hysteresis band.
    input_history : constant, (input, sample) array or function of time
        The commands before the start, one per tick of the longer of the plant's and the
        model's delays, oldest first. A function is called with times from -delay to 0.
    feedforward, disturbance, noise : constant, (signal, time) array or function of time
        Added to the command before its limits, to the plant's input after the delay,
        and to the measured state. Each is read at the ticks and held. An array has one
        column per time point or per tick.

    Returns
    -------
    SwitchedResponse
        If the run overflows or its switches pile up, the part that was computed, with
        ``success=False`` and a warning.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> controller = sd.PredictorFeedback(system, gains, dt=0.001)
    >>> len(sd.closed_loop_response(system, controller, 10, [2, -1]).switch_times)
    13
    """
    check_system(system)
    check_controller(controller, system)
    dt, n, m = controller.dt, system.nstates, system.ninputs
    times = signals.time_points(timepts, dt)
    x, mode = starting_point(system, initial_state, initial_mode, "initial_")
    period, offsets = signals.split(times, dt, times[0])
    nticks = int(period[-1]) + 1
    check.fits_memory(nticks * (m + 1), "the commands", "shorten the run")
    record = _new_record(system, period, offsets)
    longest = max(system.delay, controller.model.delay)
    past = signals.history(input_history, m, longest, dt, "input_history")
    ticks = times[0] + dt * np.arange(nticks)
    outside = loops.Signals(
        _at_ticks(feedforward, m, ticks, times, "feedforward"),
        _at_ticks(disturbance, m, ticks, times, "disturbance"),
        _at_ticks(noise, n, ticks, times, "noise"),
    )

    commands = np.concatenate([past, np.zeros((nticks, m))])
    transit = loops.Transit(commands, len(past), *signals.split_delay(system.delay, dt))
    predictor = controller._predictor(past)
    plant = Runner(system._dynamics, dt)
    plant.begin(x, mode, times[-1] - times[0])

    def explain(halt: Halt, when: str) -> Exception:
        # The command of the present tick is pushed only once its prediction is done.
        sent = predictor.horizon.schedule.count - len(past)
        if plant.flow.cursor.time >= sent * dt:
            return predictor.explain(halt, f"{when} ")
        return plant.explain(halt, when)

    def kernel(pulse: Callable[[], None]) -> None:
        predictor.runner.on_pulse = pulse
        model, horizon, feedback = predictor.flow, predictor.horizon, controller._feedback
        loops.run_closed(
            plant.flow, mode, transit, model, horizon, feedback, outside, record
        )

    failure = _attempt(kernel, plant, times, explain)
    done = slice(max(record.filled[0], 1))
    record.states[0], period = x, period[done]
    early = offsets[done] < transit.fraction - signals.grid_slack(times)
    disturbed = outside.disturbance[np.minimum(period, len(outside.disturbance) - 1)]
    run = Run(
        times=times[done],
        states=record.states[done],
        commands=commands[len(past) + period],
        arriving=commands[len(past) + period - transit.whole - early],
        predictions=record.predictions[done],
        switching=plant.switching(),
        disturbance=disturbed,
        dt=dt,
    )
    return _deliver(system, run, failure)


def open_loop_response(
    system: SwitchedSystem,
    timepts: ArrayLike,
    inputs: Any,
    initial_state: ArrayLike,
    *,
    initial_mode: int | None = None,
    input_history: Any = 0,
) -> SwitchedResponse:
    """Run a plant under inputs that are held between the time points, then delayed.

    Parameters
    ----------
    system : SwitchedSystem
    timepts : float or (time,) array
        A final time, for 1001 points, or the times themselves.
    inputs : constant, (input, time) array or function of time
    initial_state : (state,) array
    initial_mode : int, optional
        Matters inside a hysteresis band.
    input_history : constant, (input, sample) array or function of time
        The input during the delay before the start. An array's columns share that time
        equally. A function of times from -delay to 0 is held over 10,000 pieces.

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
    elapsed = times - times[0]
    starts, past = _history_pieces(system, input_history)
    edges = np.r_[starts, system.delay + elapsed[: len(given)]]
    values = np.concatenate([past, given])
    states, switching, failure = _flow(system, x, mode, edges, values, elapsed, times[0])
    done = slice(len(states))
    run = Run(
        times=times[done],
        states=states,
        commands=np.broadcast_to(given, (len(times), system.ninputs))[done],
        arriving=values[signals.held(times[done], times[0] + edges)],
        predictions=None,
        switching=switching,
    )
    return _deliver(system, run, failure)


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

    That loop is open for one delay and free of delay from then on.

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
    feedback = signed_gains(system, gains, sign)
    times = signals.time_points(timepts, None)
    x, mode = starting_point(system, initial_state, None, "initial_")
    elapsed, delay = times - times[0], system.delay
    starts, past = _history_pieces(system, input_history)
    # The command at time t needs the state at t + delay, so the flow runs that far.
    ahead = delay + elapsed
    grid = np.union1d(elapsed, ahead)
    early, late = grid[grid <= delay], grid[grid >= delay]

    states, switching, failure = x[None], Switching.of(mode), None
    if delay > 0:
        states, switching, failure = _flow(system, x, mode, starts, past, early, times[0])
    if failure is None:
        loop = zip(system._A + system._B @ feedback, system._B, system._C, strict=True)
        closed = system.replace(modes=[ct.ss(A, B, C, 0, dt=0) for A, B, C in loop])
        x, mode, no_input = (
            states[-1],
            int(switching.modes[-1]),
            np.zeros((1, system.ninputs)),
        )
        rest, later, failure = _flow(
            closed, x, mode, np.zeros(1), no_input, late - delay, times[0] + delay
        )
        states, switching = (
            np.concatenate([states[:-1], rest]),
            switching.then(later, delay),
        )

    def at(moments: Array) -> tuple[Array, Array]:
        """The state and its feedback; NaN where a failed run did not reach."""
        known = np.concatenate([states, np.full((1, system.nstates), np.nan)])
        found = known[np.minimum(np.searchsorted(grid, moments), len(states))]
        return found, per_mode_product(feedback, switching.modes_at(moments), found)

    done = slice(np.searchsorted(elapsed, grid[len(states) - 1], "right"))
    (now, delayed), (predicted, commands) = at(elapsed[done]), at(ahead[done])
    waiting = elapsed[done] < delay - signals.grid_slack(times)
    delayed[waiting] = past[signals.held(elapsed[done][waiting], np.r_[starts, delay])]
    run = Run(times[done], now, commands, delayed, predicted, switching, ideal=True)
    return _deliver(system, run, failure)


def check_controller(controller: Any, system: SwitchedSystem) -> None:
    mend = "make one with PredictorFeedback(system, gains, dt) or StateFeedback"
    check.instance(controller, Controller, "controller", mend)
    sizes = [(s.nstates, s.ninputs) for s in (system, controller.model)]
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"controller must have a model with the plant's (states, inputs) = {sizes[0]}, "
            f"got {sizes[1]}"
        )


def _at_ticks(value: Any, width: int, ticks: Array, times: Array, name: str) -> Array:
    """A signal with one row per tick, or with a single row."""
    if callable(value):
        return signals.sample(value, width, ticks, name, "tick")
    rows = signals.rows(value, width, [len(times), len(ticks)], name, "time point or tick")
    return rows[signals.held(ticks, times)] if len(rows) == len(times) else rows


def _history_pieces(system: SwitchedSystem, history: Any) -> tuple[Array, Array]:
    """When each piece of the input history reaches the plant, and its value."""
    m, delay = system.ninputs, system.delay
    if callable(history):
        count = _HISTORY_PIECES if delay else 0
        middles = (np.arange(count) + 0.5) * (delay / _HISTORY_PIECES) - delay
        values = signals.sample(history, m, middles, "input_history", "piece")
    else:
        values = signals.rows(history, m, None, "input_history", "equal part of the delay")
        values = values if delay else values[:0]
    return np.linspace(0, delay, len(values), endpoint=False), values


def _new_record(system: SwitchedSystem, period: Indices, offsets: Array) -> loops.Record:
    columns = 3 * system.nstates + 2 * system.noutputs + 3 * system.ninputs + 4
    check.fits_memory(len(period) * columns, "the response", "ask for fewer timepts")
    states, predictions = np.zeros((2, len(period), system.nstates))
    return loops.Record(period, offsets, states, predictions, np.zeros(1, dtype=np.int64))


def _flow(
    system: SwitchedSystem,
    x: Array,
    mode: int,
    edges: Array,
    values: Array,
    elapsed: Array,
    origin: float,
) -> tuple[Array, Switching, BaseException | None]:
    """The states, as far as they were reached, under values held from each edge on."""
    span = elapsed[-1]
    keep = edges < span
    edges, values = np.r_[edges[keep], span], values[keep]
    period = np.minimum(np.searchsorted(edges, elapsed, "right"), len(values)) - 1
    record = _new_record(system, period, elapsed - edges[period])
    plant = Runner(system._dynamics, span / 2**_DOUBLINGS, _DOUBLINGS)
    plant.begin(x, mode, span)
    failure = _attempt(
        lambda _: loops.run_open(plant.flow, mode, edges, values, record),
        plant,
        origin + elapsed,
        plant.explain,
    )
    record.states[0] = x
    return record.states[: max(record.filled[0], 1)], plant.switching(), failure


def _attempt(
    kernel: Callable[[Callable[[], None]], Any],
    plant: Runner,
    times: Array,
    explain: Callable[[Halt, str], Exception],
) -> BaseException | None:
    """Run a kernel with a progress bar. Returns what stopped it, if anything did."""
    cursor = plant.flow.cursor
    with Progress("simulating") as progress, np.errstate(all="ignore"):
        plant.on_pulse = lambda: progress(cursor.time / (times[-1] - times[0]))
        try:
            kernel(plant.on_pulse)
        except Halt as halt:
            return explain(halt, f"At t = {times[0] + cursor.time:.9g}")
        except (KeyboardInterrupt, Exception) as error:  # Ctrl-C, or a FunctionLaw's own
            return error
    return None


def _deliver(
    system: SwitchedSystem, run: Run, failure: BaseException | None
) -> SwitchedResponse:
    """The response. A run that merely ended early warns; an error carries the response."""
    message = None if failure is None else str(failure) or type(failure).__name__
    response = SwitchedResponse(system, run, message)
    if isinstance(failure, Stopped):
        check.warn(
            f"{message}. The response ends at t = {run.times[-1]:.9g}.", RuntimeWarning
        )
    elif failure is not None:
        failure.response = response  # type: ignore[attr-defined]
        failure.add_note("What was computed is in this exception's .response")
        raise failure
    return response
