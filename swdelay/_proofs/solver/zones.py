"""Sets of states, described by what the S-procedure may use of them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth

from ..._base import Array
from .forms import Cell, symmetric, unit
from .polyhedra import HAIRLINE, span

_SAME = 1e-13  # unit forms this close differ by rounding alone


class Zone(NamedTuple):
    """The z = basis w with faces w >= 0, w' forms w >= 0 and w' equalities w = 0.

    Guards keep the size that they had before they were restricted to the basis. One that
    cancels to rounding therefore stays tiny, and proves nothing.
    """

    basis: Array  # (z, w), orthonormal; its last row is zero if the zone is a cone
    faces: Array
    forms: Array
    equalities: Array
    reach: float = np.inf  # a cone stands for a set that it matches out to this radius

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def is_cone(self) -> bool:
        return not self.basis[-1].any()

    @property
    def plane(self) -> Array:
        """Orthonormal columns that span the zone's z, with their last entry of 1."""
        last = np.eye(len(self.basis))[:, -1:]
        return np.c_[self.basis, last] if self.is_cone else self.basis

    @property
    def rank(self) -> int:
        """One more than the dimension of the plane that the zone spans."""
        return self.size + self.is_cone

    def restrict(self, forms: Array) -> Array:
        """Forms in z, as forms in w."""
        return symmetric(self.basis.T @ forms @ self.basis)

    def narrowed(self, cell: Cell) -> "Zone":
        """The part that is also in the cell."""
        return self._replace(
            faces=np.r_[self.faces, cell.faces @ self.basis],
            forms=np.r_[self.forms, self.restrict(cell.forms)],
        )

    def repeats(self, other: "Zone") -> bool:
        """Whether this flat zone is plainly inside the other: same plane, no new face."""
        if self.size != other.size or len(other.forms) or len(other.equalities):
            return False
        if abs(self.basis @ self.basis.T - other.basis @ other.basis.T).max() > HAIRLINE:
            return False
        own, its = (unit(zone.faces @ zone.basis.T) for zone in (self, other))
        return all((abs(own - face).max(axis=1) < HAIRLINE).any() for face in its)

    def nonnegatives(self) -> Array:
        """Forms that are at least zero here: its own, and products of two faces."""
        first, second = np.triu_indices(len(self.faces), 1)
        products = self.faces[first, :, None] * self.faces[second, None, :]
        return np.r_[self.forms, symmetric(products)]

    def vanishing(self) -> Array:
        """Forms in z that are zero here, enough to give every gradient across the zone."""
        size = len(self.basis)
        plane = self.plane
        across = np.einsum("ia,jb->abij", null_space(plane.T), plane)
        lifted = self.basis @ self.equalities @ self.basis.T
        return symmetric(np.r_[across.reshape(-1, size, size), lifted])


def conic(cell: Cell) -> Cell:
    """The guards that are the same at every scale."""
    faces, forms = cell
    return Cell(faces[faces[:, -1] == 0], forms[~forms[:, -1].any(axis=1)])


def enclosing(cell: Cell, basis: Array | None = None) -> Zone:
    """A zone that holds the cell, or the part of it that the basis spans.

    Around the origin only directions matter, since every form there is homogeneous. So
    a cell that holds the origin gives the cone of its guards that pass through it.
    """
    size = cell.faces.shape[1]
    basis, reach = np.eye(size) if basis is None else basis, np.inf
    if cell.holds_origin():
        distances = cell.at_origin()
        reach = distances[distances > 0].min(initial=np.inf)
        cell = conic(cell)
        directions = basis[:-1] @ null_space(basis[-1:])
        basis = np.pad(directions, [(0, 1), (0, 0)])
    else:
        cell = cell._replace(faces=np.r_[cell.faces, np.eye(size)[-1:]])
    none = np.zeros((0, basis.shape[1], basis.shape[1]))
    return Zone(basis, basis[:0], none, none, reach).narrowed(cell)


def pieces(cell: Cell) -> list[Zone]:
    """Zones that cover a cell which may be thin, but for the origin."""
    if not len(cell.forms):
        basis = span(cell.faces)
        return [] if basis is None else flat_pieces(cell, basis)
    zone = enclosing(cell)
    # Two guards with opposite signs make an equality.
    flat = zone.forms.reshape(len(zone.forms), zone.size**2)
    opposite = abs(flat[:, None] + flat).max(axis=2, initial=0) < _SAME
    paired = flat[opposite.any(axis=1)]
    equalities = orth(paired.T, rcond=HAIRLINE).T if paired.any() else paired[:0]
    zone = zone._replace(
        forms=zone.forms[~opposite.any(axis=1)],
        equalities=equalities.reshape(-1, zone.size, zone.size),
    )
    return _lines(zone) if zone.size <= 2 and len(equalities) else [zone]


def flat_pieces(cell: Cell, plane: Array) -> list[Zone]:
    """The zone of a polyhedron that spans this plane, unless it is only the origin."""
    zone = enclosing(cell, plane)
    # What is left of a face that holds with equality could only prove falsehoods.
    faces = zone.faces[np.linalg.norm(zone.faces, axis=1) > 10 * HAIRLINE]
    return [zone._replace(faces=faces)] if zone.size else []


def _lines(zone: Zone) -> list[Zone]:
    """In a plane, a form vanishes on two lines at most, and on a line all is exact."""
    values, vectors = np.linalg.eigh(zone.equalities[0])
    if zone.size == 1 or values[0] > HAIRLINE or values[-1] < -HAIRLINE:
        return []
    down, up = np.sqrt(np.maximum([-values[0], values[1]], 0))
    lines = []
    for side in (1, -1):
        w = vectors @ [up, side * down] / np.hypot(up, down)
        w *= -1 if zone.basis[-1] @ w < 0 else 1
        slack = np.r_[w @ zone.forms @ w, -abs(w @ zone.equalities @ w)]
        if (slack > -10 * HAIRLINE).all():
            none = np.zeros((0, 1, 1))
            faces = zone.faces @ w[:, None]
            lines.append(Zone(zone.basis @ w[:, None], faces, none, none, zone.reach))
    return lines
