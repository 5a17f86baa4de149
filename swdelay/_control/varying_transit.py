"""Commands in transit whose delays vary, and are known when they are sent.

The schedule is a ring with a row for each recent command: when it starts to act, counted
from the tick that is being decided, and the command. One that is overtaken starts when its
overtaker does, so it acts for no time. A model is carried through the rows one by one.
"""

from math import ceil, inf

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import TIME_ROUNDING, Dynamics, Model, Op, Plan, Rows, Slots, ops
from .transit import Transit


class VaryingTransit(Transit):
    """Each command is later by the signal `extra`: at most `longest`, or inf if lost."""

    def __init__(
        self,
        plan: Plan,
        history: Array,
        delays: Array,
        dt: float,
        extra: Slots,
        longest: float,
        schedule: Array | None = None,
    ) -> None:
        if np.ptp(delays):
            raise ValueError(
                "extra_delay needs a model with one delay for all inputs; give it as "
                "jitter, of which the controller is not told"
            )
        super().__init__(plan, history, delays, dt)
        self._delay, self._extra = float(delays[0]), extra
        span = (self._delay + max(longest, 0)) / dt
        mend = "use a longer dt"
        check.at_most(span, check.MAX_DELAY_SAMPLES, "samples in extra_delay", mend)
        if schedule is None:
            ages = np.arange(len(self.ring.first), 0, -1)
            schedule = np.c_[self._delay - ages * dt, self.ring.first]
        spare = max(ceil(span) + 3 - len(schedule), 0)
        self.schedule = Rows(np.pad(schedule, ((spare, 0), (0, 0)), "edge"))
        self._is_read = False

    def acting(self, outs: Slots) -> list[Op]:
        row, early = self.plan.signal(1 + len(outs)), self.plan.signal(1)
        slack = TIME_ROUNDING * len(self.schedule.first) ** 2 * self.dt  # of the sums of dt
        keep_if_started = [
            ops.affine(early, (1, row[:1]), offset=-min(slack, 1e-6 * self.dt)),
            _clip(early, -inf, 0),
            ops.if_different(early, ops.ZERO, [ops.copy(outs, row[1:])]),
        ]
        return [self._oldest_command(outs), *self._for_each(row, keep_if_started)]

    def follow(self, model: Model, mode_and_state: Slots) -> list[Op]:
        return self._carry(model, mode_and_state, -self.dt, self.plan.constant(self.dt))

    def predict(
        self, dynamics: Dynamics, euler: bool, ahead: Slots, now: Slots
    ) -> list[Op]:
        if euler:
            raise ValueError('extra_delay needs method="exact", got method="euler"')
        horizon = self.plan.signal(1)
        return [
            ops.copy(horizon, self.plan.constant(self._delay)),
            self._unless_lost([ops.affine(horizon, (1, self._extra), offset=self._delay)]),
            ops.copy(ahead, now),
            *self._carry(Model(dynamics, self.dt), ahead, 0.0, horizon),
        ]

    def take_in(self, command: Slots, *, keep: bool = False) -> list[Op]:
        steps = super().take_in(command, keep=keep)
        if not (keep or self._is_read):
            return steps
        plan, count = self.plan, len(self.schedule.first)
        new, row = plan.signal(1 + len(command)), plan.signal(1 + len(command))
        start, turns = row[:1], plan.signal(1)
        sent = [
            ops.affine(new[:1], (1, self._extra), offset=self._delay),
            ops.copy(new[1:], command),
        ]
        # Each row but the oldest is written again, a tick older and no later than the new.
        rewrite = [
            self._recall_row(row, plan.constant(count - 1)),
            ops.affine(start, (1, start), (-1, new[:1])),
            _clip(start, -inf, 0),
            ops.affine(start, (1, start), (1, new[:1]), offset=-self.dt),
            ops.remember(self.schedule, row),
            ops.affine(turns, (1, turns), offset=-1),
        ]
        return [
            *steps,
            self._recall_row(new, plan.constant(1)),  # a lost command repeats the last row
            self._unless_lost(sent),
            ops.copy(turns, plan.constant(count - 1)),
            ops.while_different(turns, ops.ZERO, rewrite),
            ops.affine(new[:1], (1, new[:1]), offset=-self.dt),
            ops.remember(self.schedule, new),
        ]

    def _carry(self, model: Model, point: Slots, start: float, span: Slots) -> list[Op]:
        """Run a model from a time for a span, under the commands as they start to act."""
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
            ops.copy(time + left, plan.constant(start) + span),
            _clip(left, 0, inf),
            *self._for_each(row, [ops.if_different(left, ops.ZERO, up_to_row)]),
            ops.if_different(left, ops.ZERO, [ops.hold(model, point, u, left)]),
        ]

    def _for_each(self, row: Slots, body: list[Op]) -> list[Op]:
        """Do the body for each row of the schedule, oldest first."""
        age, self._is_read = self.plan.signal(1), True
        turn = [self._recall_row(row, age), *body, ops.affine(age, (1, age), offset=-1)]
        return [
            ops.copy(age, self.plan.constant(len(self.schedule.first))),
            ops.while_different(age, ops.ZERO, turn),
        ]

    def _recall_row(self, row: Slots, age: Slots) -> Op:
        return ops.recall(self.schedule, row, age * len(row), range(len(row)))

    def _oldest_command(self, u: Slots) -> Op:
        age = self.plan.constant(len(self.schedule.first))
        return ops.recall(self.schedule, u, age * len(u), range(1, 1 + len(u)))

    def _unless_lost(self, body: list[Op]) -> Op:
        return ops.if_different(self._extra, self.plan.constant(inf), body)


def _clip(signal: Slots, low: float, high: float) -> Op:
    return ops.clip(signal, signal, np.array([low]), np.array([high]))
