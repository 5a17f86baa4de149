"""What we use of bdsim's public objects. bdsim's own classes are untyped to mypy."""

from collections.abc import Sequence
from typing import Any, Protocol

from swdelay._base import Array


class Plug(Protocol):
    """One port of a block."""

    block: "Block"
    port: int


class Wire(Protocol):
    """Runs from an output to an input."""

    name: str | None
    start: Plug
    end: Plug


class Clock(Protocol):
    """Ticks at offset + k T, and lists the blocks whose states it logs."""

    name: str
    T: float
    offset: float
    blocklist: list["Block"]
    statenames: list[str]

    def time(self, k: int) -> float: ...
    def getlog(self, simstate: "RunState") -> tuple[Any, Any]: ...


class Block(Protocol):
    """Any block. Code for one kind of block names that class instead."""

    name: str
    type: str  # its class's name in lower case
    blockclass: str  # "source", "function", "continuous", "sampled", "sink", ...
    bd: "CompiledDiagram"
    nin: int
    nout: int
    nstates: int  # continuous
    ndstates: int  # sampled
    hasstate: bool
    feedthrough: bool
    isgraphics: bool
    implicit: bool  # bdsim made it for an operator
    inports: list[Plug]  # the outputs that drive its inputs
    sources: list["Block"]  # and their blocks
    inport_values: list[Any]  # as bdsim last computed them

    def __getitem__(self, port: int) -> Plug: ...
    def outport_slot(self, port: int) -> Any: ...
    def getstate0(self) -> Array: ...
    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]: ...

    # These raise BlockRuntimeError, which names the block.
    def configure_safe(self) -> None: ...
    def start_safe(self, simstate: "RunState") -> None: ...
    def output_safe(self, t: float, inputs: list[Any], x: Any) -> list[Any]: ...
    def deriv_safe(self, t: float, inputs: list[Any], x: Any) -> Array: ...
    def next_safe(self, t: float, inputs: list[Any], x: Any) -> Array: ...
    def record_safe(self, t: float, inputs: list[Any]) -> None: ...
    def step_safe(self, t: float, inputs: list[Any]) -> None: ...


class CompiledDiagram(Protocol):
    """A diagram whose subsystems have been flattened."""

    name: str
    runtime: Any  # the simulator that made it
    compiled: bool
    check: bool  # whether a NaN or an inf is an error
    nstates: int
    statenames: list[str]
    blocklist: list[Block]
    wirelist: list[Wire]
    clocklist: list[Clock]
    blocknames: dict[str, Block]
    subsystems: dict[str, Any]
    plan: list[list[Block]]  # groups in the order in which their outputs are computed
    xindex: dict[Block, slice]  # the blocks that have continuous states

    def __getitem__(self, name: str) -> Block: ...
    def compile(self) -> bool: ...
    def reset(self) -> None: ...
    def done(self) -> None: ...
    def getstate0(self) -> Array: ...
    def initial_state_map(self) -> dict[Block, Any]: ...
    def state_map(self, x: Array, simstate: "RunState") -> dict[Block, Any]: ...
    def continuous_state_vector(self, states: dict[Block, Any]) -> Array: ...
    def evaluate(self, states: dict[Block, Any], t: float, sinks: bool = True) -> None: ...


class RunState(Protocol):
    """bdsim's `simstate`: the settings of one run, and how far it has come."""

    T: float
    t: float | None  # None until the blocks have started
    dt: float | None
    max_step: float | None
    options: Any
    stop: Block | None
    stats: Any
    watchlist: list[Plug]
    watchnamelist: list[str]
    eventq: Any
    crossing_detectors: list[tuple[Any, Any]]
    clock_states: dict[Clock, Any]
    display_manager: Any
    tlist: Sequence[float]
    xlist: Sequence[Array]
    plist: list[Any]

    def declare_event(self, source: Any, t: float) -> None: ...
    def at_event_interval_start(self, t: float) -> bool: ...
