"""What a proof must show, as forms that are to be positive on zones."""

from typing import Literal, NamedTuple

import numpy as np

from ..._base import Array
from ..problem.borders import Switch
from ..problem.partition import Partition
from ..solver.zones import Zone
from .piecewise_quadratic import Family


class Term(NamedTuple):
    """The form P (factor + rate per_rate I), for the P at one place in the stack."""

    place: int
    factor: Array
    per_rate: float = 0.0


class Claim(NamedTuple):
    """A sum of terms is positive on a zone of one mode in one cell."""

    kind: Literal["positive", "decrease", "slide", "tick"]
    mode: int
    cell: int
    zone: Zone
    terms: list[Term]

    def form(self, forms: Array, rate: float) -> Array:
        """What must be positive. The stack may have a leading axis."""
        parts = (
            forms[..., place, :, :] @ factor + rate * per_rate * forms[..., place, :, :]
            for place, factor, per_rate in self.terms
        )
        return self.zone.restrict(sum(parts, np.zeros(forms.shape[-2:])))

    def size(self, forms: Array, rate: float) -> float:
        """The size of what is added up in the form."""
        return sum(
            _norm(forms[place]) * (_norm(factor) + abs(rate * per_rate))
            for place, factor, per_rate in self.terms
        )


class Conditions(NamedTuple):
    """All that a member of the family must meet."""

    parts: Partition
    family: Family
    claims: list[Claim]  # those of positivity come first, one for each piece
    switches: list[Switch]
    ceiling: float  # no rate above this can be proved
    starts: list[int]  # for each mode, the place of V's form in the first cell


def falls(place: int, field: Array, weight: float = 1.0) -> Term:
    """Positive where weight * P falls along the field at twice the rate."""
    return Term(place, -2 * weight * field, -2 * weight)


def continuous(parts: Partition, family: Family, fields: Array) -> Conditions:
    """The conditions for the loop dz/dt = fields[i] z."""
    identity, positive, claims = np.eye(fields.shape[-1]), [], []
    for mode, cell, zone in parts.pieces:
        place = parts.place(mode, cell)
        positive.append(Claim("positive", mode, cell, zone, [Term(place, identity)]))
        claims.append(Claim("decrease", mode, cell, zone, [falls(place, fields[mode])]))
    for place, (cell, meeting) in enumerate(parts.meetings, parts.first_meeting):
        zone = meeting.sliding_zone(fields)
        for mode in meeting.modes:
            claims.append(Claim("slide", mode, cell, zone, [falls(place, fields[mode])]))
    # No state shrinks faster than its field allows.
    ceiling = max(map(_norm, fields))
    starts = [parts.place(mode, 0) for mode in range(parts.nmodes)]
    return Conditions(parts, family, positive + claims, parts.switches, ceiling, starts)


def _norm(matrix: Array) -> float:
    return float(np.linalg.svd(matrix, compute_uv=False)[0])
