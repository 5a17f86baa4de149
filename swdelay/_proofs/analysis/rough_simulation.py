"""A rough simulation, which only decides whether a longer search is worth its time."""

import numpy as np
from scipy.linalg import expm

from ..._base import Array, Indices
from ..problem.scaling import ScaledPlant
from ..solver.forms import Cell

_STARTS, _STEPS = 24, 2400
_STEP = 0.05  # in the loop's fastest time constants
_RUNAWAY = 1e4


def is_hopeless(plant: ScaledPlant, free: Array, pushes: Array, dt: float) -> bool:
    """Whether some start runs away or stalls. The fields are `held_fields`; dt may be 0."""
    size, rng = len(plant.T), np.random.default_rng(0)
    # A shorter tick would take too many steps, and acts much like this one.
    step = max(dt, _STEP) / (per_tick := max(int(np.ceil(dt / _STEP)), 3) if dt else 1)
    fields = np.zeros((*pushes.shape[:2], 2 * size, 2 * size))
    fields[..., :size, :size] = free[:, None] + (0 if dt else pushes)
    fields[..., :size, size:] = pushes if dt else 0
    jumps = expm(fields * step)[..., :size, :]
    x = rng.normal(size=(_STARTS, size - 1)) * np.geomspace(0.1, 1e3, _STARTS)[:, None]
    z, first = np.c_[x, np.ones(_STARTS)], np.linalg.norm(x, axis=1)
    modes, peaks = _modes(plant.plain, z), np.zeros((3, _STARTS))
    for k in range(_STEPS):
        if k % per_tick == 0:
            then, held = z, modes
        z = np.einsum("kij,kj->ki", jumps[modes, held], np.hstack([z, then]))
        stays = _inside(plant.widened, z)[modes, np.arange(_STARTS)]
        modes = modes if stays.all() else np.where(stays, modes, _modes(plant.plain, z))
        if k % 10 == 0:
            third = peaks[3 * k // _STEPS]
            np.maximum(third, np.linalg.norm(z[:, :-1], axis=1), out=third)
            if (third > _RUNAWAY * first).any():
                return True
    if ((peaks[2] > 2 * peaks[1]) & (peaks[1] > 2 * peaks[0])).any():
        return True
    slowest = abs(np.linalg.eigvals(plant.A[:, :-1, :-1])).min()
    long_enough = slowest * step * _STEPS / 3 > np.pi
    return bool(long_enough and ((peaks[2] > 0.99 * peaks[1]) & (peaks[2] > 1e-6)).any())


def _inside(cells: list[Cell], z: Array) -> Array:
    """(mode, point)"""
    return np.array(
        [
            (((z @ forms) * z).sum(axis=2) if len(forms) else faces @ z.T).min(axis=0) >= 0
            for faces, forms in cells
        ]
    )


def _modes(cells: list[Cell], z: Array) -> Indices:
    return len(cells) - 1 - _inside(cells, z)[::-1].argmax(axis=0)
