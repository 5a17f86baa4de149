"""A loop's description: its signals, and its tasks in the order in which they act."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array
from . import layout, ops
from .ops import Op, Rows, Slots

_SPARE_ROWS = 4096  # so that a line seldom asks Python to make room


@dataclass(frozen=True, eq=False)
class Task:
    """Operations that are done when the signal `alarm` holds the present time."""

    operations: Sequence[Op]
    alarm: Slots
    period: float = 0.0  # if not zero, the alarm is kept at origin + count * period
    origin: float = 0.0
    count: int = 0


class Plan:
    """A loop that is being described. `LoopDriver` runs it."""

    def __init__(self) -> None:
        self.initial: list[float] = [0.0] * layout.FIXED_SIGNALS
        self.tasks: list[Task] = []
        self._always, self._never = self.constant(-inf), self.constant(inf)

    def signal(self, size: int) -> Slots:
        """New signals, which start at zero."""
        return self._place([0.0] * size)

    def constant(self, values: ArrayLike) -> Slots:
        """New signals, which keep these values until something writes them."""
        return self._place(np.asarray(values).ravel().tolist())

    def _place(self, values: list[float]) -> Slots:
        start = len(self.initial)
        self.initial += values
        return tuple(range(start, len(self.initial)))

    def line(self, times: ArrayLike, pieces: Array, in_transit: int = 0) -> Rows:
        """A line with pieces on their way. It is to hold about `in_transit` more."""
        first = np.column_stack([times, pieces])
        room = in_transit and in_transit + _SPARE_ROWS
        return Rows(first, room, self.constant(first[0, 0] if len(first) else inf))

    def every(
        self, period: float, operations: Sequence[Op], origin: float = 0.0, first: int = 0
    ) -> Task:
        """Add a task for the times origin + k * period, from k = first on."""
        alarm = self.constant(origin + first * period)
        return self._add(Task(operations, alarm, period, origin, first))

    def at_times(self, times: Array, operations: Sequence[Op]) -> Task:
        """Add a task for each of some sorted times."""
        line = Rows(times[:, None], 0, self.constant(times[0] if len(times) else inf))
        return self.on_arrival(line, (), operations)

    def on_arrival(self, line: Rows, outs: Slots, operations: Sequence[Op] = ()) -> Task:
        """Add a task that puts each piece of a line in `outs`, and then goes on."""
        return self.on_alarm(line.alarm, [ops.receive(line, outs), *operations])

    def on_alarm(self, alarm: Slots, operations: Sequence[Op]) -> Task:
        """Add a task for the time that a signal holds. Something must then move it on."""
        return self._add(Task(operations, alarm))

    def always(self, operations: Sequence[Op]) -> Task:
        """Add a task for every instant."""
        return self.on_alarm(self._always, operations)

    def on_request(self, operations: Sequence[Op]) -> Task:
        """Add a task that only `LoopDriver.perform` does."""
        return self.on_alarm(self._never, operations)

    def _add(self, task: Task) -> Task:
        self.tasks.append(task)
        return task
