"""A controller's one statement: its operations, and the signals that they read and write.

Closed loops, running controllers, I/O systems, blocks and frequency responses all take
this, and differ only in what they connect to its ports.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from .._base import Array
from .._engine import Op, Plan, Rows, Slots, ops
from .._model import SwitchedSystem
from .transit import Transit


class Ports(NamedTuple):
    """The signals through which a controller meets the world."""

    measured: Slots  # the state or the outputs
    missing: Slots  # 1 if this tick's reading was lost
    reference: Slots
    tracking: Slots  # 1 if there is a reference; if not, it must be zero too
    feedforward: Slots
    command: Slots  # set by `decide`; `advance` takes it as what was really sent


@dataclass
class Statement:
    """At each tick, `decide` finds the command, and `advance` then takes it in."""

    ports: Ports
    transit: Transit
    decide: list[Op] = field(default_factory=list)
    advance: list[Op] = field(default_factory=list)
    memory: dict[str, int] = field(default_factory=dict)  # all else that outlasts a tick
    mode: Slots = ()  # the measured state's, which may be set before `decide`
    scheduled: Slots = ()  # the mode that the command is for
    prediction: Slots = ()
    estimate: Slots = ()  # of the state, and then of the loads
    needs_first_reading: bool = True

    def remember(self, labels: list[str], slots: Slots) -> None:
        """Name signals as part of the memory."""
        self.memory.update(zip(labels, slots, strict=True))

    def without_lost_readings(self) -> "Statement":
        """Less the bridging of a lost state, and the past commands that only it needs."""
        decide = [op for op in self.decide if op.ins != self.ports.missing + ops.ZERO]
        advance = self.advance
        if not _recalls(decide + advance):
            advance = [op for op in advance if op.item is not self.transit.ring]
        return replace(self, decide=decide, advance=advance)


def _recalls(operations: Sequence[Op]) -> bool:
    return any(
        (isinstance(op.item, Rows) and op.outs) or _recalls(op.body) for op in operations
    )


class Interface(NamedTuple):
    """What a controller must be connected to."""

    measured: list[str]  # labels
    commands: list[str]
    tracked: list[int]  # the outputs that the reference is for
    reads_state: bool  # and not the outputs
    nmodes: int  # of its model
    lookback: float  # how long before the start its commands matter
    depth: int  # how many past commands it needs, if no reading is lost
    model: SwitchedSystem | None = None  # what it believes, if anything
    compensates: bool = False  # it makes up for its model's delays


class Stated(Protocol):
    """A controller, as far as those who run it need to know."""

    dt: float
    _interface: Interface

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that cannot be held."""

    def _state(self, plan: Plan, history: Array, mode: int | None = None) -> Statement:
        """Its statement after these past commands; with a `mode`, as if it kept that."""
