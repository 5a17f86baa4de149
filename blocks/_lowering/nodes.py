"""What a net has beside the engine's nodes: kinds of signal, actions, and their order."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import Call, Cells, Node, Op, Slots
from swdelay._model import Law, law_parts


class Kind(IntEnum):
    """How a signal moves. One that is made from several moves as the highest of them."""

    CONSTANT = 0
    HELD = 1  # changes only at events, and is kept up to date by operations
    STEPWISE = 2  # also changes when the flow switches
    FLOWING = 3  # moves with the flow's state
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


def cells_of_law(law: Law, size: int) -> Cells:
    """A switching law as a choice among so many signals."""
    empty = np.zeros((law.nmodes, size, 0))
    still = np.zeros((law.nmodes, size, size)), empty, empty.sum(axis=2)
    return law_parts(law).dynamics(*still).cells()


@dataclass(eq=False)
class TimedCall(Call):
    """A call that is told the time, when an operation makes it and not the flow."""

    timed: Callable[[float, Array], Array]


@dataclass(eq=False)
class Floor(Node):
    """outs = ins, rounded down by an operation."""


@dataclass
class Settler:
    """Operations that may change the flow's state, `writes`, whenever it has settled."""

    operations: list[Op]
    reads: Slots
    writes: Slots


@dataclass(eq=False)
class Action:
    """Operations that are done at some times, after `reads` have been brought up to date.

    `when` adds the task to a plan, given all of its operations.
    """

    stage: Stage
    when: Callable[[list[Op]], Any]
    operations: list[Op] = field(default_factory=list)
    reads: Slots = ()
    writes: Slots = ()
