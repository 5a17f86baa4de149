"""What a block is made of: affine maps, choices among regions, calls and actions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._engine import Dynamics, Op, Region, Slots, flat_region
from swdelay._model import FunctionLaw, Law


class Kind(IntEnum):
    """How a signal moves. One that is made from several moves as the highest of them."""

    CONSTANT = 0
    HELD = 1  # changes only at events, and is kept up to date by operations
    STEPWISE = 2  # also changes when the flow switches
    FLOWING = 3  # is an affine function of the flow's state, in each mode
    ON_DEMAND = 4  # is computed when it is read, so it cannot drive the flow


class Stage(IntEnum):
    """The order of what happens within one instant."""

    BEFORE = 0  # signals are read as they were
    SOURCES = 1
    LOG = 2  # bdsim's log takes its row, and the flow then takes up a switch
    TICK = 3  # stock sampled blocks find their next state
    RELEASE = 4  # they take it, and delay lines put out
    DECIDE = 5  # observers, predictors and controllers, each after those that feed it
    SAMPLE = 6  # commands are sent
    ALARM = 7  # STOP and EVENT
    AFTER = 8  # signals are read as they will go on
    AHEAD = 9  # lines with no clock look ahead, once the next instant is known


@dataclass(frozen=True)
class Cells:
    """Regions to choose among. Where several hold a point, the last wins."""

    widened: Sequence[Region]  # where each choice lasts
    plain: Sequence[Region]  # where it is entered
    strict: Sequence[int] = ()  # choices that do not last while they rest on their border
    remembers: bool = False  # a choice lasts even where a later one would be entered
    jumps: bool = True  # what is picked may differ across a border
    ask: Callable[[Array], int] | None = None  # a law that can only be probed
    advice: str = "add hysteresis, with a MODESELECTOR"
    gap: Callable[[Array], str] = Dynamics.gap

    @staticmethod
    def of_law(law: Law, size: int) -> "Cells":
        empty = np.zeros((law.nmodes, size, 0))
        given = law._dynamics(np.zeros((law.nmodes, size, size)), empty, empty.sum(axis=2))
        remembers = not isinstance(law, FunctionLaw)
        return Cells(
            given.widened,
            given.plain,
            remembers=remembers,
            ask=given.ask,
            advice=given.advice,
        )

    @staticmethod
    def of_boxes(*boxes: ArrayLike, **options: Any) -> "Cells":
        """Each box is (low, high), or has such a row for each input."""
        regions = []
        for box in boxes:
            low, high = np.reshape(box, (-1, 2)).astype(float).T
            c, d = (
                np.concatenate([-np.eye(len(low)), np.eye(len(low))]),
                np.concatenate([low, -high]),
            )
            regions.append(flat_region(c[d > -np.inf], d[d > -np.inf]))
        return Cells(regions, regions, **options)


@dataclass(eq=False)
class Node:
    """Computes the signals `outs` from the signals `ins`."""

    block: Any
    ins: Slots
    outs: Slots
    kind: Kind


@dataclass(eq=False)
class Affine(Node):
    """outs = table[choice] @ (ins, 1), where the signal `by` is the choice, if any."""

    table: Array
    by: Slots = ()


@dataclass(eq=False)
class Choice(Node):
    """outs = the number of the cell that holds ins, coming from `previous` if given."""

    cells: Cells
    previous: Slots = ()
    relay: Slots = ()  # an output that in the last cell takes whatever value keeps it there


@dataclass(eq=False)
class Call(Node):
    """outs = function(t, ins), in Python. It is affine in the inputs at `linear`."""

    function: Callable[[float, Array], Array]
    linear: Sequence[int] = ()
    pure: bool = False  # it depends on nothing but `ins`

    def table(self, given: Array) -> Array:
        """The affine map, while the other inputs have the values in `given`."""
        point = np.array(given, dtype=float)
        point[list(self.linear)] = 0
        offset = self.function(0.0, point)
        units = np.eye(len(point))[list(self.linear)]
        return np.column_stack(
            [*(self.function(0.0, point + e) - offset for e in units), offset]
        )


@dataclass(eq=False)
class Action:
    """Operations that are done at some times, after `reads` have been brought up to date.

    `when` adds the task to a plan, given all of its operations.
    """

    block: Any
    stage: Stage
    when: Callable[[list[Op]], Any]
    operations: list[Op] = field(default_factory=list)
    reads: Slots = ()
    writes: Slots = ()
