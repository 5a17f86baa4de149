"""Linear programs on polyhedra {z: faces z >= 0, z[-1] = 1}, with faces of unit norm."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from ..._base import Array

# Thinner than this is flat, and nearer than this is touching. One number decides both,
# so two regions that do not count as touching leave a gap that does count.
HAIRLINE = 1e-9
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,  # it gives up on faces that nearly coincide
}


def span(faces: Array) -> Array | None:
    """Orthonormal columns that span the polyhedron, or None if it is empty."""
    basis = np.eye(faces.shape[1])
    while np.linalg.norm(basis[-1]) > HAIRLINE:
        left = faces @ basis
        left = left[np.linalg.norm(left, axis=1) > 10 * HAIRLINE]
        depth, _, pressures = _deepest(left, basis[-1])
        if abs(depth) > HAIRLINE:
            return basis if depth > 0 else None
        # The faces that press the depth down to zero hold with equality throughout.
        basis = basis @ null_space(left[pressures > 1e-7], rcond=10 * HAIRLINE)
    return None


def fills(faces: Array, plane: Array) -> bool:
    """Whether the polyhedron has an inside within a plane, given by orthonormal columns."""
    left = faces @ plane
    return (
        _deepest(left[np.linalg.norm(left, axis=1) > 10 * HAIRLINE], plane[-1])[0]
        > HAIRLINE
    )


def uncovered(polyhedra: list[Array]) -> Array | None:
    """A z that is in none of the polyhedra, or None if they cover the space."""
    last = np.eye(polyhedra[0].shape[1])[-1]
    pending = [(polyhedra[0][:0], 0)]
    while pending:
        piece, turn = pending.pop()
        depth, z, _ = _deepest(piece, last)
        if depth <= HAIRLINE:
            continue
        if turn == len(polyhedra):
            return z
        faces = polyhedra[turn][polyhedra[turn].any(axis=1)]
        if _deepest(np.r_[piece, faces], last)[0] <= HAIRLINE:
            pending.append((piece, turn + 1))
        else:
            outside = (np.r_[piece, faces[:k], -faces[[k]]] for k in range(len(faces)))
            pending.extend((part, turn + 1) for part in outside)
    return None


def _deepest(faces: Array, last: Array) -> tuple[float, Array, Array]:
    """The largest min(faces z, 1) with last . z = 1; that z; and each face's multiplier."""
    size = len(last)
    result = linprog(
        -np.eye(size + 1)[-1],
        A_ub=np.c_[-faces, np.ones(len(faces))],
        b_ub=np.zeros(len(faces)),
        A_eq=[[*last, 0]],
        b_eq=[1],
        bounds=[(None, None)] * size + [(None, 1)],
        options=_OPTIONS,
    )
    if not result.success:
        raise ArithmeticError(f"a linear program on the regions failed ({result.message})")
    return -result.fun, result.x[:-1], -result.ineqlin.marginals
