"""Commands in transit whose delays vary, and are known when they are sent.

The schedule is a ring with a row for each recent command: when it starts to act, and the
command. One that is overtaken starts when its overtaker does, so it acts for no time. A
model is carried through the rows one by one. But while every command in the ring has had
the same, usual delay, a plain `Transit` serves, whose predictions can jump.
"""

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import TIME_ROUNDING, Dynamics, Model, Op, Plan, Rows, Slots, ops
from .transit import Transit


class Variation(NamedTuple):
    """What is known in advance of the extra delay."""

    longest: float
    usual: float
    schedule: Array | None = None  # of a transit that is under way


class VaryingTransit(Transit):
    """Each command is later by the signal `extra`, which is inf if it is lost."""

    def __init__(
        self,
        plan: Plan,
        history: Array,
        delays: Array,
        dt: float,
        extra: Slots,
        variation: Variation,
    ) -> None:
        if np.ptp(delays):
            raise ValueError(
                "extra_delay needs a model with one delay for all inputs; give it as "
                "jitter, of which the controller is not told"
            )
        super().__init__(plan, history, delays, dt)
        self._delay, self._extra, self._is_read = float(delays[0]), extra, False
        span = (self._delay + max(variation.longest, 0)) / dt
        mend = "use a longer dt"
        check.at_most(span, check.MAX_DELAY_SAMPLES, "samples in extra_delay", mend)
        rows = variation.schedule
        if rows is None:
            ages = np.arange(len(self.ring.first), 0, -1)
            rows = np.c_[self._delay - ages * dt, self.ring.first]
        spare = max(ceil(span) + 3 - len(rows), 0)
        self.schedule = Rows(np.pad(rows, ((spare, 0), (0, 0)), "edge"))
        self.ticks = plan.signal(1)  # the number of the tick that is being decided
        self._size = plan.constant(len(self.schedule.first))
        self._plain = Transit(plan, history, np.maximum(delays + variation.usual, 0), dt)
        self._usual = plan.constant(variation.usual)
        self._waiting = plan.constant(len(self.schedule.first))  # ticks, until that serves

    def acting(self, outs: Slots) -> list[Op]:
        row, early = self.plan.signal(1 + len(outs)), self.plan.signal(1)
        now = (-self.dt * (1 + TIME_ROUNDING), self.ticks)
        keep_if_started = [
            ops.affine(early, (1, row[:1]), now, offset=-TIME_ROUNDING * self._delay),
            _clip(early, -inf, 0),
            ops.if_different(early, ops.ZERO, [ops.copy(outs, row[1:])]),
        ]
        by_rows = [self._oldest_command(outs), *self._for_each(row, keep_if_started)]
        return self._either(self._plain.acting(outs), by_rows)

    def follow(self, model: Model, mode_and_state: Slots) -> list[Op]:
        by_rows = self._carry(model, mode_and_state, -self.dt, self.plan.constant(self.dt))
        return self._either(self._plain.follow(model, mode_and_state), by_rows)

    def predict(
        self, dynamics: Dynamics, euler: bool, ahead: Slots, now: Slots
    ) -> list[Op]:
        if euler:
            raise ValueError('extra_delay needs method="exact", got method="euler"')
        horizon = self.plan.signal(1)
        by_rows = [
            ops.copy(horizon, self.plan.constant(self._delay)),
            self._unless_lost([ops.affine(horizon, (1, self._extra), offset=self._delay)]),
            ops.copy(ahead, now),
            *self._carry(Model(dynamics, self.dt), ahead, 0.0, horizon),
        ]
        plainly = self._plain.predict(dynamics, euler, ahead, now)
        return self._either(plainly, by_rows, this_one_too=True)

    def take_in(self, command: Slots, *, keep: bool = False) -> list[Op]:
        steps = super().take_in(command, keep=keep)
        if not (keep or self._is_read):
            return steps
        new, row = self.plan.signal(1 + len(command)), self.plan.signal(1 + len(command))
        start, lead, turns = row[:1], self.plan.signal(1), self.plan.signal(1)
        start_no_later = [
            self._recall_row(row, self._size),
            ops.affine(lead, (1, new[:1]), (-1, start)),
            _clip(lead, -inf, 0),
            ops.if_different(lead, ops.ZERO, [ops.copy(start, new[:1])]),
            ops.remember(self.schedule, row),
            ops.affine(turns, (1, turns), offset=-1),
        ]
        overtake = [
            ops.copy(turns, self._size),
            ops.while_different(turns, ops.ZERO, start_no_later),
        ]
        send = [
            ops.copy(start + new[1:], new[:1] + command),
            ops.affine(
                new[:1], (self.dt, self.ticks), (1, self._extra), offset=self._delay
            ),
            ops.affine(lead, (1, new[:1]), (-1, start)),
            _clip(lead, -inf, 0),
            ops.if_different(lead, ops.ZERO, overtake),
        ]
        return [
            *steps,
            *self._plain.take_in(command),
            self._recall_row(new, self.plan.constant(1)),  # a lost command repeats this row
            self._unless_lost(send),
            ops.remember(self.schedule, new),
            ops.affine(self.ticks, (1, self.ticks), offset=1),
            ops.affine(self._waiting, (1, self._waiting), offset=-1),
            _clip(self._waiting, 0, inf),
            ops.if_different(
                self._extra, self._usual, [ops.copy(self._waiting, self._size)]
            ),
        ]

    def _either(
        self, plainly: list[Op], by_rows: list[Op], *, this_one_too: bool = False
    ) -> list[Op]:
        """The first if the commands in the ring have had the usual delay."""
        these, those, undone = self._waiting, ops.ZERO, self.plan.signal(1)
        if this_one_too:
            these, those = these + self._extra, those + self._usual
        return [
            ops.copy(undone, self._size),
            ops.if_different(these, those, [*by_rows, ops.copy(undone, ops.ZERO)]),
            ops.if_different(undone, ops.ZERO, plainly),
        ]

    def _carry(self, model: Model, point: Slots, start: float, span: Slots) -> list[Op]:
        """Run a model for a span from `start` after this tick, as the commands act."""
        plan, m = self.plan, len(self.whole)
        row, u, time, left, step, rest = map(plan.signal, (1 + m, m, 1, 1, 1, 1))
        move = [
            ops.affine(rest, (1, left), (-1, step)),
            _clip(rest, 0, inf),
            ops.affine(step, (1, left), (-1, rest)),
            ops.hold(model, point, u, step),
            ops.copy(time + left, row[:1] + rest),
        ]
        up_to_row = [
            ops.affine(step, (1, row[:1]), (-1, time)),
            _clip(step, 0, inf),
            ops.if_different(step, ops.ZERO, move),
            ops.copy(u, row[1:]),
        ]
        return [
            self._oldest_command(u),
            ops.affine(time, (self.dt, self.ticks), offset=start),
            ops.copy(left, span),
            _clip(left, 0, inf),
            *self._for_each(row, [ops.if_different(left, ops.ZERO, up_to_row)]),
            ops.if_different(left, ops.ZERO, [ops.hold(model, point, u, left)]),
        ]

    def _for_each(self, row: Slots, body: list[Op]) -> list[Op]:
        """Do the body for each row of the schedule, oldest first."""
        age, self._is_read = self.plan.signal(1), True
        turn = [self._recall_row(row, age), *body, ops.affine(age, (1, age), offset=-1)]
        return [
            ops.copy(age, self._size),
            ops.while_different(age, ops.ZERO, turn),
        ]

    def _recall_row(self, row: Slots, age: Slots) -> Op:
        return ops.recall(self.schedule, row, age * len(row), range(len(row)))

    def _oldest_command(self, u: Slots) -> Op:
        return ops.recall(self.schedule, u, self._size * len(u), range(1, 1 + len(u)))

    def _unless_lost(self, body: list[Op]) -> Op:
        return ops.if_different(self._extra, self.plan.constant(inf), body)


def _clip(signal: Slots, low: float, high: float) -> Op:
    return ops.clip(signal, signal, np.array([low]), np.array([high]))
