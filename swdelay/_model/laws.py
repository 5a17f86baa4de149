"""Switching laws: which mode is active at which state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import Dynamics, Region, flat_region, gap_message, whole_space


class Law(Frozen):
    """A mode lasts while the state is in its region, widened by the hysteresis.

    On leaving, the state enters the highest mode whose plain region holds it.
    """

    nmodes: int
    hysteresis: float
    _nstates: int | None  # None if the law takes any number

    def __init__(self, nmodes: int, nstates: int | None, hysteresis: float) -> None:
        check.at_most(nmodes, check.MAX_MODES, "modes in the law", "merge some")
        band = check.number(hysteresis, "hysteresis")
        self._set(nmodes=nmodes, _nstates=nstates, hysteresis=band)

    def _region(self, mode: int, band: float) -> Region:
        raise NotImplementedError

    @cached_property
    def _plain(self) -> tuple[Region, ...]:
        """Where each mode is entered."""
        return tuple(self._region(i, 0.0) for i in range(self.nmodes))

    @cached_property
    def _widened(self) -> tuple[Region, ...]:
        """Where each mode lasts."""
        if self.hysteresis == 0:
            return self._plain
        return tuple(self._region(i, self.hysteresis) for i in range(self.nmodes))

    def __call__(self, x: ArrayLike, mode: int | None = None) -> int:
        """The mode at state `x`, shape (state,): with no memory, or coming from `mode`."""
        if mode is not None:
            mode = check.mode_index(mode, self.nmodes, "mode")
        return self._select(check.vector(x, self._nstates, "x"), mode)

    def _select(self, x: Array, mode: int | None) -> int:
        if mode is not None and self._widened[mode].contains(x, rounded=True):
            return mode
        # The second pass closes the hairline gaps that rounding opens between regions.
        for rounded in (False, True):
            for candidate in reversed(range(self.nmodes)):
                if self._plain[candidate].contains(x, rounded=rounded):
                    return candidate
        raise ValueError(gap_message(x))

    def _dynamics(self, A: Array, B: Array, offsets: Array) -> Dynamics:
        """These modes under this law, as the engine takes them."""
        return Dynamics(A, B, offsets, self._widened, self._plain, None, self._advice)

    @property
    def _opaque(self) -> str | None:
        """Why a proof must allow for any mode at any state, if it must."""
        return None

    @property
    def _advice(self) -> str:
        """How to stop switches from piling up."""
        return "add hysteresis to the law" + (
            " (widen the band)" if self.hysteresis else ""
        )


@dataclass(frozen=True, eq=False)
class LawParts:
    """A law as the other layers compute with it. Nothing here checks its arguments."""

    _law: Law

    @property
    def nstates(self) -> int | None:
        """How many states it reads; None if it takes any number."""
        return self._law._nstates

    @property
    def plain(self) -> tuple[Region, ...]:
        """Where each mode is entered. A `FunctionLaw` has no regions."""
        return self._law._plain

    @property
    def widened(self) -> tuple[Region, ...]:
        """Where each mode lasts."""
        return self._law._widened

    @property
    def opaque(self) -> str | None:
        """Why a proof must allow for any mode at any state, if it must."""
        return self._law._opaque

    @property
    def advice(self) -> str:
        """How to stop switches from piling up."""
        return self._law._advice

    def select(self, x: Array, mode: int | None) -> int:
        """The mode at a state, coming from `mode` unless that is None."""
        return self._law._select(x, mode)

    def dynamics(self, A: Array, B: Array, offsets: Array) -> Dynamics:
        """These modes under this law, as the engine takes them."""
        return self._law._dynamics(A, B, offsets)


def law_parts(law: Law) -> LawParts:
    """What the other layers may read of a law."""
    return LawParts(law)


class OneMode(Law):
    """Stands in for the law of a system that has none."""

    def __init__(self, nstates: int) -> None:
        super().__init__(1, nstates, 0)

    def _arguments(self) -> dict[str, Any]:
        return {"nstates": self._nstates}

    def _region(self, mode: int, band: float) -> Region:
        return whole_space(self._nstates or 0)


class Contest(Law):
    """Quadratic forms compete for the mode."""

    matrices: Array
    _largest_wins: ClassVar[bool]

    def __init__(self, matrices: Sequence[ArrayLike], hysteresis: float = 0) -> None:
        listed = check.items(matrices, "matrices", "one square matrix for each mode")
        size = len(check.symmetric(listed[0], "matrices of mode 0"))
        super().__init__(len(listed), size, hysteresis)
        check.fits_memory(4 * (len(listed) * size) ** 2, "matrices", "use fewer modes")
        forms = np.array(
            [
                check.symmetric(P, f"matrices of mode {i}", size)
                for i, P in enumerate(listed)
            ]
        )
        self._set(matrices=forms)
        for i, spectrum in enumerate(np.linalg.eigvalsh(forms) if self.hysteresis else ()):
            if spectrum[0] < -1e-12 * spectrum[-1]:
                raise ValueError(
                    f"matrices of mode {i} must be positive semidefinite for a relative "
                    f"hysteresis band, got the eigenvalue {spectrum[0]:.3g}; adding one "
                    "multiple of the identity to every matrix keeps the regions"
                )

    def _arguments(self) -> dict[str, Any]:
        return {"matrices": self.matrices, "hysteresis": self.hysteresis}

    def _region(self, mode: int, band: float) -> Region:
        own, rivals = self.matrices[mode], np.delete(self.matrices, mode, axis=0)
        S = rivals - (1 + band) * own if self._largest_wins else own - (1 + band) * rivals
        return Region(S, np.zeros(S.shape[:2]), np.zeros(len(S)))


class MaxQuadratic(Contest):
    """The mode with the largest ``E_i = x' P_i x``; ties go to the highest index.

    Parameters
    ----------
    matrices : list of (state, state) arrays
        One ``P_i`` for each mode.
    hysteresis : float
        Mode i is left for j when ``E_j > (1 + hysteresis) E_i``. The band is relative,
        so it does not stall near the origin.

    Examples
    --------
    >>> law = sd.MaxQuadratic([np.diag([1, 0]), np.diag([0, 1])], hysteresis=0.1)
    >>> law([1, 1.02]), law([1, 1.02], mode=0)
    (1, 0)
    """

    _largest_wins = True


class MinQuadratic(Contest):
    """The mode with the smallest ``E_i = x' P_i x``; ties go to the highest index.

    Parameters
    ----------
    matrices : list of (state, state) arrays
        One ``P_i`` for each mode.
    hysteresis : float
        Mode i is left for j when ``(1 + hysteresis) E_j < E_i``.

    Examples
    --------
    >>> sd.MinQuadratic([np.diag([1, 0]), np.diag([0, 1])])([1, 2])
    0
    """

    _largest_wins = False


class Ladder(Law):
    """The mode counts the levels that one quantity has reached."""

    levels: Array

    def __init__(self, nstates: int, levels: ArrayLike, hysteresis: float) -> None:
        self._set(levels=check.increasing(levels, "levels"))
        super().__init__(len(self.levels) + 1, nstates, hysteresis)

    def _rungs(self, mode: int, band: float) -> tuple[Array, Array]:
        """Signs s and constants d of the guards s * quantity + d, lower level first."""
        below, above = self.levels[:mode][-1:], self.levels[mode:][:1]
        signs = np.r_[-np.ones_like(below), np.ones_like(above)]
        return signs, np.r_[below, -above] - band


class Threshold(Ladder):
    """The mode is the number of levels at or below ``direction @ x``.

    Parameters
    ----------
    direction : (state,) array
    levels : float or increasing (mode - 1,) array
    hysteresis : float
        A mode is left when ``direction @ x`` is this far past a level.

    Examples
    --------
    >>> law = sd.Threshold([1, 0], [-1, 1], hysteresis=0.2)
    >>> law([1.1, 5]), law([1.1, 5], mode=1)
    (2, 1)
    """

    direction: Array

    def __init__(
        self, direction: ArrayLike, levels: ArrayLike, hysteresis: float = 0
    ) -> None:
        self._set(direction=check.vector(direction, None, "direction"))
        if not self.direction.any():
            raise ValueError("direction must have an entry that is not zero, got all zeros")
        super().__init__(len(self.direction), levels, hysteresis)

    def _arguments(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in ("direction", "levels", "hysteresis")}

    def _region(self, mode: int, band: float) -> Region:
        signs, d = self._rungs(mode, band)
        return flat_region(np.outer(signs, self.direction), d)


class Ellipsoidal(Ladder):
    """The mode is the number of levels at or below ``x' M x``.

    Parameters
    ----------
    matrix : (state, state) array
    levels : float or increasing (mode - 1,) array
    hysteresis : float
        A mode is left when ``x' M x`` is this far past a level.

    Examples
    --------
    >>> sd.Ellipsoidal(np.eye(2), [1, 4])([1, 1])
    1
    """

    matrix: Array

    def __init__(self, matrix: ArrayLike, levels: ArrayLike, hysteresis: float = 0) -> None:
        self._set(matrix=check.symmetric(matrix, "matrix"))
        if not self.matrix.any():
            raise ValueError("matrix must have a symmetric part that is not zero")
        super().__init__(len(self.matrix), levels, hysteresis)

    def _arguments(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in ("matrix", "levels", "hysteresis")}

    def _region(self, mode: int, band: float) -> Region:
        signs, d = self._rungs(mode, band)
        S = signs[:, None, None] * self.matrix
        return Region(S, np.zeros(S.shape[:2]), d)


class Polyhedral(Law):
    """Mode i is active where ``H_i x <= g_i``.

    Where regions overlap, the present mode lasts until the state leaves its region;
    with no present mode, the highest index wins. A state in no region is an error.

    Parameters
    ----------
    regions : list of pairs (H, g)
        For each mode, H of shape (face, state) and g of shape (face,).
    hysteresis : float
        A mode is left when a row of ``H_i x - g_i`` exceeds this.

    Examples
    --------
    >>> left, right = ([[1, 0]], [0]), ([[-1, 0]], [0])
    >>> sd.Polyhedral([left, right])([3, 1])
    1
    """

    regions: tuple[tuple[Array, Array], ...]

    def __init__(
        self, regions: Sequence[tuple[ArrayLike, ArrayLike]], hysteresis: float = 0
    ) -> None:
        pairs: list[tuple[Array, Array]] = []
        for i, pair in enumerate(check.items(regions, "regions", "a pair (H, g) per mode")):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(f"regions of mode {i} must be a pair (H, g), got {pair!r}")
            name = f"regions: H of mode {i} (a row for each entry of g)"
            H = check.array(pair[0], name)
            table = H.ndim == 2 and not check.is_flat(H)
            g = check.vector(pair[1], len(H) if table else None, f"regions: g of mode {i}")
            size = pairs[0][0].shape[1] if pairs else max(H.size // len(g), 1)
            H = check.matrix(H, len(g), size, name)
            H.flags.writeable = g.flags.writeable = False
            pairs.append((H, g))
        super().__init__(len(pairs), size, hysteresis)
        self._set(regions=tuple(pairs))

    def _arguments(self) -> dict[str, Any]:
        return {"regions": self.regions, "hysteresis": self.hysteresis}

    def _region(self, mode: int, band: float) -> Region:
        H, g = self.regions[mode]
        return flat_region(H, -g - band)
