"""A count of the poles outside a circle that misses none, for a whole range of delays.

The circle and the delays are covered by boxes. In each, Delta = Delta0 (I + E) for its
value Delta0 at the centre, and a matrix M bounds the entries of E. If the spectral radius
of M is below 1, no pole lies in the box, and the turn of det Delta across it is known.
A box that fails is cut. No choice of units changes that radius.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base import Array
from .characteristic import CharacteristicMatrix

_RADIUS = 0.9  # of M, which leaves room for the rounding of the test itself
_FINEST = 1e-15  # an arc this short has met a pole
_ENTRIES = 100_000  # of the matrices of one batch
_PIECES = 4  # into which a box is cut


class PoleOnCircle(ArithmeticError):
    """The boxes cannot cover the circle, because a pole is too near it at this delay."""

    def __init__(self, delay: float) -> None:
        self.delay = float(delay)


class Boxes(NamedTuple):
    """Angles and delays, each within its reach of a centre."""

    angles: Array
    angle_reach: Array
    delays: Array
    delay_reach: Array

    def pick(self, which: Any) -> "Boxes":
        return Boxes(*(field[which] for field in self))

    def cut(self, *, across_angles: bool) -> "Boxes":
        """Each box in equal pieces."""
        angles, arcs, delays, spans = (np.repeat(field, _PIECES) for field in self)
        shifts = np.tile(np.arange(1 - _PIECES, _PIECES, 2) / _PIECES, len(self.angles))
        if across_angles:
            return Boxes(angles + shifts * arcs, arcs / _PIECES, delays, spans)
        return Boxes(angles, arcs, delays + shifts * spans, spans / _PIECES)


class PoleCount:
    """Counts for one circle |z| = exp(growth). `spend` hears of each batch of boxes."""

    def __init__(
        self, matrix: CharacteristicMatrix, growth: float, spend: Callable[[int], None]
    ) -> None:
        self._matrix, self._growth, self._spend = matrix, growth, spend
        self._bounds = matrix.on_circle(growth)

    def outside(self, low: float, high: float) -> int:
        """The most poles that lie outside, at any delay from `low` to `high`."""
        ends = [low, *self._jumps(low, high), high]
        # No pole crosses within a stretch, so one count serves all of it.
        count = max(self._count((a + b) / 2) for a, b in pairwise(ends))
        if low < high:
            for _ in self._cover(np.array(ends)):
                pass
            if self._matrix.jumps_with_delay:  # a stretch leaves out its lower end
                count = max(count, self._count(low))
        return count

    def _jumps(self, low: float, high: float) -> list[float]:
        """The delays in between at which a reading comes to feel an older command."""
        loop = self._matrix.loop
        if not self._matrix.jumps_with_delay:
            return []
        self._spend(int((high - low) / loop.dt))
        samples = np.arange(int((high - low) / loop.dt) + 3)[:, None]
        jumps = (np.floor((low + loop.beyond) / loop.dt) + samples) * loop.dt - loop.beyond
        return np.unique(jumps[(low < jumps) & (jumps < high)]).tolist()

    def _count(self, delay: float) -> int:
        """Inside the circle, det Delta has a zero for each state, less those outside."""
        matrix, turn = self._matrix, 0.0
        for boxes, inverses in self._cover(np.array([delay, delay])):
            arrivals = matrix.arrivals(boxes.delays)
            for side in (1, -1):
                p = self._growth + 1j * (boxes.angles + side * boxes.angle_reach)
                turn += side * _phase(inverses @ matrix.at(p, arrivals))
        return matrix.order - round(turn / np.pi)  # the lower half turns as much again

    def _cover(self, ends: Array) -> Iterator[tuple[Boxes, Any]]:
        """Batches of boxes that hold no pole, each with the inverse of its Delta0."""
        matrix, bounds = self._matrix, self._bounds
        first = min(abs(self._growth), 1)
        edges = np.r_[0, np.geomspace(first, np.pi, 4 + int(-3 * np.log(first)))]
        arcs, spans = np.meshgrid(np.diff(edges) / 2, np.diff(ends) / 2)
        centres = edges[:-1] + arcs, arcs, ends[:-1, None] + spans, spans
        pending = Boxes(*(field.ravel() for field in centres))
        batch = max(_ENTRIES // matrix.size**2, 16)
        while len(pending.angles):
            boxes = pending.pick(slice(-batch, None))
            angles, arcs, delays, spans = boxes
            self._spend(len(angles))
            if arcs.min() < _FINEST:
                raise PoleOnCircle(delays[arcs.argmin()])
            arrivals = matrix.arrivals(delays)
            try:
                inverses = np.linalg.inv(matrix.at(self._growth + 1j * angles, arrivals))
                change = bounds.along_arc(angles, arcs, arrivals)
                change = abs(inverses) @ (change + bounds.rounding(arrivals))
                passed = narrow = _radius_is_below(change, _RADIUS)
                if spans.any():
                    narrow = _radius_is_below(change, _RADIUS / 2)
                    moved = bounds.across_delays(angles + arcs, delays, spans)
                    passed = _radius_is_below(change + abs(inverses) @ moved, _RADIUS)
            except np.linalg.LinAlgError:
                raise PoleOnCircle(delays[-1]) from None
            if passed.any():
                yield boxes.pick(passed), inverses[passed]
            parts = (
                pending.pick(slice(-batch)),
                boxes.pick(~passed & narrow).cut(across_angles=False),
                boxes.pick(~passed & ~narrow).cut(across_angles=True),
            )
            pending = Boxes(*map(np.concatenate, zip(*parts, strict=True)))


def _radius_is_below(M: Array, radius: float) -> Any:
    """For a stack of nonnegative matrices: some positive v has M v < radius v.

    That is Collatz and Wielandt's bound, so a v that was badly solved for only fails.
    """
    size = M.shape[1]
    v = np.linalg.solve(np.eye(size) - M / (0.99 * radius), np.ones((len(M), size, 1)))
    return ((v > 0) & (M @ v < radius * v)).all(axis=(1, 2))


def _phase(stack: Any) -> float:
    """The summed angles of the determinants of matrices I + E, counted on from I.

    While the radius of |E| is below 1, each pivot stays within 1 of 1, so none wraps.
    """
    total = 0.0
    while stack.shape[1]:
        pivots = stack[:, :1, :1]
        total += np.angle(pivots).sum()
        stack = stack[:, 1:, 1:] - stack[:, 1:, :1] / pivots * stack[:, :1, 1:]
    return total
