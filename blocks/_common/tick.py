"""What a sampled block of ours does at a tick, stated once for the engine and for bdsim."""

from typing import Any, NamedTuple

from swdelay._engine import Op, Slots


class Step(NamedTuple):
    """Inputs are copied into signals, and then operations are done."""

    reads: dict[str, tuple[Any, Slots]]  # by the input's name: its plug, and where it goes
    operations: list[Op]


class Tick(NamedTuple):
    """`decide` updates the outputs, and `advance` takes in the commands that result."""

    decide: Step
    advance: Step
    outputs: list[Slots]
