"""The one description of a law that the flow, the plots and the LMIs share."""

from typing import Any, NamedTuple

import numpy as np

from ..._base import Array

# A guard is on its surface when it is this small beside the terms that make it up.
ROUNDING = 32 * float(np.finfo(float).eps)


class Region(NamedTuple):
    """The states at which every guard x' S[k] x + c[k] . x + d[k] is at most zero."""

    S: Array  # (guard, state, state), symmetric
    c: Array  # (guard, state)
    d: Array  # (guard,)

    def values(self, x: Array) -> Array:
        """The guards at x, shape (..., guard) for x of shape (..., state)."""
        return np.einsum("kij,...i,...j->...k", self.S, x, x) + x @ self.c.T + self.d

    def magnitudes(self, x: Array) -> Array:
        """The size of the terms that cancel in each guard."""
        return Region(abs(self.S), abs(self.c), abs(self.d)).values(abs(x))

    def gradient(self, guard: int, x: Array) -> Array:
        """The outward normal of one guard."""
        return 2 * self.S[guard] @ x + self.c[guard]

    def padded(self, more: int) -> "Region":
        """The same region, in a space with more states."""
        c = np.pad(self.c, ((0, 0), (0, more)))
        if not self.S.any():
            return flat_region(c, self.d)
        return Region(np.pad(self.S, ((0, 0), (0, more), (0, more))), c, self.d)

    def contains(self, x: Array, *, rounded: bool = False) -> Any:
        """Whether x is inside, or within rounding of it if `rounded`."""
        slack = ROUNDING * self.magnitudes(x) if rounded else 0.0
        return (self.values(x) <= slack).all(axis=-1)


def flat_region(c: Array, d: Array) -> Region:
    """A polyhedron, with an S that takes no memory."""
    return Region(np.broadcast_to(0.0, (*c.shape, c.shape[1])), c, d)


def whole_space(nstates: int) -> Region:
    """The region with no guards."""
    return flat_region(np.zeros((0, nstates)), np.zeros(0))


def gap_message(x: Array, where: str = "at") -> str:
    """What to say of a state that belongs to no mode."""
    return (
        f"the law's regions leave a gap: there is no mode {where} the state {x.tolist()}; "
        "widen a region or add one"
    )


def gap_ahead(x: Array) -> str:
    """What to say when a flow reaches the edge of all regions."""
    return gap_message(x, "at or just beyond")
