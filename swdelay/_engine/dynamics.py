"""A switched system as the engine takes it: arrays, and the regions of its modes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base import Array
from .data import Guards, pack_guards
from .regions import Region, flat_region, gap_message, whole_space


def gap_ahead(x: Array) -> str:
    """What to say when a flow reaches the edge of all regions."""
    return gap_message(x, "at or just beyond")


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
    gap: Callable[[Array], str] = gap_ahead
    hidden: int = 0  # states at the end that the law and the user do not see

    @cached_property
    def guards(self) -> Guards:
        return pack_guards(self.widened, self.plain)

    def driven_by(self, own: Array) -> "Dynamics":
        """With more states, which flow by `own`. The first of them add to the inputs."""
        (count, n, m), more = self.B.shape, len(own)
        A = np.zeros((count, n + more, n + more))
        A[:, :n, :n], A[:, :n, n : n + m], A[:, n:, n:] = self.A, self.B, own
        widened = tuple(region.padded(more) for region in self.widened)
        plain = tuple(region.padded(more) for region in self.plain)
        return replace(
            self,
            A=A,
            B=np.pad(self.B, ((0, 0), (0, more), (0, 0))),
            offsets=np.pad(self.offsets, ((0, 0), (0, more))),
            widened=widened,
            plain=widened if self.plain is self.widened else plain,
            hidden=self.hidden + more,
        )

    def kept_in(self, mode: int | None) -> "Dynamics":
        """With a law that gives this mode everywhere, unless it is None."""
        if mode is None:
            return self
        count, n, _ = self.B.shape
        nowhere = flat_region(np.zeros((1, n)), np.ones(1))
        regions = tuple(whole_space(n) if i == mode else nowhere for i in range(count))
        return replace(self, widened=regions, plain=regions, ask=None)
