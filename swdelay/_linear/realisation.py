"""Any linear system with delays, as one matrix and a list of delays.

    [dx/dt]            [x]
    [  z  ] = matrix @ [w]        w[k](t) = z[k](t - delays[k])
    [  y  ]            [u]

Each pair (z[k], w[k]) is a *channel*. States and channels together are the *inner* signals.
An entry that is zero stays exactly zero, so the matrix is also the graph of who feeds whom.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from .._base import Array, Indices
from .resolvent import Resolvent

_FEW_STATES = 24  # up to here, a solve at each point is quicker than Schur's form
_ENTRIES = 2**21  # of the matrices that are solved at once


class Unrealisable(ValueError):
    """A result has a frequency response, but no causal system has that response."""


@dataclass(frozen=True, eq=False)
class Realisation:
    """The matrix above. Its first `nstates` rows and columns are those of x."""

    matrix: Array
    nstates: int = 0
    delays: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(A: Array, B: Array, C: Array, D: Array) -> "Realisation":
        """A state-space system with no delay."""
        return Realisation(np.vstack([np.hstack([A, B]), np.hstack([C, D])]), len(A))

    @property
    def ninner(self) -> int:
        return self.nstates + len(self.delays)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        rows, columns = self.matrix.shape
        return rows - self.ninner, columns - self.ninner

    @property
    def abcd(self) -> tuple[Array, Array, Array, Array]:
        """The state-space system from (w, u) to (z, y)."""
        M, n = self.matrix, self.nstates
        return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]

    @property
    def highest(self) -> float:
        """The response of a continuous system never repeats."""
        return inf

    # The graph

    @cached_property
    def reach(self) -> Any:
        """Entry (i, j) says whether the inner signal j feeds i, by some path."""
        return paths(self.matrix[: self.ninner, : self.ninner])

    @cached_property
    def loops(self) -> list[Indices]:
        """The groups of inner signals that feed each other through a delay."""
        mutual = (self.reach & self.reach.T)[self.nstates :]
        groups = {row.tobytes(): np.flatnonzero(row) for row in mutual if row.any()}
        return list(groups.values())

    @cached_property
    def lag(self) -> float:
        """The longest delay along a path that passes each channel once at most."""
        if self.loops:
            return float(self.delays.sum())
        feeds, total = self.reach[self.nstates :, self.nstates :], self.delays
        for _ in self.delays:
            total = self.delays + (feeds * total).max(axis=1)
        return float(total.max(initial=0))

    @cached_property
    def landmarks(self) -> Any:
        """The poles, but only roughly where a delay lies in a loop."""
        A = self.abcd[0]
        if self.loops:
            with suppress(Unrealisable):  # the approximation may close an algebraic loop
                A = self.pade(6).abcd[0]
        return np.linalg.eigvals(A).astype(complex)

    # Values

    def characteristic(self, s: Any) -> tuple[Any, Any]:
        """The matrices that are singular at a pole, and what scales their columns."""
        n, q = self.nstates, self.ninner
        factors = np.ones((len(s), 1, q), complex)
        factors[:, 0, n:] = np.exp(-s[:, None] * self.delays)
        matrices = -self.matrix[:q, :q] * factors
        diagonals = np.einsum("kii->ki", matrices)  # a view
        diagonals[:, :n] += s[:, None]
        diagonals[:, n:] += 1
        return matrices, factors

    def at(self, s: Any) -> Any:
        """The (point, output, input) gains, which are NaN at a pole."""
        if self.nstates <= _FEW_STATES:
            return self._by_solving(s)
        (_, B, _, D), k = self.abcd, len(self.delays)
        H, late = np.tile(D + 0j, (len(s), 1, 1)), np.exp(-s[:, None, None] * self.delays)
        driving = B.any(axis=0)
        H[:, :, driving] += self._resolvent(s, B[:, driving])
        z = solve(np.eye(k) - H[:, :k, :k] * late, H[:, :k, k:])
        gains = H[:, k:, k:] + (H[:, k:, :k] * late) @ z
        if self.loops:  # a loop makes small gains of large ones, which costs digits
            poor = ~(abs(H[:, :k, :k]).max(axis=(1, 2)) < 1e3)
            gains[poor] = self._by_solving(s[poor])
        return gains

    @cached_property
    def _resolvent(self) -> Resolvent:
        A, _, C, _ = self.abcd
        return Resolvent(A, C)

    def _by_solving(self, s: Any) -> Any:
        M, q, parts = self.matrix, self.ninner, []
        size = max(_ENTRIES // (q * q + 1), 1)
        for start in range(0, max(len(s), 1), size):
            matrices, factors = self.characteristic(s[start : start + size])
            parts.append(M[q:, q:] + (M[q:, :q] * factors) @ solve(matrices, M[:q, q:]))
        return np.concatenate(parts)

    # Rearrangements

    @cached_property
    def opened(self) -> "Realisation":
        """With the delays cut out: from (w, u) to (z, y)."""
        return Realisation(self.matrix, self.nstates)

    def transposed(self) -> "Realisation":
        return replace(self, matrix=self.matrix.T)

    def part(
        self,
        inner: Any = slice(None),
        outputs: Any = slice(None),
        inputs: Any = slice(None),
    ) -> "Realisation":
        """With only some signals. The inner ones must keep their order."""
        n, q = self.nstates, self.ninner
        kept = np.arange(q)[inner]
        rows = np.concatenate([kept, q + np.arange(self.shape[0])[outputs]])
        columns = np.concatenate([kept, q + np.arange(self.shape[1])[inputs]])
        delays = self.delays[kept[kept >= n] - n]
        return Realisation(self.matrix[rows][:, columns], len(kept) - len(delays), delays)

    def connected(self) -> "Realisation":
        """Without the inner signals that lie on no path from an input to an output."""
        q = self.ninner
        fed, read = self.matrix[:q, q:].any(axis=1), self.matrix[q:, :q].any(axis=0)
        return self.part((fed | self.reach @ fed) & (read | read @ self.reach))

    def tidied(self) -> "Realisation":
        """Without the channels that are never fed, are never read, or take no time."""
        q, M = self.ninner, self.matrix
        used: Any = M[:q].any(axis=1) & M[:, :q].any(axis=0)
        used[: self.nstates] = True
        if not used.all():
            return self.part(used).tidied()
        if self.delays.all():
            return self
        n, waits = self.nstates, self.delays > 0
        order = np.r_[:n, n + np.argsort(~waits, kind="stable")]
        rows, columns = (np.r_[order, self.ninner : size] for size in self.matrix.shape)
        partly_open = Realisation(self.matrix[rows][:, columns], n, self.delays[waits])
        return partly_open.closed_by(Realisation(np.eye((~waits).sum()))).tidied()

    def wired(self, into: Array, out: Array, back: Array | None = None) -> "Realisation":
        """From r to out @ y, where u = into @ r + back @ y."""
        q = self.ninner
        matrix = np.hstack([self.matrix[:, :q], self.matrix[:, q:] @ into])
        inner, y = matrix[:q], matrix[q:]
        if back is not None:
            y = _undo_loop(self.matrix[q:, q:] @ back) @ y
            inner = inner + self.matrix[:q, q:] @ back @ y
        return replace(self, matrix=np.vstack([inner, out @ y]))

    def closed_by(self, other: "Realisation") -> "Realisation":
        """With its first outputs led through `other`, and back to its first inputs."""
        both, (p, m), (fed, taken) = side_by_side([self, other]), self.shape, other.shape
        back = np.zeros((m + taken, p + fed))
        back[:fed, p:], back[m:, :taken] = np.eye(fed), np.eye(taken)
        return both.wired(np.eye(m + taken)[:, fed:m], np.eye(p + fed)[taken:p], back)

    def pade(self, order: int) -> "Realisation":
        """With each delay replaced by Padé's all-pass filter."""
        filters = [_all_pass(delay, order) for delay in self.delays]
        return self.opened.closed_by(side_by_side(filters)) if filters else self


def pure_delays(delays: Array) -> Realisation:
    """A diagonal of delays, some of which may be zero."""
    swap = np.roll(np.eye(2 * len(delays)), len(delays), axis=0)
    return Realisation(swap, 0, delays).tidied()


def side_by_side(systems: Sequence[Realisation]) -> Realisation:
    """The systems, unconnected, with their inputs and outputs in order."""
    sizes = np.array([(each.nstates, len(each.delays), *each.shape) for each in systems])
    n, k, p, m = sizes.sum(axis=0).tolist()
    ends = sizes.cumsum(axis=0) + np.array([0, n, n + k, n + k])
    matrix = np.zeros((n + k + p, n + k + m))
    for system, first, last in zip(systems, ends - sizes, ends, strict=True):
        x, w, y, u = map(np.arange, first, last)
        matrix[np.concatenate([x, w, y])[:, None], np.concatenate([x, w, u])] = (
            system.matrix
        )
    return Realisation(matrix, n, np.concatenate([each.delays for each in systems]))


def paths(matrix: Array) -> Any:
    """Entry (i, j) says whether a chain of entries that are not zero leads from j to i."""
    found = matrix != 0
    while True:
        steps = found.astype(np.float32)
        more = found | (steps @ steps > 0)
        if (more == found).all():
            return found
        found = more


def solve(matrices: Any, right: Any) -> Any:
    """np.linalg.solve for a stack, with NaN where a matrix is singular."""
    if matrices.shape[-1] == 1:
        return right / np.where(matrices == 0, np.nan, matrices)
    right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        solutions = np.full(right.shape, np.nan, complex)
        solutions[regular] = np.linalg.solve(matrices[regular], right[regular])
        return solutions


def _undo_loop(gain: Array) -> Array:
    """The inverse of I - gain, with exact zeros where no path leads."""
    identity, reach = np.eye(len(gain)), paths(gain)
    if reach.diagonal().any() and abs(1 - np.linalg.eigvals(gain)).min() < 1e-12:
        raise Unrealisable(
            "the result has an algebraic loop with no solution: a signal returns to itself "
            "at once with a gain of 1; put a lag or a delay in the loop, or change its gain"
        )
    return np.where(reach | (identity > 0), np.linalg.inv(identity - gain), 0)


def _all_pass(delay: float, order: int) -> Realisation:
    """Padé's approximation as a ladder, which stays well conditioned at any order.

    It is (1 - T) / (1 + T), where T is the continued fraction of tanh(s delay / 2).
    """
    weights = np.arange(1, 2 * order, 2) ** -0.5
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    inverse = np.linalg.inv(weights[:, None] * ladder * weights)
    A = -2 / delay * inverse
    return Realisation.of(A, inverse[:, :1], -2 * A[:1], np.array([[(-1.0) ** order]]))
