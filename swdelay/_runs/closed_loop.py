"""A plant under a sampled controller."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._control import Controller, Statement, check_controller
from .._engine import Op, Plan, Rows, Slots, ops
from .._model import SwitchedSystem, check_system, signals, starting_point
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
        has one column per time point or per tick.
    reference : such a signal, optional
        The set point of the tracked outputs.
    jitter : such a signal
        Adds to the delay of each command, unknown to the controller; ``inf`` loses the
        command. The plant holds the newest command that has arrived.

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
    dt, m, interface = controller.dt, system.ninputs, controller._interface
    times = signals.time_points(timepts, dt)
    start = starting_point(system, initial_state, initial_mode, "initial_")
    recording = Recording(system, times, *start)
    longest = max(system._delays.max(), interface.lookback)
    past = signals.history(input_history, m, longest, dt, "input_history")
    plan = recording.plan
    statement = controller._state(plan, past).without_lost_readings()
    ports, outside = statement.ports, _Outside(plan, times, dt)

    outside.read(feedforward, ports.feedforward, "feedforward")
    load = outside.read_new(disturbance, m, "disturbance")
    errors = outside.read_new(noise, len(ports.measured), "noise")
    if reference is not None:
        controller._check_reference(
            outside.read(reference, ports.reference, "reference"), final=True
        )
        plan.initial[ports.tracking[0]] = 1
    wires = _Wires(plan, system, dt, past, outside.read_jitter(jitter, system), load)
    sensors = _Sensors(recording, statement, interface.reads_state, wires.felt, errors)
    if interface.nmodes != system.nmodes:  # the model follows its own law
        sensors.mode = ()

    # The order within an instant. A command with no delay arrives after it is sent.
    wires.receive()
    sensors.receive()
    tick = [*outside.plays, *wires.add_load, *sensors.measure(), *statement.decide]
    plan.every(dt, [*tick, *wires.send(ports.command), *statement.advance])
    wires.receive(again=True)
    sensors.send(dt)
    run, failure = recording.run(
        (system._dynamics, dt, 0),
        recording.x,
        wires.felt,
        wires.felt,
        past[-1],
        commands=ports.command,
        arriving=wires.arriving,
        predictions=statement.prediction,
        estimates=statement.estimate,
        references=() if reference is None else ports.reference,
    )
    model = getattr(controller, "model", system)
    run = run._replace(
        dt=dt, tracked=interface.tracked, model_labels=model._labels["states"]
    )
    return deliver(system, run, failure)


class _Outside:
    """The signals that users give, each read at the ticks."""

    def __init__(self, plan: Plan, times: Array, dt: float) -> None:
        self._plan, self._times, self._dt = plan, times, dt
        self._count = int(signals.split(times[-1:], dt, times[0])[0][0]) + 1
        self.plays: list[Op] = []

    def read(self, value: Any, slots: Slots, name: str) -> Array:
        """Put a signal in some slots. Returns its rows."""
        rows = self._rows(value, len(slots), name)
        for slot, first in zip(slots, rows[0].tolist(), strict=True):
            self._plan.initial[slot] = first
        if len(rows) > 1:
            self.plays.append(ops.play(Rows(rows), slots))
        return rows

    def read_new(self, value: Any, width: int, name: str) -> Slots:
        """Slots that hold a signal, or none if it is zero."""
        slots = self._plan.signal(width)
        return slots if self.read(value, slots, name).any() else ()

    def read_jitter(self, value: Any, system: SwitchedSystem) -> Slots:
        m, slots = system.ninputs, self._plan.signal(system.ninputs)
        if not callable(value):
            value = check.array(value, "jitter", infinite=True)
            if (
                value.ndim and value.size != m and check.is_flat(value)
            ):  # one for all inputs
                value = np.broadcast_to(value.ravel(), (m, value.size))
        rows = self.read(value, slots, "jitter")
        tick, j = np.unravel_index(np.argmin(rows + system._delays), rows.shape)
        if rows[tick, j] < -system._delays[j] * (1 + signals.TIME_ROUNDING):
            raise ValueError(
                f"jitter must not make the total delay negative, got {rows[tick, j]:g} at "
                f"t = {self._times[0] + tick * self._dt:g} for a delay of "
                f"{system._delays[j]:g}; keep it at or above {-system._delays[j] + 0.0:g}"
            )
        return slots if rows.any() else ()

    def _rows(self, value: Any, width: int, name: str) -> Array:
        """One row for each tick, or a single row."""
        times, infinite = self._times, name == "jitter"
        continuous = name not in ("noise", "jitter")  # those exist only at the ticks
        if callable(value):
            check.fits_memory(self._count * (width + 1), name, "shorten the run")
            with check.allocating(name, "shorten the run"):
                ticks = times[0] + self._dt * np.arange(self._count)
                rows = signals.sample(value, width, ticks, name, "tick", infinite=infinite)
            if continuous:
                signals.warn_if_missed(value, ticks, rows, name)
            return rows
        counts = [len(times), self._count]
        rows = signals.rows(
            value, width, counts, name, "time point or tick", infinite=infinite
        )
        if len(rows) != len(times):
            return rows
        used = signals.held(times[0] + self._dt * np.arange(self._count), times)
        if continuous:
            signals.warn_if_skipped(rows, used, times, name)
        return rows[used]


class _Wires:
    """The lines from the controller to the plant: one for each input, or one for all."""

    def __init__(
        self,
        plan: Plan,
        system: SwitchedSystem,
        dt: float,
        past: Array,
        jitter: Slots,
        load: Slots,
    ) -> None:
        self._plan, self._jitter, m = plan, jitter, system.ninputs
        self.arriving = plan.constant(past[-1])
        self.felt = plan.signal(m) if load else self.arriving
        self.add_load = (
            [ops.affine(self.felt, (1, self.arriving), (1, load))] if load else []
        )
        self._lines = []
        apart = jitter or np.ndim(system.delay)
        for own in [slice(j, j + 1) for j in range(m)] if apart else [slice(0, m)]:
            delay = system._delays[own.start]
            whole, fraction = signals.split_delay(delay, dt)
            ticks = np.arange(-signals.samples_in(delay, dt), 0)
            line = plan.line((ticks + whole) * dt + fraction, past[ticks, own], whole + 1)
            self._lines.append((line, own, whole * dt + fraction))

    def receive(self, *, again: bool = False) -> None:
        for line, own, delay in self._lines:
            if not again or self._jitter or not delay:
                self._plan.on_arrival(line, self.arriving[own], self.add_load)

    def send(self, command: Slots) -> list[Op]:
        return [
            ops.send(line, command[own], delay, self._jitter[own] or ops.ZERO)
            for line, own, delay in self._lines
        ]


class _Sensors:
    """What the controller reads: the state and its mode or the outputs, perhaps late."""

    def __init__(
        self,
        recording: Recording,
        statement: Statement,
        state: bool,
        felt: Slots,
        noise: Slots,
    ) -> None:
        system, self._plan = recording.system, recording.plan
        self._measured, self._noise, self.mode = (
            statement.ports.measured,
            noise,
            statement.mode,
        )
        self._delay, self._sense = system.output_delay, list[Op]()
        self._truth = ops.MODE + recording.x
        if not state:
            self._truth = ops.MODE + self._plan.signal(system.noutputs)
            terms = (system._C, recording.x), (system._D, felt)
            self._sense = ops.blame(
                "the outputs", [ops.affine(self._truth[1:], *terms, mode=ops.MODE)]
            )
        self._reading = self._plan.signal(len(self._truth)) if self._delay else self._truth

    def receive(self) -> None:
        if self._delay:
            self._line = self._plan.line([], np.zeros((0, len(self._truth))), 1)
            self._plan.on_arrival(self._line, self._reading)

    def measure(self) -> list[Op]:
        steps, mode, reading = list(self._sense), self._reading[:1], self._reading[1:]
        if self._delay:  # until the first reading arrives, they report the start
            first = [*steps, ops.copy(self._reading, self._truth)]
            begun = self._plan.signal(1)
            first.append(ops.copy(begun, one := self._plan.constant(1)))
            steps = [ops.if_different(begun, one, first)]
        if self._noise:
            steps.append(ops.affine(self._measured, (1, reading), (1, self._noise)))
            return [*steps, ops.copy(self.mode, mode)] if self.mode else steps
        return [
            *steps,
            ops.copy(self.mode + self._measured, mode * len(self.mode) + reading),
        ]

    def send(self, dt: float) -> None:
        """Take each reading one delay before the tick that needs it."""
        if self._delay:
            fraction = signals.split_delay(self._delay, dt)[1]
            send = ops.send(self._line, self._truth, self._delay)
            self._plan.every(dt, [*self._sense, send], -fraction, int(fraction > 0))
