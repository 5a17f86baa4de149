"""The points that python-control's frequency plots and margins are given."""

from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .formulas import Formula
from .grid import ON_AXIS, default_grid, in_chunks, past_the_ends, refine
from .limits import evaluate

_MOST_POINTS = 200_000  # that are added to follow the phase
_SHOWN_TURNS = 3  # of the delay, unless a crossover or a resonance lies further


def for_margins(formula: Formula, own: Array | None) -> ct.FrequencyResponseData:
    """Points round every crossover, even those that no plot's axis could hold."""
    top = 0 if own is None else own[-1]
    omega = default_grid(formula, top)
    if own is not None:
        omega = np.r_[omega, own[(own > 1.000001 * omega[-1]) & (own <= formula.highest)]]
    hair, omega = 1e-15 * omega[0], past_the_ends(formula.at, omega, formula.highest)
    # A hair off zero, since ct.margin finds an exact hit twice.
    gains = in_chunks(formula.at, 1j * np.where(omega, omega, hair))
    return ct.FrequencyResponseData(np.moveaxis(gains, 0, 2), omega)


def readable(formula: Formula) -> Array:
    """The default grid, up to where the delay's phase would dwarf all that matters."""
    omega = default_grid(formula)
    if not formula.lag:
        return omega
    sizes = abs(in_chunks(formula.at, 1j * omega)).max(axis=(1, 2))
    turn, poles = 2 * np.pi / formula.lag, formula.landmarks
    strong = omega[sizes > 0.5 * min(sizes.max(), 1)].max(initial=0)
    crossovers = omega[1:][np.diff(sizes > 1 + 1e-6)][:4]
    resonances = poles.imag[poles.imag > 10 * abs(poles.real)]
    resonances = resonances[
        np.interp(resonances, omega, sizes, 0, 0) > 0.1 * min(sizes.max(), 1)
    ]
    marks = 2 * np.r_[crossovers, resonances]
    return omega[
        omega <= marks.max(initial=np.clip(1.5 * strong, turn, _SHOWN_TURNS * turn))
    ]


def unwrappable(formula: Formula, omega: Array) -> Array:
    """The frequencies, with more between those over which the delay turns too far."""
    parts = np.maximum(np.ceil(np.diff(omega) * formula.lag / 1.5), 1)
    if parts.sum() > len(omega) + _MOST_POINTS:
        check.warn(
            f"the delay turns the phase {omega[-1] * formula.lag / 2 / np.pi:.3g} times up "
            f"to {omega[-1]:.4g} rad/s, which is too often to draw it right; end omega by "
            f"{_MOST_POINTS / formula.lag:.2g}, or give plot_phase=False"
        )
        return omega
    places = np.r_[0, np.cumsum(parts)]
    return np.interp(np.arange(places[-1] + 1), places, omega)


def phase_at(formula: Formula, omega: float) -> float:
    """The phase of one entry in radians, followed up from the lowest frequencies."""
    below = default_grid(formula, np.inf)
    points = unwrappable(formula, np.r_[below[below < omega], omega])
    phases = np.unwrap(np.angle(evaluate(formula, 1j * points).ravel()))
    return float(phases[-1] - 2 * np.pi * (phases[0] > 0))  # as python-control starts


def nyquist_curve(
    formula: Formula,
    own: Array | None,
    direction: str = "right",
    radius: float | None = None,
    points: int = 50,
    warn: bool = True,
) -> tuple[int, Any, Any]:
    """The clockwise turns round -1, the upper half of the contour, and the gains on it."""
    check.choice(direction, ("right", "left", "none"), "indent_direction")
    grid = default_grid(formula, 0 if own is None else np.inf)
    # Where the curve passes close to -1, a chord between two points could pass it wrongly.
    grid, on_grid = refine(grid, lambda w: formula.at(1j * w).ravel(), _swings, 8, 1e-12)
    sizes = abs(in_chunks(formula.at, 1j * grid[0] * np.array([1e-3, 1])).ravel())
    at_origin, undamped = sizes[0] > 30 * sizes[1], _undamped(formula, grid, on_grid)
    if own is not None:
        s = 1j * unwrappable(formula, own)
    elif direction == "none":
        s = 1j * grid
    else:
        side, angles = 1 if direction == "right" else -1, np.linspace(-0.5, 0.5, points)
        s = 1j * (grid if at_origin else np.r_[0, grid])
        for centre in np.r_[[0] if at_origin else [], undamped]:
            size = radius or (1e3 * ON_AXIS * centre if centre else grid[0])
            turns = np.pi * (angles if centre else angles / 2 + 0.25)
            arc = 1j * centre + size * (side * np.cos(turns) + 1j * np.sin(turns))
            s = np.r_[s[s.imag < centre - size], arc, s[s.imag > centre + size]]
    if warn and (at_origin or undamped.size) and (own is not None or direction == "none"):
        check.warn(
            "the frequencies do not go round the poles on the imaginary axis, so the count "
            "of encirclements may be wrong; leave omega out, and indent the contour"
        )
    gains = evaluate(formula, s).ravel()
    phase = np.unwrap(np.angle(1 + gains))
    turned = (phase[0] - phase[-1]) / np.pi
    # Beyond the contour's ends, the curve must not be able to go round -1 again.
    open_end = abs(gains[-1]) >= 1 and s[-1].imag < 0.999 * formula.highest and formula.lag
    open_start = own is not None and own[0] > 30 * grid[0] and abs(gains[0]) >= 1
    if warn and (open_end or open_start):
        check.warn(
            "the gain is above 1 where the frequencies end, so the count of encirclements "
            "may be wrong; judge the loop with .margins()"
        )
    return round(turned), s, gains


def _swings(omega: Array, gains: Any) -> Any:
    """The intervals over which the curve swings far round -1, other than at a pole."""
    turns = np.angle((1 + gains[1:]) / (1 + gains[:-1]))
    return (abs(turns) > 1) & (abs(gains[1:]) < 2)


def _undamped(formula: Formula, grid: Array, gains: Any) -> Array:
    """The poles on the imaginary axis, above the origin."""
    poles = formula.landmarks
    known = poles.imag[(abs(poles.real) < ON_AXIS * poles.imag) & (poles.imag > grid[0])]
    # Those of a loop with a delay show as flips of a large gain, which no grid resolves.
    flips = ((gains[1:] * gains[:-1].conj()).real < 0) & (abs(gains[1:]) > 100)
    found = np.sort(np.r_[known[known < grid[-1]], grid[1:][flips]])
    return found[np.diff(found, prepend=0) > 1e3 * ON_AXIS * found]
