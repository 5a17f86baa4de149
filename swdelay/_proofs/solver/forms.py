"""Quadratic forms in z = (x, 1), and the sets that they bound."""

from typing import NamedTuple

import numpy as np

from ..._base import Array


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
