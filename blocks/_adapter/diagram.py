"""bdsim's diagram, with mends to its private steps, and public hooks in their place."""

from dataclasses import astuple
from numbers import Real
from typing import Any, NoReturn
from uuid import uuid4

import numpy as np
from bdsim.blockdiagram import BlockDiagram
from bdsim.exceptions import BlockRuntimeError
from bdsim.signature import Signature

from .protocols import Block


def is_numeric(value: Any) -> bool:
    """Whether a value is a real number or an array of them."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, Real | np.bool_)


class HookedDiagram(BlockDiagram):
    """A subclass fills in the first four methods."""

    def check_flat(self) -> None:
        """Called in `compile`, once subsystems have been replaced by their contents."""

    def keeps_own_time(self, block: Block) -> bool:
        """Whether a sampled block keeps its state out of its clock's log."""
        return False

    def allows_infinity(self, block: Block) -> bool:
        """Whether bdsim is to leave a block's outputs unchecked."""
        return False

    def explain(self, error: BlockRuntimeError) -> str:
        """A better account of a block's failure than its own exception, if there is one."""
        return ""

    def raise_failure(self, error: BlockRuntimeError) -> NoReturn:
        """bdsim prints what went wrong, and then raises only "Fatal failure"."""
        try:
            super()._handle_block_runtime_error(error)
        except RuntimeError as fatal:
            cause = self.explain(error) or fatal.__cause__
            fatal.args = (f"{fatal} in {error.block.name}: {cause}",)
            raise
        raise error

    _handle_block_runtime_error = raise_failure

    def set_plan(self, plan: list[list[Block]], steps: dict[Block, int]) -> None:
        """Take an order of evaluation, with each block's step for bdsim's reports."""
        self.plan = plan
        for block in self.blocklist:
            block._sequence = steps.get(block, 0)

    def clock(self, *args: Any, **options: Any) -> Any:
        clock = super().clock(*args, **options)
        clock.identity = uuid4()
        return clock

    def _elide_subsystem_ports(self) -> list[str]:
        problems = super()._elide_subsystem_ports()
        for block in self.blocklist:
            block.bd = self
        self._gather_clocks()
        if not problems:
            self.check_flat()
        return list(problems)

    def _gather_clocks(self) -> None:
        """List the clocks of subsystems too, each with the blocks that it drives here."""
        own = {_identity(c): c for c in self.clocklist if vars(c.bd) is vars(self)}
        for block in self.blocklist:
            for attribute in ("_clock", "clock"):
                clock = vars(block).get(attribute)
                if not hasattr(clock, "blocklist") or clock in self.clocklist:
                    continue
                # A SUBSYSTEM copies its blocks, and with them a clock of this diagram.
                clock = vars(block)[attribute] = own.get(_identity(clock), clock)
                if clock not in self.clocklist:
                    # Its name is that of a field of the log.
                    if any(other.name == clock.name for other in self.clocklist):
                        clock.name += f"_{len(self.clocklist)}"
                    self.clocklist.append(clock)
        for clock in self.clocklist:
            driven = [
                b
                for b in self.blocklist
                if b._clock is clock and b.ndstates and not self.keeps_own_time(b)
            ]
            kept = [b for b in clock.blocklist if b in driven]
            clock.blocklist = kept + [b for b in driven if b not in kept]

    def _record_signatures(self) -> None:
        super()._record_signatures()
        for block in self.blocklist:
            for slot in block._outport_slots:
                if is_numeric(slot.value):
                    slot.signature = _AnyReal(*astuple(slot.signature))

    def _check_published(self, block: Block, *context: Any) -> None:
        if not self.allows_infinity(block):
            super()._check_published(block, *context)


class _AnyReal(Signature):
    """Lets a signal pass between integers and floats, as that of CLIP(0, 1) does."""

    def matches_value(self, value: Any) -> bool:
        return is_numeric(value) and np.shape(value) == (self.shape or ())


def _identity(clock: Any) -> Any:
    """What a clock shares with its copies. One of ours keeps it if its period is set."""
    return getattr(clock, "identity", (clock.name, clock.T, clock.offset))
