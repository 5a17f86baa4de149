"""A Lyapunov function in the user's units."""

from typing import NamedTuple

import numpy as np

from ..._base import Array, Indices
from ..._runs import per_mode_product
from ..problem.mesh import Mesh


class Lyapunov(NamedTuple):
    """A form in (x, 1) for each mode and cell. The mesh is in z = T_inverse (x, 1)."""

    forms: Array  # (mode, cell, state + 1, state + 1)
    mesh: Mesh
    T_inverse: Array

    def __call__(self, states: Array, modes: Indices) -> Array:
        """V at each row of states, which are measured from the equilibrium."""
        points = np.c_[states, np.ones(len(states))]
        places = modes * len(self.mesh) + self.mesh.locate(points @ self.T_inverse.T)
        stack = self.forms.reshape(-1, *self.T_inverse.shape)
        return (points * per_mode_product(stack, places, points)).sum(axis=1)

    def matrices(self) -> Array:
        """The forms, with no axis for a lone cell and no affine terms if all are zero."""
        forms = self.forms if self.forms[..., -1].any() else self.forms[..., :-1, :-1]
        return (forms[:, 0] if len(self.mesh) == 1 else forms).copy()
