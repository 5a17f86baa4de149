"""The rightmost poles of a system with delays, with none missed.

A delay outside all loops adds no pole. For each loop, Padé's approximation gives guesses,
and Newton's method on the exact equation polishes them. A count by the argument principle
then shows that no others lie to the right of a line, or else gives further guesses.
"""

from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from .._base import checks as check
from .counting import chain_abscissa, count_beyond, has_unstable_chain, spectral_radius
from .grid import in_chunks
from .realisation import Realisation, Unrealisable, solve

_DOMINANT = 6  # poles that are given by default, at the least
_LARGEST = 600  # states of a Padé model
_ROUNDS = 12
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


def rightmost(system: Realisation, count: int | None) -> Any:
    """`count` poles, or by default the unstable and the dominant ones."""
    finite, loops = _split(system)
    if not loops:
        return _sorted(finite)[:count]
    for loop in loops:
        has_unstable_chain(loop.system)  # which refuses what cannot be judged
    found = _sorted(np.concatenate([finite, *(loop.search(count) for loop in loops)]))
    wanted = count or _default_count(found)
    chain = max(loop.chain for loop in loops)
    sure = int((found.real > max(loop.checked for loop in loops)).sum())
    if not count and chain < 0 < sure:
        wanted = min(wanted, sure)
    elif sure < wanted:
        check.warn(
            "the system is neutral: infinitely many poles crowd towards the line "
            f"Re s = {chain:.4g}, so only the first {sure} are sure to be the rightmost, "
            "and the others are the slowest of the rest; use .is_stable() to judge it"
        )
        rest = _sorted(found[sure:])
        astray = rest.real < chain - 0.3 / system.delays.max()
        found = np.r_[found[:sure], rest[np.lexsort((abs(rest), astray))]]
    if not count and wanted < len(found) and found[wanted - 1].imag > 0:
        wanted += 1  # its conjugate
    return _sorted(found[:wanted])


def instability(system: Realisation) -> str:
    """Why the system is unstable, or nothing if it is stable."""
    finite, loops = _split(system)
    if (finite.real < 0).all():
        if any(has_unstable_chain(system.part(inner, [], [])) for inner in system.loops):
            return (
                "it returns fast signals through a delay undiminished, as its gain does "
                "not fall below 1 at high frequencies"
            )
        finite = np.concatenate([finite, *(loop.search(0) for loop in loops)])
    if (finite.real < 0).all():
        return ""
    pole = _sorted(finite)[0]
    pair = f"a pair of poles at {pole.real:.4g} ± {pole.imag:.4g}j"
    reason = "it has " + (pair if pole.imag else f"a pole at {pole.real:.4g}")
    scale = abs(pole) or abs(finite).max() or 1 / (system.lag or 1)
    near, far = abs(in_chunks(system.at, pole + scale * np.array([1e-7, 1e-5]))).max(
        axis=(1, 2)
    )
    return reason if near > 3 * far else f"{reason}, which a zero cancels but cannot move"


def _split(system: Realisation) -> tuple[Any, list["_Loop"]]:
    """The poles that no delay moves, and the loops that have all the others."""
    loops, free = [], np.ones(system.ninner, bool)
    for inner in system.loops:
        loop = system.part(inner, [], [])
        if not _delays_cancel(loop):
            loops.append(_Loop(loop))
            free[inner] = False
    A = system.part(free).abcd[0]
    poles = np.linalg.eigvals(A).astype(complex)
    return _snapped(poles, 1e-14 * spectral_radius(abs(A)) if len(A) else 0), loops


def _delays_cancel(loop: Realisation) -> bool:
    """Whether det(I - H E) is 1, as in a Smith predictor whose model is exact."""
    if len(loop.delays) < 2:
        return False
    rates = np.r_[abs(loop.opened.landmarks), 1 / loop.delays]
    s = np.exp(1j) * np.unique(rates[rates > 1e-9 * rates.max()])
    phases = np.exp(1j * np.outer(1.7 + np.arange(len(s)), loop.delays / loop.delays.max()))
    gains, k = loop.opened.at(s) * phases[:, None, :], len(loop.delays)
    sizes = spectral_radius(abs(gains))
    change = abs(np.linalg.det(np.eye(k) - gains) - 1)
    telling = (sizes > 1e-3) & (sizes < 1e3)
    allowed = 1e-12 * sizes * np.maximum(sizes, 1)
    return bool(telling.any() and (change <= allowed)[telling].all())


def _sorted(poles: Any) -> Any:
    return poles[np.lexsort((-poles.imag, abs(poles.imag), -poles.real))]


def _snapped(poles: Any, rounding: float) -> Any:
    """Poles that only rounding keeps off the imaginary axis lie on it."""
    on_axis = abs(poles.real) <= rounding + 1e-14 * abs(poles)
    return np.where(on_axis, 1j * poles.imag + 0.0, poles)


def _default_count(poles: Any) -> int:
    return max(_DOMINANT, int((poles.real >= 0).sum()) + 2)


class _Loop:
    """The search in one loop. No pole to the right of `checked` is missing."""

    def __init__(self, system: Realisation) -> None:
        self.system, self.checked = system, inf
        self._lag = system.delays.max()
        A, B, C, _ = system.abcd
        rate = spectral_radius(abs(A) + abs(B) @ abs(C)) if len(A) else 0
        self._rate = min(rate or inf, 1 / self._lag)  # sets what counts as near zero

    @cached_property
    def chain(self) -> float:
        return chain_abscissa(self.system)

    def search(self, count: int | None) -> Any:
        """At least the `count` rightmost poles. For 0, an unstable one if there is any."""
        open_poles, k = self.system.opened.landmarks, len(self.system.delays)
        poles, guesses, tried = np.zeros(0, complex), open_poles, 0
        for attempt in range(_ROUNDS):
            order = min(max(10, (count or 0) + 4) * 2**attempt, max(_LARGEST // k, 4))
            if order > tried and (attempt != 1 or not guesses.size):
                tried = order
                with suppress(Unrealisable):
                    model = _sorted(self.system.pade(order).landmarks)
                    guesses = np.r_[guesses, model[: 40 + 2 * order]]
            poles = self._distinct(self._newton(np.r_[poles, guesses]))
            if count == 0 and (poles.real >= 0).any():
                return poles
            wanted = _default_count(poles) if count is None else count
            line, last = self._line(poles, wanted, open_poles)
            total, guesses = count_beyond(self.system, line, open_poles)
            if total == (poles.real > line).sum() and (total >= wanted or last):
                self.checked = line
                return poles
            guesses = _sorted(guesses)[: 8 * wanted + 500]
            check.at_most(wanted, 10_000, "unstable poles", "give a count")
        raise RuntimeError(
            f"{total} poles lie to the right of {line:.4g}, but "
            f"{(poles.real > line).sum()} were found; ask for fewer with count=, or use "
            ".pade(order).poles()"
        )

    def _line(self, poles: Any, wanted: int, open_poles: Any) -> tuple[float, bool]:
        """A clear line just left of the wanted poles, and whether it is the last."""
        reals = np.sort(poles.real)[::-1]
        right = reals[:wanted][-1] if wanted and len(reals) else 0.0
        width = min(0.5 / self._lag, 0.2 * abs(right) + 0.01 * self._rate)
        if len(reals) < wanted:
            right, width = right - 0.5 / self._lag, 0.5 / self._lag
        # Where poles crowd, a wide step would take in thousands.
        gaps = right - reals[reals < right - 1e-9 * width]
        width = min(width, gaps[:4].max(initial=0) or inf)
        margin = min(0.02 / self._lag, -self.chain / 3 if self.chain < 0 else inf)
        last = right - width < self.chain + margin
        if last:
            right = max(right, self.chain + 2 * margin)
            width = right - self.chain - margin
        marks = np.r_[reals, open_poles.real]
        marks = np.sort(
            np.r_[right, right - width, marks[abs(marks - right + width / 2) < width / 2]]
        )
        widest = np.diff(marks).argmax()
        return float(marks[widest : widest + 2].mean()), last

    def _slopes(self, s: Any) -> Any:
        """The derivative of the logarithm of the characteristic determinant."""
        system, n, q = self.system, self.system.nstates, self.system.ninner
        size, parts = max(2**20 // q**2, 1), [np.zeros(0)]
        for start in range(0, len(s), size):
            matrices, factors = system.characteristic(s[start : start + size])
            change = system.matrix * factors * np.r_[np.zeros(n), system.delays]
            change[:, :n, :n] = np.eye(n)
            parts.append(np.trace(solve(matrices, change), axis1=1, axis2=2))
        return np.concatenate(parts)

    def _newton(self, guesses: Any) -> Any:
        """The poles to which the guesses lead, in the upper half plane."""
        s = np.unique(guesses[guesses.imag >= 0]).astype(complex)
        steps, active = np.full(len(s), inf), np.arange(len(s))
        with np.errstate(all="ignore"):
            for _ in range(60):
                active = active[s[active].real * self._lag > -300]
                step = 1 / self._slopes(s[active])
                step[np.isnan(step)] = 0  # a direct hit
                s[active] -= step
                steps[active] = abs(step)
                sizes = abs(s[active]) + 1e-6 * self._rate
                active = active[np.isfinite(step) & (abs(step) > 1e-11 * sizes)]
                if not active.size:
                    break
            # At a multiple pole, rounding keeps the steps from getting small.
            s = s[steps < 1e-3 * np.minimum(abs(s) + 1e-3 * self._rate, 1 / self._lag)]
        return s.real + 1j * abs(s.imag)

    def _distinct(self, points: Any) -> Any:
        """Each pole as often as it counts, with its conjugate.

        On a small circle, the mean of (s - centre)^(k + 1) times the slope is the sum of
        the k-th powers of the poles within. That counts them, and parts close ones.
        """
        scales = np.minimum(abs(points) + 1e-3 * self._rate, 1 / self._lag)
        radii = np.maximum(1e-4 * scales, 1e-11 * abs(points))
        centres, sizes = [], []
        while len(points):
            centres.append(points[0] if points[0].imag > radii[0] / 100 else points[0].real)
            sizes.append(radii[0])
            apart = abs(points - points[0]) > radii[0] / 2
            points, radii = points[apart], radii[apart]
        points, radii = np.array(centres, complex), np.array(sizes)
        counts = self._moments(points, radii)[:, 0]
        simple = abs(counts - 1) < 1e-3
        poles, unsure = points[simple], np.flatnonzero(~simple & ~(abs(counts) < 1e-3))
        while unsure.size:
            centre, radius, members = self._cluster(points[unsure[0]], radii[unsure[0]])
            poles = np.r_[poles[abs(poles - centre) > radius], members[members.imag >= 0]]
            unsure = unsure[1:][abs(points[unsure[1:]] - centre) > radius]
        poles = _snapped(poles, 1e-13 * self._rate)
        return np.r_[poles, poles[poles.imag > 0].conj()]

    def _moments(self, centres: Any, radii: Any) -> Any:
        offsets = np.outer(radii, _CIRCLE)
        with np.errstate(all="ignore"):
            slopes = self._slopes((centres[:, None] + offsets).ravel())
        terms = slopes.reshape(offsets.shape) * offsets
        return terms @ np.vander(_CIRCLE, 9, increasing=True) / len(_CIRCLE)

    def _cluster(self, point: complex, radius: float) -> tuple[complex, float, Any]:
        """A circle that passes clear of poles and of rounding, and the poles in it."""
        for size in radius * 3.0 ** np.arange(12):
            centre = point if point.imag > size else complex(point.real)
            (sums,) = self._moments(np.array([centre]), np.array([size]))
            count = round(sums[0].real) if np.isfinite(sums).all() else -1
            if 0 <= count < len(sums) and abs(sums[0] - count) < 1e-6:
                sums, polynomial = sums if centre.imag else sums.real, [1.0]
                for k in range(1, count + 1):  # Newton's identities
                    polynomial.append(-np.dot(polynomial[::-1], sums[1 : k + 1]) / k)
                members = centre + size * np.roots(polynomial).astype(complex)
                return centre, size, _snapped(members, 1e-5 * size)
        return point, radius, np.zeros(0, complex)
