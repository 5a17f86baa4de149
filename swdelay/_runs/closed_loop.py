"""A plant under a sampled controller."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._control import (
    Controller,
    Setting,
    Variation,
    check_controller,
    check_extra_delay,
    check_reference,
    interface_of,
    statement_of,
)
from .._engine import ops
from .._model import SwitchedSystem, check_system, signals, starting_point, system_parts
from .connections import Sensors, Wires
from .outside import Outside
from .recording import Recording, deliver
from .response import SwitchedResponse


def closed_loop_response(
    system: SwitchedSystem,
    controller: Controller,
    timepts: ArrayLike,
    initial_state: ArrayLike = 0,
    *,
    initial_mode: int | None = None,
    input_history: Any = 0,
    feedforward: Any = 0,
    disturbance: Any = 0,
    noise: Any = 0,
    reference: Any = None,
    jitter: Any = 0,
    extra_delay: Any = 0,
    bumpless: bool = False,
) -> SwitchedResponse:
    """Run a plant under a sampled controller.

    Parameters
    ----------
    system : SwitchedSystem
        The plant.
    controller : PredictorFeedback, StateFeedback, OutputFeedback or SmithPredictor
    timepts : float or (time,) array
        A final time, for one point per tick, or the times to report. The run and the
        ticks start at the first of them.
    initial_state : (state,) array
    initial_mode : int, optional
        Matters inside a hysteresis band.
    input_history : constant, (input, sample) array or function of time
        The commands before the start, one per tick of the longer of the plant's and the
        model's delays (its `output_delay` included), oldest first. A function is called
        with times from -delay to 0.
    feedforward, disturbance, noise : constant, (signal, time) array or function of time
        Added to the command before its limits, to the plant's input after the delay,
        and to what the controller measures. Each is read at the ticks and held. An array
        has one column per time point or per tick. NaN in `noise` loses that tick's reading.
        `disturbance` may be a dict of such signals, by the names of the plant's
        disturbances, or of the commands that they add to.
    reference : such a signal, optional
        The set point of the tracked outputs.
    jitter : such a signal
        Adds to the delay of each command, unknown to the controller; ``inf`` loses the
        command. The plant holds the newest command that has arrived.
    extra_delay : such a signal, one for all inputs
        Like `jitter`, but the controller is told it as it sends. A predictor then aims
        each command at its own arrival.
    bumpless : bool
        At its first reading, the controller sets its integrator, model or observer as if
        it had been at rest under the newest command of the history.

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
    check_system(system, nonlinear=True)
    check_controller(controller, system)
    check.choice(bumpless, (False, True), "bumpless")
    dt, m, interface = controller.dt, system.ninputs, interface_of(controller)
    parts, times = system_parts(system), signals.time_points(timepts, dt)
    start = starting_point(system, initial_state, initial_mode, "initial_")
    recording = Recording(system, times, *start)
    longest = max(parts.delays.max(), interface.lookback)
    past = signals.history(input_history, m, longest, dt, "input_history")

    plan, outside = recording.plan, Outside(recording.plan, times, dt)
    added = outside.rows(feedforward, m, "feedforward")
    load, disturbances = outside.disturbances(disturbance, parts)
    errors, lost = outside.noise(noise, len(interface.measured))
    if reference is not None:
        set_points = outside.rows(reference, len(interface.tracked), "reference")
        check_reference(controller, set_points, final=True)
    lateness, told = outside.lateness(jitter, extra_delay, parts.delays)
    check_extra_delay(interface, told.min())
    setting = Setting(
        past,
        bumpless=bool(bumpless),
        loses_readings=bool(lost.any()),
        variation=_variation(told) if told.any() else None,
    )
    statement = statement_of(controller, plan, setting)
    if lost[0, 0] and statement.needs_first_reading:
        raise ValueError(
            "noise must not be NaN at the first tick, since this controller cannot act "
            "before it has had a reading"
        )
    ports = statement.ports
    outside.play(added, ports.feedforward)
    outside.play(lost, ports.missing)
    outside.play(told, ports.extra_delay)
    if reference is not None:
        outside.play(set_points, ports.reference)
        plan.initial[ports.tracking[0]] = 1
    wires = Wires(plan, system, dt, past, outside.played(lateness), load)
    felt = wires.felt + disturbances
    sensors = Sensors(
        recording, statement, interface.reads_state, felt, outside.played(errors)
    )
    if interface.nmodes != system.nmodes:  # the model follows its own law
        sensors.mode = ()
    tick = [*outside.plays, *wires.add_load, *sensors.measure()]
    if interface.disturbances:
        by_name = dict(zip(parts.disturbances, disturbances, strict=True))
        read = tuple(by_name[name] for name in interface.disturbances)
        tick.append(ops.copy(ports.disturbance, read))

    # The order within an instant. A command with no delay arrives after it is sent.
    wires.receive()
    sensors.receive()
    plan.every(
        dt, [*tick, *statement.decide, *wires.send(ports.command), *statement.advance]
    )
    wires.receive(again=True)
    sensors.send(dt)
    run, failure = recording.run(
        (parts.disturbed, dt, 0),
        recording.x,
        felt,
        felt,
        past[-1],
        commands=ports.command,
        arriving=wires.arriving,
        predictions=statement.prediction,
        estimates=statement.estimate,
        references=() if reference is None else ports.reference,
    )
    labels = system_parts(interface.model or system).labels["states"]
    run = run._replace(dt=dt, tracked=interface.tracked, model_labels=labels)
    return deliver(system, run, failure)


def _variation(extra_delays: Array) -> Variation:
    values, counts = np.unique(extra_delays[extra_delays < np.inf], return_counts=True)
    return (
        Variation(values[-1], values[counts.argmax()]) if len(values) else Variation(0, 0)
    )
