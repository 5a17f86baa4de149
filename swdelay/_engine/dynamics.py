"""A switched system as the engine takes it: arrays, and the regions of its modes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .._base import Array
from .data import Guards, pack_guards
from .regions import Region


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx/dt = A[mode] x + B[mode] u + offsets[mode]. Flows of one share their tables."""

    A: Array  # (mode, state, state)
    B: Array  # (mode, state, input)
    offsets: Array  # (mode, state)
    widened: tuple[Region, ...]  # where each mode lasts
    plain: tuple[Region, ...]  # where it is entered
    ask: Callable[[Array], int] | None = None  # a law that can only be probed
    advice: str = ""  # how to stop switches from piling up

    @cached_property
    def guards(self) -> Guards:
        return pack_guards(self.widened, self.plain)
