"""What equations are made of: affine maps, choices among regions, functions and calls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array
from ..arrays.regions import Region, flat_region, gap_ahead

Slots = tuple[int, ...]  # the numbers of some signals

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "arctan": np.arctan,
    "arcsin": np.arcsin,
    "erf": math.erf,
    "level": np.floor,  # taken at the start of each step, and kept during it
}


@dataclass(frozen=True)
class Cells:
    """Regions to choose among. Where several hold a point, the last wins."""

    widened: Sequence[Region]  # where each choice lasts
    plain: Sequence[Region]  # where it is entered
    strict: Sequence[int] = ()  # choices that do not last while they rest on their border
    open: Sequence[int] = ()  # choices to which their border does not belong at all
    remembers: bool = False  # a choice lasts even where a later one would be entered
    jumps: bool = True  # what is picked may differ across a border
    ask: Callable[[Array], int] | None = None  # a law that can only be probed
    advice: str = "add hysteresis, with a RELAY or a MODESELECTOR"
    gap: Callable[[Array], str] = gap_ahead

    @staticmethod
    def of_boxes(*boxes: ArrayLike, **options: Any) -> "Cells":
        """Each box is (low, high), or has such a row for each input."""
        regions = []
        for box in boxes:
            low, high = np.reshape(box, (-1, 2)).astype(float).T
            c = np.concatenate([-np.eye(len(low)), np.eye(len(low))])
            d = np.concatenate([low, -high])
            regions.append(flat_region(c[d > -np.inf], d[d > -np.inf]))
        return Cells(regions, regions, **options)


@dataclass(eq=False)
class Node:
    """Computes the signals `outs` from the signals `ins`. Errors blame it by `name`."""

    name: str
    ins: Slots
    outs: Slots

    @property
    def reads(self) -> Slots:
        """All the signals that it reads."""
        return self.ins


@dataclass(eq=False)
class Affine(Node):
    """outs = table[choice] @ (ins, 1), where the signal `by` is the choice, if any."""

    table: Array
    by: Slots = ()

    @property
    def reads(self) -> Slots:
        return self.ins + self.by


@dataclass(eq=False)
class Choice(Node):
    """outs = the number of the cell that holds ins, coming from `previous` if given."""

    cells: Cells
    previous: Slots = ()

    @property
    def reads(self) -> Slots:
        return self.ins + self.previous


@dataclass(eq=False)
class Relay(Choice):
    """Its input is BELOW or ABOVE zero, or it is HOLDING it there, or it is at a bound.

    Its `ins` are that input, a free signal, and perhaps that signal's bounds. While it
    holds, the free signal takes whatever value keeps the input still.
    """

    bounds: Sequence[int] = ()  # AT_LOW or AT_HIGH, for each that it has


@dataclass(eq=False)
class Function(Node):
    """outs = one of FUNCTIONS of ins. A power takes a constant exponent."""

    function: str
    exponent: float = 0.0

    def __call__(self, values: Array) -> Array:
        exponent = [self.exponent] if self.function == "power" else []
        with np.errstate(all="ignore"):
            return np.array([FUNCTIONS[self.function](*values, *exponent)], dtype=float)


@dataclass(eq=False)
class Call(Node):
    """outs = function(ins), in Python. Where its inputs move, it is fitted step by step."""

    function: Callable[[Array], Array]

    def __call__(self, values: Array) -> Array:
        return self.function(values)


@dataclass(eq=False)
class Equations:
    """d(state)/dt = the signal rates[state]. Each node comes after those that it reads."""

    nodes: list[Node]
    rates: dict[int, int]
    constants: dict[int, float]
    readout: Slots = ()  # the signals that a loop may read
    held: Slots = ()  # further states, which stand still
    inputs: Slots = ()
    time: Slots = ()  # the signal that is the time, if one is
    # The last rates may be those of polynomial pieces, each a chain of DEGREE + 1 states of
    # which nodes read only the first. These are their units of time.
    pieces: tuple[float, ...] = ()
    parts: list[Choice] = field(init=False)

    def __post_init__(self) -> None:
        self.parts = [node for node in self.nodes if isinstance(node, Choice)]

    @property
    def states(self) -> Slots:
        return (*self.rates, *self.held)

    @cached_property
    def relays(self) -> list[int]:
        """Which parts are relays."""
        return [k for k, part in enumerate(self.parts) if isinstance(part, Relay)]

    @cached_property
    def moving(self) -> set[int]:
        """The signals that change between switches."""
        moving = {*self.rates, *self.time, *(self.parts[k].ins[1] for k in self.relays)}
        for node in self.nodes:
            if not isinstance(node, Choice) and not moving.isdisjoint(node.ins):
                moving.update(node.outs)
        return moving

    @property
    def chains_relays(self) -> bool:
        """Whether some relay's input may hold the free signal of another."""
        fed = {self.parts[k].ins[1] for k in self.relays}
        for node in self.nodes if fed else ():
            if not isinstance(node, Choice) and not fed.isdisjoint(node.ins):
                fed.update(node.outs)
        return any(self.parts[k].ins[0] in fed for k in self.relays)

    def linear_inputs(self, node: Function | Call) -> list[int] | None:
        """Which inputs of a node move, if it is linear in them. Otherwise None."""
        moving = [k for k, slot in enumerate(node.ins) if slot in self.moving]
        if isinstance(node, Call):
            return None if moving else []
        if node.function == "multiply" and len(moving) < 2:
            return moving
        return moving if node.function == "divide" and 1 not in moving else None

    @cached_property
    def is_affine(self) -> bool:
        """Whether each combination of choices makes an affine flow with no inputs."""
        others = [node for node in self.nodes if isinstance(node, Function | Call)]
        linear = all(self.linear_inputs(node) is not None for node in others)
        return linear and not self.inputs and not self.time

    @cached_property
    def sampled(self) -> list[Call]:
        """The calls that can only be followed approximately."""
        calls = [node for node in self.nodes if isinstance(node, Call)]
        return [call for call in calls if not self.moving.isdisjoint(call.ins)]
