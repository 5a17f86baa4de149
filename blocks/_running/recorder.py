"""Rows of signals, recorded as a run goes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import Op, Rows, Slots, ops

from .._lowering import Net, Port, Stage, joined, parted

SAME_ROW = 1e-12  # of the run: a switch and its rounding-sized echoes make one row


def as_logged(
    net: Net,
    operations: list[Op],
    reads: Slots,
    wrap: Callable[[list[Op]], list[Op]] = list,
) -> None:
    """Act where bdsim takes a row: before an instant's ticks, except at time 0."""

    def later(steps: list[Op]) -> None:
        net.plan.always([ops.if_different(ops.TIME, ops.ZERO, wrap(steps))])

    net.act(Stage.LOG, later, operations, reads)
    net.act(Stage.AFTER, lambda steps: net.at_start(wrap(steps)), operations, reads)


class Recorder:
    """The time, some ports and some more signals, wherever `self.record` is done."""

    def __init__(self, net: Net, ports: list[Port], more: Slots = ()) -> None:
        self._net, self._ports, self._more = net, ports, len(more)
        self.reads = more + joined(ports)
        self._table = Rows(np.zeros((0, 1 + len(self.reads))), 1024)
        self.record = [ops.record(self._table, ops.TIME + self.reads)]

    def rows(self) -> tuple[Array, Array, list[Any]]:
        """The times, the other signals and each port's values: an instant's first row."""
        rows = self._net.driver.recorded(self._table)
        rows = rows[np.diff(rows[:, 0], prepend=-np.inf) > SAME_ROW * self._net.span]
        if len(rows) and self._net.span - rows[-1, 0] <= SAME_ROW * self._net.span:
            rows[-1, 0] = self._net.span
        parts = parted(self._ports, rows[:, 1 + self._more :])
        values = [
            port.form.values(part) for port, part in zip(self._ports, parts, strict=True)
        ]
        return rows[:, 0], rows[:, 1 : 1 + self._more], values
