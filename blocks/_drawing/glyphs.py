"""The small graphs on blocks. Each is some curves in a unit square, with y upward."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import Point

Curve = tuple[Point, ...]


def _curve(*xy: float) -> Curve:
    return tuple(zip(xy[::2], xy[1::2], strict=True))


def _graph_of(function: Callable[[Any], Any]) -> Curve:
    x = np.linspace(0, 1, 41)
    return tuple(zip(x, function(x), strict=True))


def _contact(x: float, y: float) -> Curve:
    """A small circle, in a square that is drawn half as wide again as it is high."""
    angles = np.linspace(0, 2 * np.pi, 13)
    return tuple(zip(x + 0.06 * np.cos(angles), y + 0.09 * np.sin(angles), strict=True))


def of_table(table: Any) -> tuple[Curve, ...]:
    """The first few columns of one of SciPy's tables, stretched to fill the square."""
    points = np.asarray(table.x, dtype=float)
    points = points[np.isfinite(points)]
    x = np.linspace(points[0], points[-1], 61)
    if len(points) < len(x):
        x = np.union1d(x, points)  # so that corners are sharp
    y = np.nan_to_num(np.reshape(table(x), (len(x), -1))[:, :3], posinf=0, neginf=0)
    across, up = (
        (v - v.min()) / np.ptp(v) if np.ptp(v) else np.full(v.shape, 0.5) for v in (x, y)
    )
    return tuple(tuple(zip(across, column, strict=True)) for column in up.T)


STEP = (_curve(0, 0, 0.45, 0, 0.45, 1, 1, 1),)
RAMP = (_curve(0, 0, 0.35, 0, 1, 1),)
SAMPLES = (
    _curve(0, 0, 0.25, 0, 0.25, 0.6, 0.5, 0.6, 0.5, 1, 0.75, 1, 0.75, 0.35, 1, 0.35),
)
WAVES = {
    "sine": (_graph_of(lambda x: 0.5 + 0.5 * np.sin(2 * np.pi * x)),),
    "square": (_curve(0, 0, 0.15, 0, 0.15, 1, 0.5, 1, 0.5, 0, 0.85, 0, 0.85, 1, 1, 1),),
    "triangle": (_curve(0, 0.5, 0.25, 1, 0.75, 0, 1, 0.5),),
    "sawtooth": (_curve(0, 0, 0.5, 1, 0.5, 0, 1, 1, 1, 0),),
}
SATURATION = (_curve(0, 0, 0.3, 0, 0.7, 1, 1, 1),)
DEAD_ZONE = (_curve(0, 0, 0.3, 0.5, 0.7, 0.5, 1, 1),)
HYSTERESIS = _curve(0, 0, 0.7, 0, 0.7, 1), _curve(1, 1, 0.3, 1, 0.3, 0)
BACKLASH = (_curve(0, 0, 0.4, 0, 1, 1, 0.6, 1, 0, 0),)
STAIRCASE = (
    _curve(0, 0, 0.25, 0, 0.25, 0.33, 0.5, 0.33, 0.5, 0.67, 0.75, 0.67, 0.75, 1, 1, 1),
)
SLEW = _curve(0, 0, 0.2, 0, 0.8, 1, 1, 1), _curve(0.2, 0, 0.2, 1, 0.55, 1)
STICTION = (_curve(0, 0.22, 0.5, 0.22), _curve(0.5, 0, 0.5, 1), _curve(0.5, 0.78, 1, 0.78))
LEVER = (
    _contact(0.1, 0.95),
    _contact(0.1, 0.1),
    _contact(0.8, 0.5),
    _curve(0.16, 0.92, 0.74, 0.54),
    _curve(0.86, 0.5, 1.05, 0.5),
)
_SCREEN = _curve(0, 0, 1, 0, 1, 1, 0, 1, 0, 0)
_TURNS = np.arange(40) / 100
SCOPE = _SCREEN, _graph_of(lambda x: 0.6 - 0.55 * np.exp(-3 * x) * np.cos(11 * x))
SCOPE_XY = (
    _SCREEN,
    tuple((0.5 + a * np.cos(a * 28), 0.5 + a * np.sin(a * 28)) for a in _TURNS),
)
