"""The conditions of a proof, and the largest decay rate at which they can be met."""

from typing import Literal, NamedTuple

import numpy as np

from .._base import Array
from .borders import Borders, Meeting
from .family import Family, is_level_or_drop
from .lmi import MARGIN, PRICE, Procedure, combination, solve
from .plant import Plant
from .zones import Zone, enclosing

RATE_TOLERANCE = 5e-4  # relative


class Claim(NamedTuple):
    """On a zone, one function of the stack is positive, or falls along one mode's field."""

    kind: Literal["positive", "decrease", "slide"]
    function: int
    mode: int
    zone: Zone

    def form(self, forms: Array, fields: Array, rate: float) -> Array:
        """What must be positive. Either of the stacks may have a leading axis."""
        P, H = forms[..., self.function, :, :], fields[..., self.mode, :, :]
        return self.zone.restrict(P if self.kind == "positive" else -2 * (P @ H + rate * P))

    def rate_form(self, forms: Array, fields: Array) -> Array:
        """The form's slope in the rate."""
        return self.form(forms, 0 * fields, 1.0) - self.form(forms, 0 * fields, 0.0)

    def terms(self, forms: Array, fields: Array, rate: float) -> float:
        """The size of what is added up in the form."""
        speed = 2 * (np.linalg.norm(fields[self.mode], 2) + abs(rate))
        size = np.linalg.norm(forms[self.function], 2)
        return float(size if self.kind == "positive" else size * speed)


class Proof(NamedTuple):
    """Forms that passed the recheck at a rate, all in working coordinates."""

    rate: float
    parameters: Array
    forms: Array  # (function, z, z)
    floors: list[Array]  # for each mode, a definite form that is below V in its region


def list_claims(plant: Plant, meetings: list[Meeting], fields: Array) -> list[Claim]:
    """Every inequality of a proof. Those of positivity come first, in mode order."""
    zones = [enclosing(cell) for cell in plant.widened]
    claims = [Claim("positive", mode, mode, zone) for mode, zone in enumerate(zones)]
    claims += [Claim("decrease", mode, mode, zone) for mode, zone in enumerate(zones)]
    for function, meeting in enumerate(meetings, len(zones)):
        zone = meeting.sliding_zone(fields)
        claims += [Claim("slide", function, mode, zone) for mode in meeting.modes]
    return claims


class Search:
    """Looks in a family for a proof about closed-loop fields, at one rate after another."""

    def __init__(
        self, plant: Plant, borders: Borders, family: Family, fields: Array
    ) -> None:
        import cvxpy as cp

        self.family, self.fields, self.switches = family, fields, borders.switches
        self.claims = list_claims(plant, borders.meetings, fields)
        self.procedures = [Procedure(claim.zone) for claim in self.claims]
        # The first weight is that of the fixed forms.
        self._weights = weights = cp.Variable(1 + len(family.basis))
        self._rate, margin = cp.Parameter(), cp.Variable()
        stack = np.r_[family.fixed[None], family.basis]
        radius = 1e3 if family.fixed.any() else 1  # which sets the scale of a free V
        constraints = [
            weights[0] == 1,
            margin <= 1,
            cp.norm(weights) <= np.hypot(1, radius),
        ]
        if len(family.drops):
            constraints.append(family.drops @ weights[1:] >= margin)
        for claim, procedure in zip(self.claims, self.procedures, strict=True):
            flat = combination(claim.form(stack, fields, 0.0), weights)
            if claim.kind != "positive":
                flat += self._rate * combination(claim.rate_form(stack, fields), weights)
            identity = np.eye(claim.zone.size).ravel()
            constraints.append(procedure.constraint(flat - margin * identity))
        cost = PRICE * sum(procedure.cost for procedure in self.procedures)
        self._problem = cp.Problem(cp.Maximize(margin - cost), constraints)

    def prove(self, rate: float) -> Proof | None:
        """A proof at this rate, if the solver's answer survives the recheck."""
        self._rate.value = rate
        return self._recheck(rate) if solve(self._problem) else None

    def fastest(
        self, floor: float = 0.0, tolerance: float = RATE_TOLERANCE
    ) -> Proof | None:
        """The proof of the largest rate above `floor`, by bisection."""
        # No state shrinks faster than its field allows.
        low, high = MARGIN, np.linalg.norm(self.fields, 2, axis=(1, 2)).max() - floor
        best = self.prove(floor + low)
        while best is not None and high > low * (1 + tolerance):
            # Rates near 1 are the likeliest, but they may be many decades below.
            middle = max(np.sqrt(low * high), high / 8)
            proof = self.prove(floor + middle)
            if proof is None:
                high = middle
            else:
                best, low = proof, middle
        return best

    def _recheck(self, rate: float) -> Proof | None:
        parameters = np.array(self._weights.value[1:])
        forms, floors = self.family.member(parameters), []
        if not all(is_level_or_drop(switch, forms) for switch in self.switches):
            return None
        for claim, procedure in zip(self.claims, self.procedures, strict=True):
            arguments = forms, self.fields, rate
            remainder = procedure.remainder(claim.form(*arguments), claim.terms(*arguments))
            if remainder is None:
                return None
            if claim.kind == "positive":
                floors.append(claim.zone.basis @ remainder @ claim.zone.basis.T)
        return Proof(rate, parameters, forms, floors)
