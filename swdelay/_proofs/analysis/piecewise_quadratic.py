"""Piecewise quadratic functions that, by construction, do not rise at a switch.

A solver meets an equality only to its tolerance, and no margin can be asked of one. So
the equalities are solved here, to rounding, and the solver moves in what they leave.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, orth, qr, solve_triangular

from ..._base import Array
from ..problem.borders import Switch
from ..problem.partition import Partition
from ..problem.scaling import ScaledPlant
from ..solver.forms import unit
from ..solver.polyhedra import HAIRLINE, span

# A jump below this share of the two matrices is rounding. It is a tenth of the margin.
JUMP_ROUNDING = 1e-10
_ZERO = JUMP_ROUNDING / 100


class Family(NamedTuple):
    """The stacks of forms fixed + basis p, for p with drops p >= 0.

    A stack has a form for each mode in each cell, then one for each meeting. That one
    agrees with V on the meeting's zone, so along a slide it stands in for V, and it has
    no kink.
    """

    fixed: Array  # (function, z, z)
    basis: Any  # sparse: (function * z * z, parameter)
    drops: Array  # (drop, parameter)

    def member(self, parameters: Array) -> Array:
        return self.fixed + (self.basis @ parameters).reshape(self.fixed.shape)

    def stacks(self) -> Array:
        """The basis, of shape (parameter, function, z, z)."""
        return self.basis.T.toarray().reshape(-1, *self.fixed.shape)


def jump(switch: Switch, difference: Array) -> tuple[Array, Array]:
    """The fall of V at a switch, for the old form less the new, of shape (..., z, z).

    Returns its part along the switch's drop, and flattened, the rest that does not
    vanish on the zone. V does not rise if the first is nonnegative and the second zero.
    """
    zone = switch.zone
    fall = zone.restrict(difference)
    known = zone.equalities.reshape(-1, zone.size**2)
    rest = fall.reshape(*fall.shape[:-2], zone.size**2)
    rest = rest - rest @ known.T @ known
    drop = (
        np.zeros(zone.size**2)
        if switch.drop is None
        else zone.restrict(switch.drop).ravel()
    )
    drop = drop - drop @ known.T @ known
    drop = unit(drop[None])[0] if np.linalg.norm(drop) > HAIRLINE else 0 * drop
    along = rest @ drop
    return along, rest - along[..., None] * drop


def is_level_or_drop(switch: Switch, forms: Array) -> bool:
    """Whether the stack has the shape that keeps V from rising at this switch."""
    size = len(switch.zone.basis)  # a sampled loop has more entries ahead of z
    old, new = pair = forms[[switch.old, switch.new], -size:, -size:]
    along, rest = jump(switch, old - new)
    rounding = JUMP_ROUNDING * abs(pair).max()
    return bool(along >= -rounding and np.linalg.norm(rest) <= rounding)


def piecewise(plant: ScaledPlant, parts: Partition) -> Family:
    """A function for each mode, with affine terms in the modes that stay off the origin."""
    size = len(plant.T)
    kinds = [not cell.holds_origin() for cell in plant.widened]
    products = {affine: parts.mesh.products(affine=affine) for affine in set(kinds)}
    basis = sparse.csr_array(sparse.block_diag([products[affine] for affine in kinds]))
    places = [parts.place(piece.mode, piece.cell) for piece in parts.pieces]
    basis = basis[:, np.unique(basis[_rows(places, size)].indices)]
    drops = np.zeros((0, basis.shape[1]))
    if parts.switches:
        along, rest = zip(*(_jumps(s, basis, size) for s in parts.switches), strict=True)
        free = _kernel(np.concatenate(rest))
        drops = _significant(np.array(along) @ free)
        room = _kernel(_forced(drops))
        basis, drops = basis @ free @ room, _significant(drops @ room)
    fixed = np.zeros((parts.first_meeting, size, size))
    return _with_meetings(Family(fixed, basis, drops), parts)


def common(plant: ScaledPlant, parts: Partition) -> Family:
    """One function for all modes."""
    size = len(plant.T)
    basis = sparse.vstack([parts.mesh.products(affine=False)] * parts.nmodes, "csr")
    fixed = np.zeros((parts.first_meeting, size, size))
    return Family(fixed, basis, np.zeros((0, basis.shape[1])))


def given(forms: Array, parts: Partition) -> Family:
    """These forms for the modes, leaving only those of the meetings to be found."""
    nothing = sparse.csr_array((forms.size, 0))
    return _with_meetings(Family(forms, nothing, np.zeros((0, 0))), parts)


def _with_meetings(family: Family, parts: Partition) -> Family:
    if not parts.meetings:
        return family
    fixed, basis, drops = family
    size = fixed.shape[1]
    owners = [parts.place(meeting.modes[0], cell) for cell, meeting in parts.meetings]
    forms = [meeting.zone.vanishing().reshape(-1, size**2) for _, meeting in parts.meetings]
    free = sparse.block_diag([sparse.coo_array(each.T) for each in forms])
    basis = sparse.block_array(
        [[basis, None], [basis[_rows(owners, size)], free]], format="csr"
    )
    drops = np.pad(drops, [(0, 0), (0, free.shape[1])])
    return Family(np.r_[fixed, fixed[owners]], basis, drops)


def _rows(places: list[int], size: int) -> Array:
    """The rows of a basis that hold these forms."""
    return (np.array(places)[:, None] * size**2 + np.arange(size**2)).ravel()


def _jumps(switch: Switch, basis: Any, size: int) -> tuple[Array, Array]:
    """`jump` for every parameter, as one row and as a matrix."""
    old, new = (basis[k * size**2 : (k + 1) * size**2] for k in (switch.old, switch.new))
    columns = np.union1d(old.indices, new.indices)
    difference = (old - new).toarray()[:, columns].T.reshape(-1, size, size)
    # The forms of a thin cell are large, and so is their rounding.
    along, rest = jump(switch, difference / abs(difference).max(initial=1))
    upper = np.triu(np.ones((switch.zone.size,) * 2, dtype=bool)).ravel()
    rows = np.zeros((1 + upper.sum(), basis.shape[1]))
    rows[:, columns] = np.c_[along, rest[:, upper]].T
    return rows[0], rows[1:]


def _kernel(rows: Array) -> Any:
    """Sparse columns that the rows annul. The rows are of size 1, or else mere rounding."""
    rows = rows[abs(rows).max(axis=1, initial=0) > _ZERO]
    identity = sparse.eye_array(rows.shape[1], format="csc")
    if not len(rows):
        return identity
    involved = np.flatnonzero(rows.any(axis=0))
    R, order = qr(rows[:, involved], mode="r", pivoting=True)
    rank = (abs(np.diag(R)) > _ZERO).sum()
    bound, free = involved[order[:rank]], involved[order[rank:]]
    shares = solve_triangular(R[:rank, :rank], R[:rank, rank:])
    shares[abs(shares) < _ZERO / 100] = 0
    tied = identity[:, free] - identity[:, bound] @ sparse.csc_array(shares)
    return sparse.hstack([tied, identity[:, np.flatnonzero(~rows.any(axis=0))]], "csc")


def _forced(drops: Array) -> Array:
    """The drops that the others force to zero, if none may be negative."""
    if not len(drops):
        return drops
    few = drops @ orth(drops.T, rcond=_ZERO)
    identity = np.eye(few.shape[1])
    box = np.c_[np.r_[identity, -identity], np.ones(2 * len(identity))]
    cone = span(np.r_[np.c_[few, np.zeros(len(few))], unit(box)])
    assert cone is not None  # it holds p = 0
    room = cone[:-1] @ null_space(cone[-1:])
    return drops[np.linalg.norm(few @ room, axis=1) < 10 * HAIRLINE]


def _significant(rows: Array) -> Array:
    return unit(rows[np.linalg.norm(rows, axis=1) > 10 * _ZERO])
