"""A controller's statement, read as a linear system: one mode kept, and no limits.

The operations are done once, on rows of coefficients in place of numbers. A prediction
through N commands, or a loop of N turns, is a geometric series in the past commands, and
stays one: its cost grows with log N.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import expm

from .._base import Array
from .._engine import Model, Op, Plan, Slots, layout
from .statement import Setting, Stated


class Series(NamedTuple):
    """The sum over k < terms of step^k @ entry @ (input j as it was ages[j] + k ago)."""

    entry: Array  # (row, input)
    ages: Array
    step: Array = np.zeros((0, 0))
    terms: int = 1
    horizon: Model | None = None  # whose commands these are, if not the controller's

    def at(self, p: Any) -> Any:
        """Its (point, row, input) gains at z = exp(p), by doubling the number of terms."""
        total = first = np.broadcast_to(self.entry, (len(p), *self.entry.shape))
        power, done, p = self.step, 1, p[:, None, None]
        for digit in f"{self.terms:b}"[1:]:
            total = total + np.exp(-done * p) * _times(power, total)
            power, done = power @ power, 2 * done
            if digit == "1":
                total = first + np.exp(-p) * _times(self.step, total)
                power, done = power @ self.step, done + 1
        return total * np.exp(-p * self.ages)


def _times(matrix: Array, stack: Any) -> Any:
    return np.tensordot(matrix, stack, (1, 1)).swapaxes(0, 1)  # one product, not many


def held(A: Array, B: Array, duration: float, euler: bool = False) -> Array:
    """[Phi, Gamma] of dx/dt = A x + B u, for a held u."""
    block = duration * np.pad(np.c_[A, B], ((0, B.shape[1]), (0, 0)))
    return (np.eye(len(block)) + block if euler else expm(block))[: len(A)]


class LinearController:
    """The command, next memory, prediction and estimate, as rows of coefficients.

    Their columns are the number 1, the `memory`, the `measured` signals, those from
    `outside` and the `past`. Only if it is `driven` are there any from outside: the
    reference, and then the disturbances that it measures.
    """

    def __init__(
        self, controller: Stated, mode: int, reference: Array | None, driven: bool = False
    ) -> None:
        plan, m = Plan(), len(controller._interface.commands)
        statement = controller._state(plan, Setting(np.zeros((1, m)), mode))
        ports = statement.ports
        memory = [
            k for k in statement.memory.values() if k not in statement.remembered_modes
        ]
        values = np.nan_to_num(plan.initial, posinf=0, neginf=0)  # alarms, which none reads
        if reference is not None:
            values[[*ports.reference, *ports.tracking]] = *reference, 1
        outside = ports.reference + ports.disturbance if driven else ()
        if driven:
            values[list(ports.tracking)] = 1
        reader = _Reader(values, [*memory, *ports.measured, *outside], mode, m)
        self.memory = slice(1, 1 + len(memory))
        self.measured = slice(self.memory.stop, self.memory.stop + len(ports.measured))
        self.outside = slice(self.measured.stop, reader.rows.shape[1])
        self.past = slice(self.outside.stop, None)

        reader.read(statement.decide)
        command, prediction = reader[ports.command], reader[statement.prediction]
        estimate = reader[statement.estimate]
        # From here on the command is the newest of the past, so that PUSH can be read.
        reader[ports.command] = reader.add(Series(np.eye(m), np.zeros(m)))
        newest = slice(reader.rows.shape[1] - m, reader.rows.shape[1])
        reader.read(statement.advance)
        self.command, self.prediction = reader.wide(command), reader.wide(prediction)
        self.estimate = reader.wide(estimate)
        self.update = reader[memory] + reader[memory][:, newest] @ self.command
        self.update[:, newest] = 0
        self._series = reader.series
        self._pushed = {k: reader.wide(v)[:, self.past] for k, v in reader.pushed.items()}
        self.depth = int(statement.transit.whole.max()) + 1  # the oldest command's age

    def past_gains(self, p: Any) -> Any:
        """The (point, column, input) gains from the command to the `past`, at exp(p)."""
        parts = [series.at(p) for series in self._series]
        direct = np.concatenate(parts, axis=1)
        for k, series in enumerate(self._series):
            if series.horizon is not None:
                parts[k] = parts[k] @ _times(self._pushed[series.horizon], direct)
        return np.concatenate(parts, axis=1)


class _Reader:
    """Each signal as a row: its constant, and its share of each unknown and each series."""

    def __init__(self, values: Array, unknown: Sequence[int], mode: int, m: int) -> None:
        self.rows = np.c_[values, np.zeros((len(values), len(unknown)))]
        self.rows[list(unknown)] = np.eye(1 + len(unknown))[1:]
        self.mode, self.ninputs = mode, m
        self.series: list[Series] = []
        self.pushed: dict[Model, Array] = {}
        self.taken_in = 0  # commands, since the tick began
        self.point = np.ones(1)  # where ages are read: at 1 and the unknowns' values

    def __getitem__(self, slots: Sequence[int]) -> Array:
        return self.rows[list(slots)]

    def __setitem__(self, slots: Sequence[int], rows: Array) -> None:
        self.rows[list(slots)] = self.wide(rows)

    def wide(self, rows: Array) -> Array:
        """Rows from before some series were added, with columns for those too."""
        return np.pad(rows, ((0, 0), (0, self.rows.shape[1] - rows.shape[1])))

    def add(self, series: Series) -> Array:
        """Give a series columns of its own. Returns its rows."""
        size, width = len(series.entry), self.rows.shape[1]
        self.series.append(series)
        self.rows = np.pad(self.rows, ((0, 0), (0, size)))
        return np.eye(size, width + size, width)

    def value(self, slots: Slots) -> Array:
        """Of signals that steer the operations, such as ages and counts."""
        return self[slots][:, : len(self.point)] @ self.point

    def read(self, operations: Sequence[Op]) -> None:
        for op in operations:
            if op.kind in (layout.COPY, layout.CLIP):
                self[op.outs] = self[op.ins]
            elif op.kind == layout.AFFINE:
                table = op.numbers[self.mode if len(op.numbers) > 1 else 0]
                self._assign(op.outs, table[:, 1:], op.ins[1:], table[:, 0])
            elif op.kind == layout.JUMP:
                self._branch(op)
            elif op.kind == layout.HOLD and op.model:
                step = self._step(op.model, op.numbers[0])
                self._assign(op.outs[1:], step[:, :-1], op.ins[1:-1], step[:, -1])
            elif op.kind == layout.PREDICT and op.model:
                self._predict(op.model, op.outs[1:], op.ins[1:])
            elif op.kind == layout.RECALL:
                ages = np.zeros(self.ninputs)
                ages[list(op.numbers)] = self.value(op.ins) - self.taken_in
                self[op.outs] = self.add(Series(np.eye(len(ages))[list(op.numbers)], ages))
            elif op.kind == layout.REMEMBER:
                self.taken_in += 1
            elif op.kind == layout.PUSH and op.model:
                self.pushed[op.model] = self[op.ins]
            elif op.kind != layout.SELECT:  # the mode is kept
                raise NotImplementedError(f"operation {op.kind} has no linear reading")

    def _assign(self, outs: Slots, matrix: Array, ins: Slots, offset: Array) -> None:
        self[outs] = matrix @ self[ins]
        self.rows[list(outs), 0] += offset

    def _step(self, model: Model, duration: float) -> Array:
        """A model's next state, from its state, its input and 1."""
        dynamics, i = model.dynamics, self.mode
        drive = np.c_[dynamics.B[i], dynamics.offsets[i]]
        return held(dynamics.A[i], drive, duration, model.euler)

    def _predict(self, model: Model, outs: Slots, ins: Slots) -> None:
        self[outs], n, ones = self[ins], len(outs), np.ones(self.ninputs)
        stages = (model.fraction, 1, model.whole + 1), (model.dt, model.whole, 1)
        for duration, count, age in stages:
            if duration and count:
                step = self._step(model, duration)
                free = np.r_[np.c_[step[:, :n], step[:, -1]], np.eye(1, n + 1, n)]
                free = matrix_power(free, count)[:n]
                self._assign(outs, free[:, :n], outs, free[:, n])
                forced = self.add(
                    Series(step[:, n:-1], age * ones, step[:, :n], count, model)
                )
                self[outs] += forced

    def _branch(self, op: Op) -> None:
        gap = self.value(op.ins[::2]) - self.value(op.ins[1::2])
        if op.repeats and gap.any():
            self._repeat(op.body, int(gap.item()))
        elif gap.any():
            self.read(op.body)

    def _repeat(self, body: Sequence[Op], turns: int) -> None:
        """A loop that counts down by one, and recalls commands one tick newer each turn."""
        slots = range(len(self.rows))
        turn = _Reader(np.zeros(len(slots)), slots, self.mode, self.ninputs)
        turn.point, turn.taken_in = np.r_[1, self.rows[:, 0]], self.taken_in
        turn.read(body)
        untouched = np.eye(len(slots), turn.rows.shape[1], 1)
        written = np.flatnonzero((turn.rows != untouched).any(1)).tolist()
        start = 1 + len(slots)
        free = matrix_power(np.r_[np.eye(1, start), turn.rows[:, :start]], turns)[1:]
        self._assign(tuple(slots), free[:, 1:], tuple(slots), free[:, 0])
        step = turn[written][:, np.add(written, 1)]
        for recalled in turn.series:
            stop = start + len(recalled.entry)
            entry, start = turn[written][:, start:stop] @ recalled.entry, stop
            ages = np.maximum(recalled.ages - turns + 1, 0)  # 0 for the inputs not recalled
            forced = self.add(Series(entry, ages, step, turns))
            self[written] += forced
