"""A system in working coordinates, where its numbers are near 1 whatever its units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from ..._base import Array
from ..._engine import Region
from ..._model import Contest, Law, law_parts
from ..solver.forms import Cell, padded, symmetric, unit
from ..solver.zones import Zone
from .loop import CentredLoop

# Changing coordinates multiplies rounding by this at most, which the margins cover.
_MOST_DISTORTION = 1e4


class ScaledPlant(NamedTuple):
    """dz/ds = A[i] z + B[i] v, for u = input_units v and s = speed t.

    The state is x, with (x - centre, 1) = T z.
    """

    A: Array  # (mode, z, z), with the offsets in the last column
    B: Array  # (mode, z, input)
    plain: list[Cell]
    widened: list[Cell]
    law: Law
    T: Array
    T_inverse: Array
    input_units: Array
    speed: float
    centre: Array
    aims: Array  # (mode, z less its last entry), as in CentredLoop

    @property
    def opaque(self) -> str | None:
        """Why a proof must allow for any mode at any state, if it must."""
        return law_parts(self.law).opaque

    def fields(self, gains: Array) -> Array:
        """The loop under v = gains[i] (z[:-1] - aims[i]), for a stack of such gains."""
        biases = -gains @ self.aims[..., None]
        gains = np.broadcast_to(gains, (*biases.shape[:-1], gains.shape[-1]))
        return self.A + self.B @ np.concatenate([gains, biases], axis=-1)

    def user_gains(self, gains: Array) -> Array:
        return self.input_units[:, None] * gains @ self.T_inverse[:-1, :-1]

    def user_state(self, zone: Zone, w: Array) -> Array:
        """The state at a point of a zone; of unit length where the length is free."""
        x = (self.T @ zone.basis @ w)[:-1]
        if not zone.is_cone:
            return self.centre + x / (zone.basis[-1] @ w)
        length = 1 / np.linalg.norm(x) if np.isinf(zone.reach) else zone.reach / 2
        return self.centre + length * x

    def working_forms(self, forms: Array) -> Array:
        return symmetric(self.T.T @ forms @ self.T)

    def working_fields(self, fields: Array) -> Array:
        return self.T_inverse @ fields @ self.T / self.speed

    def contestants(self) -> Array:
        """The matrices of a Contest, as unit forms in z."""
        assert isinstance(self.law, Contest)
        state = np.c_[self.T[:-1, :-1], self.centre]
        return unit(symmetric(state.T @ self.law.matrices @ state))

    def user_forms(self, forms: Array) -> Array:
        return symmetric(self.T_inverse.T @ forms @ self.T_inverse)


def closed_plant(loop: CentredLoop) -> ScaledPlant:
    """The loop with no delay and no sampling, as a plant with no inputs."""
    no_inputs = loop.matrices.B[:, :, :0]
    return _working_plant(loop, loop.closed, no_inputs, loop.closed_drifts, 0.0)


def open_plant(loop: CentredLoop, rate: float) -> ScaledPlant:
    """A loop with no gains yet, in a unit of time that also suits a decay `rate`."""
    return _working_plant(loop, loop.matrices.A, loop.matrices.B, loop.closed_drifts, rate)


def held_fields(loop: CentredLoop, plant: ScaledPlant) -> tuple[Array, Array]:
    """The open fields (mode, z, z), and what mode j's command adds to mode i's: [i, j]."""
    free = padded(loop.matrices.A)
    free[:, :-1, -1] = loop.drifts
    commands = np.concatenate([loop.feedback, loop.biases[:, :, None]], axis=2)
    pushes = np.pad(loop.matrices.B, [(0, 0), (0, 1), (0, 0)])[:, None] @ commands
    return plant.working_fields(free), plant.working_fields(pushes)


def _working_plant(
    loop: CentredLoop, A: Array, B: Array, drifts: Array, rate: float
) -> ScaledPlant:
    speed = max(float(abs(np.linalg.eigvals(A)).max()), rate) or 1.0
    A, B = padded(A) / speed, np.pad(B, [(0, 0), (0, 1), (0, 0)]) / speed
    A[:, :-1, -1] = drifts / speed
    # A band that is not relative is a length, and may be the only one in the law.
    lengths = loop.regions(widened=not isinstance(loop.matrices.law, Contest))
    units, input_units = _natural_units(A, B, lengths)
    A, B = A * units / units[:, None], B * input_units / units[:, None]
    # With inputs, the gains will reshape the loop, so there is nothing to round off yet.
    shape = np.eye(len(units)) if B.size else rounding_off(A[:, :-1, :-1])
    inverse = np.linalg.inv(shape)
    T = units[:, None] * shape
    return ScaledPlant(
        inverse @ A @ shape,
        inverse @ B,
        [_cell(region, T) for region in loop.regions(widened=False)],
        [_cell(region, T) for region in loop.regions(widened=True)],
        loop.matrices.law,
        T,
        inverse / units,
        input_units,
        speed,
        loop.centre,
        loop.aims @ (inverse / units)[:-1, :-1].T,
    )


def _cell(region: Region, T: Array) -> Cell:
    size = len(T)
    if not region.S.any():
        faces = -np.c_[region.c, region.d] @ T
        return Cell(unit(faces), np.zeros((0, size, size)))
    forms = padded(region.S)
    forms[:, -1, :-1] = forms[:, :-1, -1] = region.c / 2
    forms[:, -1, -1] = region.d
    return Cell(np.zeros((0, size)), unit(symmetric(-T.T @ forms @ T)))


def _natural_units(A: Array, B: Array, cells: tuple[Region, ...]) -> tuple[Array, Array]:
    """Units of z and u that bring the entries of the fields and guards nearest to 1.

    This is a fit of logarithms, so rescaling a state shifts the answer and no more.
    """
    size, ninputs = B.shape[1:]
    powers = np.eye(size + ninputs)
    fields = abs(np.concatenate([A, B], axis=2)).max(axis=0)
    rows, columns = np.nonzero(fields)
    exponents, logs = [powers[columns] - powers[rows]], [np.log(fields[rows, columns])]
    for region in cells:
        for S, c, d in zip(*region, strict=True):
            form = np.block([[np.triu(S), c[:, None]], [0 * c, d]])
            rows, columns = np.nonzero(form)
            if len(rows):  # a guard's own scale is free, so only its ratios count
                both, log = powers[rows] + powers[columns], np.log(abs(form[rows, columns]))
                exponents.append(both - both.mean(axis=0))
                logs.append(log - log.mean())
    design, target = np.concatenate(exponents), np.concatenate(logs)
    weights, fit = np.ones(len(target)), np.zeros(len(powers))
    for _ in range(20 if len(target) else 0):
        fit = np.linalg.lstsq(design * weights[:, None], -target * weights, rcond=1e-10)[0]
        # Entries that stay tiny may be rounding, so they lose their say.
        weights = 1 / np.hypot(1, np.minimum(design @ fit + target, 0))
    fit -= fit[size - 1]  # the last entry of z stays 1
    return np.exp(fit[:size]), np.exp(fit[size:])


def rounding_off(A: Array) -> Array:
    """A change of z that makes the modes' own Lyapunov ellipsoids about round."""
    identity, mean = np.eye(A.shape[1]), np.zeros(A.shape[1:])
    for mode in A:
        growth = np.linalg.eigvals(mode).real.max()
        shifted = mode - (growth + max(abs(growth), 0.05)) * identity
        P = solve_continuous_lyapunov(shifted.T, -identity)
        mean += P / abs(P).max()
    values, vectors = np.linalg.eigh(symmetric(mean))
    values = np.maximum(values / abs(values).max(), 1 / _MOST_DISTORTION)
    values /= np.exp(np.log(values).mean())
    return block_diag(vectors / np.sqrt(values) @ vectors.T, 1)
