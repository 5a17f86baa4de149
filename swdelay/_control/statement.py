"""A controller's one statement: its operations, and the signals that they read and write.

Closed loops, running controllers, I/O systems, blocks and frequency responses all take
this, and differ only in what they connect to its ports.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from .._base import Array
from .._engine import Op, Plan, Slots, ops
from .._model import SwitchedSystem
from .transit import Transit
from .varying_transit import Variation


class Setting(NamedTuple):
    """What a statement depends on, besides its controller."""

    history: Array  # (sample, input): the past commands, oldest first
    mode: int | None = None  # to be kept, whatever the law says
    bumpless: bool = False
    loses_readings: bool = False  # if not, the port `missing` is not read
    variation: Variation | None = None  # if None, the port `extra_delay` is not read


class Ports(NamedTuple):
    """The signals through which a controller meets the world."""

    measured: Slots  # the state or the outputs
    missing: Slots  # 1 if this tick's reading was lost
    reference: Slots
    tracking: Slots  # 1 if there is a reference; if not, it must be zero too
    feedforward: Slots
    command: Slots  # set by `decide`; `advance` takes it as what was really sent
    disturbance: Slots  # those that it measures
    extra_delay: Slots  # of this tick's command


@dataclass
class Statement:
    """At each tick, `decide` finds the command, and `advance` then takes it in."""

    setting: Setting
    ports: Ports
    transit: Transit
    one: Slots
    begun: Slots  # in a bumpless start, 1 once there has been a reading
    decide: list[Op] = field(default_factory=list)
    advance: list[Op] = field(default_factory=list)
    memory: dict[str, int] = field(default_factory=dict)  # its state, but for the transit
    remembered_modes: set[int] = field(default_factory=set)  # among those signals
    last_known: Slots = ()  # besides the ports, what it falls back on at a lost reading
    mode: Slots = ()  # the measured state's, which may be set before `decide`
    scheduled: Slots = ()  # the mode that the command is for
    prediction: Slots = ()
    estimate: Slots = ()  # of the state, and then of the loads
    needs_first_reading: bool = True

    def remember(self, labels: list[str], slots: Slots) -> None:
        """Name signals as part of the memory."""
        self.memory.update(zip(labels, slots, strict=True))

    def remember_mode(self, prefix: str, mode: Slots) -> None:
        """Name a mode as part of the memory."""
        self.remember([f"{prefix}mode_code"], mode)
        self.remembered_modes.update(mode)

    def if_lost(self, operations: list[Op]) -> list[Op]:
        """Do operations only at a tick that has no reading."""
        return [ops.if_different(self.ports.missing, ops.ZERO, operations)]

    def unless_lost(self, operations: list[Op]) -> list[Op]:
        """Do operations only at a tick that has a reading."""
        if not self.setting.loses_readings:
            return operations
        return [ops.if_different(self.ports.missing, self.one, operations)]

    def at_bumpless_start(self, act: Callable[[Array, Array], None], *then: Op) -> list[Op]:
        """In a bumpless start, call act(signals, newest command) at the first reading,
        and `then` do some operations."""
        if not self.setting.bumpless:
            return []
        newest = self.transit.plan.signal(len(self.ports.command))
        call = ops.call(lambda signals: act(signals, signals.take(newest)))
        first = ops.if_different(
            self.begun, self.one, [self.transit.newest(newest), call, *then]
        )
        return self.unless_lost([first])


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
    disturbances: tuple[str, ...] = ()  # those that it measures


class Stated(Protocol):
    """A controller, as far as those who run it need to know."""

    dt: float
    _interface: Interface

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that cannot be held."""

    def _state(self, plan: Plan, setting: Setting) -> Statement:
        """Its statement, with its signals in this plan."""
