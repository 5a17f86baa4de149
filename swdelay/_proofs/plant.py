"""A system in working coordinates, where its numbers are near 1 whatever its units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from .._base import Array
from .._engine import Region
from .._model import Contest, Law
from .loop import Loop

# Changing coordinates multiplies rounding by this at most, which the margins cover.
_MOST_DISTORTION = 1e4


class Cell(NamedTuple):
    """The z at which every faces[k] . z and every z' forms[k] z is at least zero."""

    faces: Array  # (face, z), of unit norm
    forms: Array  # (form, z, z), of unit norm

    def meet(self, *others: "Cell") -> "Cell":
        """The intersection."""
        return Cell(*(np.concatenate(parts) for parts in zip(self, *others, strict=True)))

    def beyond(self, guard: int) -> "Cell":
        """The far side of one guard. A law's guards are all faces or all forms."""
        return Cell(-self.faces[guard : guard + 1], -self.forms[guard : guard + 1])

    def flat(self) -> Array:
        """The guards as rows, each ending in its value at the origin."""
        return self.forms.reshape(len(self.forms), -1) if len(self.forms) else self.faces

    def at_origin(self) -> Array:
        return np.concatenate([self.faces[:, -1], self.forms[:, -1, -1]])

    def holds_origin(self) -> bool:
        return bool((self.at_origin() >= 0).all())

    def curves_through_origin(self) -> bool:
        """Whether a guard through the origin is neither flat nor a cone."""
        return bool(self.forms[self.forms[:, -1, -1] == 0, -1].any())

    def rising(self, fields: Array) -> "Cell":
        """Where the only guard does not fall, for each of the fields (..., z, z)."""
        if len(self.faces):
            return Cell(self.faces[0] @ fields, self.forms)
        return Cell(self.faces, 2 * symmetric(self.forms[0] @ fields))

    def seen_through(self, view: Array) -> "Cell":
        """The w for which view w is in the cell."""
        return Cell(self.faces @ view, symmetric(view.T @ self.forms @ view))


class Plant(NamedTuple):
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
    aims: Array  # (mode, z less its last entry), as in Loop

    def fields(self, gains: Array) -> Array:
        """The loop under v = gains[i] (z[:-1] - aims[i]), for a stack of such gains."""
        biases = -gains @ self.aims[..., None]
        gains = np.broadcast_to(gains, (*biases.shape[:-1], gains.shape[-1]))
        return self.A + self.B @ np.concatenate([gains, biases], axis=-1)

    def user_gains(self, gains: Array) -> Array:
        return self.input_units[:, None] * gains @ self.T_inverse[:-1, :-1]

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


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def unit(stack: Array) -> Array:
    """Each entry over its norm; zeros stay."""
    axes = tuple(range(1, stack.ndim))
    peaks = abs(stack).max(axis=axes, keepdims=True, initial=0)
    stack = stack / np.where(peaks > 0, peaks, 1)  # so that no square overflows
    return stack / np.maximum(np.sqrt((stack**2).sum(axis=axes, keepdims=True)), 1)


def padded(matrices: Array) -> Array:
    """Matrices that act on x, as ones that act on z."""
    return np.pad(matrices, [(0, 0)] * (matrices.ndim - 2) + [(0, 1), (0, 1)])


def closed_plant(loop: Loop) -> Plant:
    """The loop with no delay and no sampling, as a plant with no inputs."""
    no_inputs = loop.system._B[:, :, :0]
    return _working_plant(loop, loop.closed, no_inputs, loop.closed_drifts, 0.0)


def open_plant(loop: Loop, rate: float) -> Plant:
    """A loop with no gains yet, in a unit of time that also suits a decay `rate`."""
    return _working_plant(loop, loop.system._A, loop.system._B, loop.closed_drifts, rate)


def held_fields(loop: Loop, plant: Plant) -> tuple[Array, Array]:
    """The open fields (mode, z, z), and what mode j's command adds to mode i's: [i, j]."""
    system = loop.system
    free = padded(system._A)
    free[:, :-1, -1] = loop.drifts
    commands = np.concatenate([loop.feedback, loop.biases[:, :, None]], axis=2)
    pushes = np.pad(system._B, [(0, 0), (0, 1), (0, 0)])[:, None] @ commands
    return plant.working_fields(free), plant.working_fields(pushes)


def _working_plant(loop: Loop, A: Array, B: Array, drifts: Array, rate: float) -> Plant:
    system = loop.system
    speed = max(float(abs(np.linalg.eigvals(A)).max()), rate) or 1.0
    A, B = padded(A) / speed, np.pad(B, [(0, 0), (0, 1), (0, 0)]) / speed
    A[:, :-1, -1] = drifts / speed
    # A band that is not relative is a length, and may be the only one in the law.
    lengths = loop.regions(widened=not isinstance(system._law, Contest))
    units, input_units = _natural_units(A, B, lengths)
    A, B = A * units / units[:, None], B * input_units / units[:, None]
    # With inputs, the gains will reshape the loop, so there is nothing to round off yet.
    shape = np.eye(len(units)) if B.size else rounding_off(A[:, :-1, :-1])
    inverse = np.linalg.inv(shape)
    T = units[:, None] * shape
    return Plant(
        inverse @ A @ shape,
        inverse @ B,
        [_cell(region, T) for region in loop.regions(widened=False)],
        [_cell(region, T) for region in loop.regions(widened=True)],
        system._law,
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
