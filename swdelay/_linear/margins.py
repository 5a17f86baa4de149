"""How far a loop under negative unit feedback is from instability."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._base import Array
from . import algebra, poles
from .counting import corners
from .formulas import Formula
from .grid import ON_AXIS, default_grid, in_chunks, log_grid
from .limits import evaluate
from .operands import gain
from .realisation import Realisation, solve

_PEAKS = 12  # the highest on the grid, which are then polished
_PARTS = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Margins:
    """What `DelaySystem.margins` returns. Each margin is for one change at a time.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is. If not, all the numbers are NaN.
    gain : (float, float)
        The lowest and the highest factor on the loop gain, between which it stays stable.
    phase : float
        The least turn of the phase, in degrees and either way, that makes it unstable.
    delay : float
        The most delay that can be added.
    peak_sensitivity : float
        The largest gain of ``1 / (1 + L)``. With several inputs it is the largest singular
        value, and `gain`, `phase` and `delay` are NaN.
    """

    stable: bool
    gain: tuple[float, float] = nan, nan
    phase: float = nan
    delay: float = nan
    peak_sensitivity: float = nan
    _reason: str = ""

    def __repr__(self) -> str:
        if not self.stable:
            return f"Unstable: the closed loop has no margins, since {self._reason}."
        lines = ["Stable: the closed loop settles."]
        if not np.isnan(self.phase):
            lines += [
                "Gain margin: a factor from {:.4g} to {:.4g}".format(*self.gain),
                f"Phase margin: {self.phase:.4g} degrees",
                f"Delay margin: {self.delay:.4g} more",
            ]
        return "\n".join([*lines, f"Peak sensitivity: {self.peak_sensitivity:.4g}"])


@runtime_checkable
class SampledLoop(Protocol):
    """A loop gain that is no realisation, but can judge its own closed loop."""

    def instability(self) -> str: ...

    def spare_delay(self) -> float: ...


def instability(loop: Formula) -> str | None:
    """Why the closed loop is unstable; nothing if it is stable, and None if unknown."""
    if isinstance(loop, Realisation):
        return poles.instability(algebra.feedback(loop, gain(1)))
    return loop.instability() if isinstance(loop, SampledLoop) else None


def find_margins(loop: Formula) -> Margins:
    if loop.shape[0] != loop.shape[1]:
        raise ValueError(
            "margins needs a loop gain, with as many outputs as inputs, got {} by {}; "
            "multiply the plant by its controller first".format(*loop.shape)
        )
    reason = instability(loop)
    if reason is None:
        raise NotImplementedError(
            "margins cannot judge the stability of a response that would predict, is "
            "improper, or was combined with a sampled loop's; put the factor into the "
            "controller or the plant, and call sd.frequency_response again"
        )
    if reason:
        return Margins(False, _reason=reason)

    def values(omega: Array) -> Any:
        return in_chunks(loop.at, 1j * omega)

    omega = survey(loop)
    ends = evaluate(loop, 1j * np.array([0, loop.highest][: 1 + (loop.highest < inf)]))
    far = _far_gains(loop)
    ends = np.concatenate([ends[np.isfinite(ends).all(axis=(1, 2))].real, far])
    _, heights = peaks(lambda points: _sensitivity(values(points)), omega)
    peak = float(np.nanmax(np.r_[heights, _sensitivity(ends)]))
    if loop.shape != (1, 1):
        return Margins(True, peak_sensitivity=peak)

    real = values(crossings(lambda points: values(points).ravel().imag, omega)).ravel()
    real = np.r_[real[abs(real.imag) < 1e-6 * abs(real)].real, ends.ravel()]
    factors = -1 / real[(real < -1e-14) & (real > -1e12)]
    unit = crossings(lambda points: abs(values(points).ravel()) - 1, omega)
    turns = np.angle(-values(unit).ravel())
    delay = (turns % (2 * np.pi) / unit).min(initial=inf)
    if isinstance(loop, SampledLoop):
        delay = loop.spare_delay()
    return Margins(
        True,
        (
            float(factors[factors < 1].max(initial=0)),
            float(factors[factors > 1].min(initial=inf)),
        ),
        float(np.degrees(abs(turns).min(initial=inf))),
        0.0 if (abs(far) >= 1).any() else float(delay),
        peak,
    )


def bandwidth(system: Formula, drop: float) -> float:
    """The first frequency at which the gain has fallen to `drop` times that at rest."""
    rest = abs(evaluate(system, np.zeros(1, complex)).item())
    if rest == inf:
        return nan

    def excess(omega: Array) -> Array:
        return abs(in_chunks(system.at, 1j * omega).ravel()) - drop * rest

    omega = survey(system)
    omega = np.r_[omega[0] * np.geomspace(1e-4, 0.5, 9), omega]
    return float(crossings(excess, omega).min(initial=inf))


def survey(loop: Formula) -> Array:
    """The default grid, and beyond it the delay's turns round each peak of the gain."""

    def sizes(omega: Array) -> Array:
        return abs(in_chunks(loop.at, 1j * omega)).max(axis=(1, 2))

    omega = default_grid(loop, covered=inf)
    top = min(1e3 * max(omega[-1], abs(loop.landmarks).max(initial=0)), loop.highest)
    if top > 1.01 * omega[-1]:
        omega = np.r_[omega[:-1], log_grid(omega[-1], top, 30, loop.landmarks, ON_AXIS)]
    marks = np.r_[
        peaks(sizes, omega)[0], crossings(lambda w: sizes(w) - 1, omega)[-_PEAKS:]
    ]
    if loop.lag:
        marks = np.add.outer(marks, np.arange(-60, 61) * 0.15 / loop.lag).ravel()
    return np.unique(np.r_[omega, marks[(marks > omega[0]) & (marks < omega[-1])]])


def crossings(function: Callable[[Array], Array], omega: Array) -> Array:
    """The zeros at which a function changes its sign between two of the points."""
    above = function(omega) > 0
    changes = np.flatnonzero(above[1:] != above[:-1])
    low, high, rows = omega[changes], omega[changes + 1], np.arange(len(changes))
    for _ in range(5):
        points = low[:, None] + np.outer(high - low, _PARTS)
        found = function(points.ravel()).reshape(points.shape)
        k = np.diff(found > 0, axis=1).argmax(axis=1)
        low, high = points[rows, k], points[rows, k + 1]
    before, after = found[rows, k], found[rows, k + 1]
    with np.errstate(all="ignore"):
        return low + (high - low) * np.nan_to_num(before / (before - after)).clip(0, 1)


def peaks(function: Callable[[Array], Array], omega: Array) -> tuple[Array, Array]:
    """The places and the heights of a function's highest local maxima."""
    found = np.r_[-inf, np.nan_to_num(function(omega)), -inf]
    k = np.flatnonzero((found[1:-1] >= found[:-2]) & (found[1:-1] >= found[2:]))
    k = k[np.argsort(-found[k + 1], kind="stable")[:_PEAKS]]
    low, high = omega[np.maximum(k - 1, 0)], omega[np.minimum(k + 1, len(omega) - 1)]
    for _ in range(6):
        points = low[:, None] + np.outer(high - low, _PARTS)
        heights = np.nan_to_num(function(points.ravel())).reshape(points.shape)
        best, step = points[np.arange(len(k)), heights.argmax(axis=1)], (high - low) / 16
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    return best, heights.max(axis=1)


def _sensitivity(gains: Any) -> Array:
    identity = np.eye(gains.shape[1])
    if len(identity) == 1:
        return 1 / abs(1 + gains.ravel())
    return np.linalg.norm(np.nan_to_num(solve(identity + gains, identity)), 2, axis=(1, 2))


def _far_gains(loop: Formula) -> Array:
    """The real values that the gain keeps returning to as the frequency grows."""
    if not isinstance(loop, Realisation):
        return np.zeros((0, *loop.shape))
    direct = loop.part(slice(loop.nstates, None)).connected()
    D, k = direct.matrix, direct.ninner
    signs = corners(k)[:, None, :]
    gains = D[k:, k:] + D[k:, :k] * signs @ solve(np.eye(k) - D[:k, :k] * signs, D[:k, k:])
    return gains[np.isfinite(gains).all(axis=(1, 2))].real
