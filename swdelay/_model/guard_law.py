"""A law that users write from its guards."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import ROUNDING, Region
from .laws import Law

Guard = tuple[Array, Array, float]


class GuardLaw(Law):
    """Mode i is active where each of its guards ``x' S x + c' x + d`` is at most zero.

    Runs find its switches exactly, and slide along its surfaces. Where regions overlap,
    the present mode lasts until the state leaves its region; with no present mode, the
    highest index wins. A state in no region is an error.

    Parameters
    ----------
    regions : list of lists of guards (S, c, d)
        For each mode, its guards. S has shape (state, state), c has shape (state,), and
        d is a number. Write 0 for an S or a c that is absent.
    hysteresis : float
        A mode is left when one of its guards exceeds this.

    Examples
    --------
    >>> S, c = np.diag([1, 0]), np.array([0, -1])  # x[0]^2 - x[1]
    >>> law = sd.GuardLaw([[(-S, -c, 0)], [(S, c, 0)]])  # below a parabola, and above
    >>> law([2, 3]), law([2, 5])
    (0, 1)
    """

    regions: tuple[tuple[Guard, ...], ...]

    def __init__(
        self,
        regions: Sequence[Sequence[tuple[ArrayLike, ArrayLike, float]]],
        hysteresis: float = 0,
    ) -> None:
        listed = check.items(regions, "regions", "a list of guards (S, c, d) for each mode")
        raw = [_triples(guards, f"regions of mode {i}") for i, guards in enumerate(listed)]
        sizes = [
            len(S) if S.ndim == 2 else c.size
            for guards in raw
            for _, S, c, _ in guards
            if S.ndim == 2 or c.ndim
        ]
        size = sizes[0] if sizes else 1
        super().__init__(len(raw), size, hysteresis)
        self._set(regions=tuple(tuple(_guard(*g, size) for g in guards) for guards in raw))

    def _arguments(self) -> dict[str, Any]:
        return {"regions": self.regions, "hysteresis": self.hysteresis}

    def _region(self, mode: int, band: float) -> Region:
        S, c, d = map(np.array, zip(*self.regions[mode], strict=True))
        return Region(S, c, d - band)

    @cached_property
    def _is_flat(self) -> bool:
        return not any(region.S.any() for region in self._plain)

    @property
    def _opaque(self) -> str | None:
        # Proofs treat a region near the origin as a cone, which a parabola's is not.
        if self._is_flat or not any(region.c.any() for region in self._plain):
            return None
        return "the law has both quadratic and linear terms"

    def _plainly_covers(self) -> bool:
        """Whether every choice of a side of each surface lies in some mode's region."""
        surfaces: list[Array] = []

        def side(guard: Guard) -> int:
            """The surface's number from 1, with the sign of the side."""
            row = np.r_[guard[0].ravel(), guard[1], guard[2]]
            row /= abs(row).max()
            for number, surface in enumerate(surfaces, 1):
                for sign in (1, -1):
                    if np.allclose(row, sign * surface, rtol=ROUNDING, atol=0):
                        return sign * number
            surfaces.append(row)
            return len(surfaces)

        def covers(regions: list[set[int]]) -> bool:
            if not regions or not all(regions):
                return bool(regions)
            simplest = min(regions, key=len)
            split = min(simplest)
            return all(
                covers([region - {chosen} for region in regions if -chosen not in region])
                for chosen in (split, -split)
            )

        return covers([set(map(side, guards)) for guards in self.regions])


def has_flat_guards(law: GuardLaw) -> bool:
    """Whether no guard has a quadratic term."""
    return law._is_flat


def plainly_covers(law: GuardLaw) -> bool:
    """Whether every choice of a side of each surface lies in some mode's region."""
    return law._plainly_covers()


def _triples(guards: Any, name: str) -> list[tuple[str, Array, Array, Array]]:
    """A mode's guards as arrays, each after its name in messages."""
    if isinstance(guards, list | tuple) and not guards:
        raise ValueError(
            f"{name} must have a guard, or the mode would never end; give it the guards of "
            "its neighbours with their signs turned"
        )
    triples = []
    for k, guard in enumerate(check.items(guards, name, "its guards (S, c, d)")):
        if not isinstance(guard, tuple | list) or len(guard) != 3:
            raise TypeError(
                f"{name} must be a list of guards (S, c, d), got the entry {guard!r:.80}; "
                "write a lone guard as [(S, c, d)], with 0 for a term that is absent"
            )
        where = f"{name}, guard {k}"
        S, c, d = (
            check.array(v, f"{where}: {x}") for v, x in zip(guard, "Scd", strict=True)
        )
        triples.append((where, S, c, d))
    return triples


def _guard(name: str, S: Array, c: Array, d: Array, size: int) -> Guard:
    if S.ndim == 0 and S == 0:
        S = np.zeros((size, size))
    S, c = check.symmetric(S, f"{name}: S", size), check.vector(c, size, f"{name}: c")
    if d.size != 1:
        raise ValueError(f"{name}: d must be one number, got shape {d.shape}")
    if not S.any() and not c.any():
        raise ValueError(
            f"{name} must depend on the state, got zero for c and for the symmetric part "
            "of S; drop the guard"
        )
    S.flags.writeable = c.flags.writeable = False
    return S, c, d.item()
