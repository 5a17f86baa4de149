"""What a sampled block of ours does at a tick, stated once for the engine and for bdsim."""

from typing import NamedTuple

from swdelay._engine import Op, Slots

from .._adapter import Plug


class Step(NamedTuple):
    """Inputs are copied into signals, and then operations are done."""

    reads: dict[str, tuple[Plug, Slots]]  # by the input's name: its source, and its signals
    operations: list[Op]


class Tick(NamedTuple):
    """`decide` updates the outputs, and `advance` takes in the commands that result."""

    decide: Step
    advance: Step
    outputs: list[Slots]
