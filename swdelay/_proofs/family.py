"""Piecewise quadratic functions that, by construction, do not rise at a switch.

A solver meets an equality only to its tolerance, and no margin can be asked of one. So
the equalities are solved here, to rounding, and the solver moves in what they leave.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .._base import Array
from .borders import Meeting, Switch
from .plant import Plant, unit
from .polyhedra import HAIRLINE, span

# A jump below this share of the two matrices is rounding. It is a tenth of the margin.
JUMP_ROUNDING = 1e-10


class Family(NamedTuple):
    """The stacks of forms fixed + sum of p[k] basis[k], for p with drops p >= 0.

    A stack has a form for each mode, then one for each meeting. That one agrees with V
    on the meeting's zone, so along a slide it stands in for V, and it has no kink.
    """

    fixed: Array  # (function, z, z)
    basis: Array  # (parameter, function, z, z)
    drops: Array  # (drop, parameter)

    def member(self, parameters: Array) -> Array:
        return self.fixed + np.tensordot(parameters, self.basis, 1)


def jump(switch: Switch, forms: Array) -> tuple[Array, Array]:
    """The fall of V at a switch, for stacks of forms (..., mode, z, z).

    Returns its part along the switch's drop, and flattened, the rest that does not
    vanish on the zone. V does not rise if the first is nonnegative and the second zero.
    """
    zone = switch.zone
    fall = zone.restrict(forms[..., switch.old, :, :] - forms[..., switch.new, :, :])
    known = zone.equalities.reshape(-1, zone.size**2)
    rest = fall.reshape(*fall.shape[:-2], zone.size**2)
    rest = rest - rest @ known.T @ known
    drop = np.zeros(zone.size**2) if switch.drop is None else switch.drop.ravel()
    drop = drop - drop @ known.T @ known
    drop = unit(drop[None])[0] if np.linalg.norm(drop) > HAIRLINE else 0 * drop
    along = rest @ drop
    return along, rest - along[..., None] * drop


def is_level_or_drop(switch: Switch, forms: Array) -> bool:
    """Whether the stack has the shape that keeps V from rising at this switch."""
    along, rest = jump(switch, forms)
    rounding = JUMP_ROUNDING * abs(forms[[switch.old, switch.new]]).max()
    return bool(along >= -rounding and np.linalg.norm(rest) <= rounding)


def piecewise(plant: Plant, switches: list[Switch], meetings: list[Meeting]) -> Family:
    """A form for each mode, with affine terms in the modes that stay off the origin."""
    nmodes, size = plant.A.shape[:2]
    blocks = []
    for mode, cell in enumerate(plant.widened):
        own = _symmetric_basis(size, affine=not cell.holds_origin())
        blocks.append(own[:, None] * np.eye(nmodes)[mode, :, None, None])
    basis = np.concatenate(blocks)
    if not switches:
        return _with_meetings(0 * basis[0], basis, np.zeros((0, len(basis))), meetings)
    along, rest = zip(*(jump(switch, basis) for switch in switches), strict=True)
    free = _kernel(np.concatenate(rest, axis=1).T)
    drops = _significant(np.array(along) @ free)
    room = _room(drops)
    basis = np.tensordot((free @ room).T, basis, 1)
    return _with_meetings(0 * basis[0], basis, _significant(drops @ room), meetings)


def common(plant: Plant) -> Family:
    """One quadratic form for all modes."""
    nmodes, size = plant.A.shape[:2]
    basis = np.repeat(_symmetric_basis(size, affine=False)[:, None], nmodes, axis=1)
    return Family(0 * basis[0], basis, np.zeros((0, len(basis))))


def given(forms: Array, meetings: list[Meeting]) -> Family:
    """These forms for the modes, leaving only those of the meetings to be found."""
    return _with_meetings(forms, np.zeros((0, *forms.shape)), np.zeros((0, 0)), meetings)


def _with_meetings(
    fixed: Array, basis: Array, drops: Array, meetings: list[Meeting]
) -> Family:
    nmodes = len(fixed)
    owners = [*range(nmodes), *(meeting.modes[0] for meeting in meetings)]
    blocks = [basis[:, owners]]
    for place, meeting in zip(np.eye(len(owners))[nmodes:], meetings, strict=True):
        blocks.append(meeting.zone.vanishing()[:, None] * place[:, None, None])
    basis = np.concatenate(blocks)
    drops = np.pad(drops, [(0, 0), (0, len(basis) - drops.shape[1])])
    return Family(fixed[owners], basis, drops)


def _symmetric_basis(size: int, *, affine: bool) -> Array:
    rows, columns = np.triu_indices(size if affine else size - 1)
    basis, index = np.zeros((len(rows), size, size)), np.arange(len(rows))
    basis[index, rows, columns] = basis[index, columns, rows] = 1
    return unit(basis)


def _kernel(rows: Array) -> Array:
    """Columns that the rows annul. The rows are of size 1, or else mere rounding."""
    _, values, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[(values > JUMP_ROUNDING / 100).sum() :].T


def _room(drops: Array) -> Array:
    """Columns that span the p with drops p >= 0. Drops can force each other to zero."""
    identity = np.eye(drops.shape[1])
    if not len(drops):
        return identity
    box = np.c_[np.r_[identity, -identity], np.ones(2 * len(identity))]
    cone = span(np.r_[np.c_[drops, np.zeros(len(drops))], unit(box)])
    assert cone is not None  # it holds p = 0
    return cone[:-1] @ null_space(cone[-1:])


def _significant(rows: Array) -> Array:
    return unit(rows[np.linalg.norm(rows, axis=1) > JUMP_ROUNDING / 100])
