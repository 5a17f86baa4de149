"""What joins a controller to its plant: the lines for commands, and the sensors."""

import numpy as np

from .._base import Array
from .._control import Statement
from .._engine import Op, Plan, Slots, ops
from .._model import SwitchedSystem, signals, system_parts
from .recording import Recording


class Wires:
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
            delay = system_parts(system).delays[own.start]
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


class Sensors:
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
        self._statement, self._noise, self.mode = statement, noise, statement.mode
        self._delay, self._sense = system.output_delay, list[Op]()
        self._truth = ops.MODE + recording.x
        if not state:
            self._truth = ops.MODE + self._plan.signal(system.noutputs)
            outputs = system_parts(system).sensing(
                self._truth[1:], ops.MODE, recording.x, felt, statement.transit.dt
            )
            self._sense = ops.blame("the outputs", [outputs])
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
        measured, mode = self._statement.ports.measured, mode if self.mode else ()
        if self._noise:
            read = [ops.affine(measured, (1, reading), (1, self._noise))]
            read += [ops.copy(self.mode, mode)] if mode else []
        else:
            read = [ops.copy(self.mode + measured, mode + reading)]
        return steps + self._statement.unless_lost(read)

    def send(self, dt: float) -> None:
        """Take each reading one delay before the tick that needs it."""
        if self._delay:
            fraction = signals.split_delay(self._delay, dt)[1]
            send = ops.send(self._line, self._truth, self._delay)
            self._plan.every(dt, [*self._sense, send], -fraction, int(fraction > 0))
