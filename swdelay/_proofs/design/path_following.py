"""Gains for a given law, by the path-following method for bilinear matrix inequalities.

The conditions are bilinear in the gains and the Lyapunov matrices. Each round linearises
them, moves both a short way, and keeps the new gains only if a search proves them. The
rounds first raise the rate to the target, then spend what is left on smaller gains and
cleaner crossings.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base import Array
from ..analysis.conditions import continuous
from ..analysis.mesh_refinement import functions_for
from ..analysis.rate_search import Proof, Search
from ..problem.borders import Borders
from ..problem.mesh import whole
from ..problem.partition import Cutter
from ..problem.scaling import ScaledPlant
from ..solver.counterexamples import scatter
from ..solver.cvxpy_terms import combination, positive_on, solve
from ..solver.s_procedure import PRICE
from .lqr import shifted_lqr

_ROUNDS = 30
_LONGEST_STEP, _SHORTEST_STEP = 0.5, 0.004  # relative to the gains and to V
_COARSE = 0.01  # tolerance of the rates that only steer the rounds
_CLEARANCE = 0.1  # a clean crossing is at least this fast, beside the plant's own speed
_CHATTER_WEIGHT = 30.0  # of a chattering surface, beside the gains' own size
_WALL_POINTS = 24


class Iterate(NamedTuple):
    gains: Array  # (mode, input, state), in working coordinates
    proof: Proof


class GainSearch:
    """Everything that stays fixed while the gains move."""

    def __init__(
        self,
        plant: ScaledPlant,
        borders: Borders,
        target: float,
        bound: float,
        *,
        held: bool,
        shared: bool = False,
    ) -> None:
        self.plant, self.borders = plant, borders
        self.parts = Cutter(plant, borders)(whole(len(plant.T)))
        self.family = functions_for(plant, borders)(self.parts)
        self.basis = self.family.stacks()
        self.target, self.bound, self.held = target, bound, held
        self.shared = shared  # one gain for all modes
        nmodes, size, ninputs = plant.B.shape
        self.shape = (nmodes, ninputs, size - 1)
        directions = np.eye(np.prod(self.shape)).reshape(-1, *self.shape)
        self.points = [scatter(wall.zone, _WALL_POINTS) for wall in borders.walls]
        # How the fields and the user's gains change with each entry of the gains.
        self.slopes = plant.fields(directions) - plant.A
        self.push_slopes = self.pushes(directions) - self.pushes(0 * directions[0])
        self.user_slopes = plant.user_gains(directions)

    def iterates(self) -> Iterator[Iterate]:
        """The best that each of a few LQR starts leads to."""
        for shift, weight in ((0.0, 1.0), (self.target, 1.0), (1 + self.target, 10.0)):
            gains = np.array(
                [
                    shifted_lqr(A[:-1, :-1], B[:-1], shift, weight)
                    for A, B in zip(self.plant.A, self.plant.B, strict=True)
                ]
            )
            if self.shared:
                gains[:] = gains.mean(axis=0)
            peaks = abs(self.plant.user_gains(gains)).max(axis=(1, 2), keepdims=True)
            gains /= np.maximum(peaks / self.bound, 1)
            fields = self.plant.fields(gains)
            floor = -2 * np.linalg.norm(fields, 2, axis=(1, 2)).max() - 1
            proof = self._search(gains).fastest(floor, _COARSE / 10)
            if proof is not None:
                iterate = self._speed_up(Iterate(gains, proof))
                yield self._trim(iterate) if iterate.proof.rate >= self.target else iterate

    def pushes(self, gains: Array) -> Array:
        """How fast each of two modes heads for their wall: shape (..., 2, point).

        In a sampled loop, the points come again for either mode's command held in both.
        """
        columns = [np.zeros((*gains.shape[:-3], 2, 0))]
        for wall, z in zip(self.borders.walls, self.points, strict=True):
            held = [gains[..., [mode], :, :] for mode in wall.modes if self.held]
            for acting in (gains, *held):
                faces, forms = wall.inward(self.plant.fields(acting))
                if faces.size:
                    columns.append(faces @ z.T)
                else:
                    columns.append(np.einsum("pi,...ij,pj->...p", z, forms, z))
        return np.concatenate(columns, axis=-1)

    def cost(self, gains: Array) -> float:
        """The size of the gains, and more where both modes head for a wall."""
        chatter = np.maximum(self.pushes(gains).min(axis=0) + _CLEARANCE, 0)
        return float(
            np.linalg.norm(gains) + _CHATTER_WEIGHT * chatter.sum() / max(len(chatter), 1)
        )

    def _search(self, gains: Array) -> Search:
        return Search(continuous(self.parts, self.family, self.plant.fields(gains)))

    def _speed_up(self, iterate: Iterate) -> Iterate:
        step = _LONGEST_STEP
        for _ in range(_ROUNDS):
            if iterate.proof.rate >= self.target or step < _SHORTEST_STEP:
                break
            gains, proof = self._propose(iterate, step), None
            if gains is not None:
                gain = _COARSE * (self.target - iterate.proof.rate)
                proof = self._search(gains).fastest(iterate.proof.rate + gain, 0.1)
            if gains is None or proof is None:
                step /= 2
            else:
                iterate, step = Iterate(gains, proof), min(1.5 * step, _LONGEST_STEP)
        return iterate

    def _trim(self, iterate: Iterate) -> Iterate:
        # A proof with room to spare is a better point to linearise at than a tight one.
        roomy = self._search(iterate.gains).prove(self.target)
        iterate, step = Iterate(iterate.gains, roomy or iterate.proof), _LONGEST_STEP
        for _ in range(_ROUNDS):
            gains, proof = self._propose(iterate, step), None
            worthwhile = (1 - _COARSE / 2) * self.cost(iterate.gains)
            if gains is not None and self.cost(gains) < worthwhile:
                proof = self._search(gains).prove(self.target)
            if gains is not None and proof is not None:
                iterate = Iterate(gains, proof)
            elif (step := step / 2) < 4 * _SHORTEST_STEP:
                break
        return iterate

    def _propose(self, iterate: Iterate, step: float) -> Array | None:
        """The best gains within a step, according to the linearised conditions."""
        import cvxpy as cp

        (gains, proof), basis = iterate, self.basis
        fields, slow = self.plant.fields(gains), proof.rate < self.target
        change, shift = cp.Variable(gains.size), cp.Variable(len(basis))
        rate = cp.Variable()
        new = gains.ravel() + change
        constraints = [cp.norm(change) <= step * max(float(np.linalg.norm(gains)), 1)]
        constraints += self._near(proof, shift, step)
        if self.shared:
            each = gains[0].size
            constraints.append(change[each:] == change[:-each])
        if np.isfinite(self.bound):
            constraints.append(cp.abs(combination(self.user_slopes / self.bound, new)) <= 1)
        if len(self.family.drops):
            constraints.append(self.family.drops @ (proof.parameters + shift) >= 0)
        price = 0.0
        for claim in continuous(self.parts, self.family, fields).claims:
            now = claim.form(proof.forms, proof.rate).ravel()
            flat = now + combination(claim.form(basis, proof.rate), shift)
            if claim.kind == "positive":
                flat = flat - now / 4
            else:
                P, restrict = proof.forms[claim.terms[0].place], claim.zone.restrict
                flat += combination(restrict(-2 * P @ self.slopes[:, claim.mode]), change)
                flat += (rate - proof.rate) * restrict(-2 * P).ravel()
            constraint, multipliers = positive_on(claim.zone, flat)
            constraints.append(constraint)
            price += PRICE * multipliers

        # Aim past the target by about what the linearisation leaves out.
        aim = self.target + step**2 * max(self.target, 0.1) / 2
        cost = cp.norm(new) + _CHATTER_WEIGHT * self._chatter(gains, change)
        if slow:
            goal = -cp.minimum(rate, aim) + 1e-3 * cost / max(self.cost(gains), 1)
        else:
            goal, constraints = cost, [*constraints, rate >= aim]
        if not solve(cp.Problem(cp.Minimize(goal + price), constraints)):
            return None
        gains = gains + change.value.reshape(self.shape)[0 if self.shared else slice(None)]
        return gains / max(abs(self.plant.user_gains(gains)).max() / self.bound, 1)

    def _near(self, proof: Proof, shift: Any, step: float) -> list[Any]:
        """Keeps the change of each form small beside that form, in every direction."""
        import cvxpy as cp

        constraints = []
        for function, form in enumerate(proof.forms):
            values, vectors = np.linalg.eigh(form)
            metric = vectors / np.sqrt(abs(values) + 1e-6 * abs(proof.forms).max())
            changes = metric.T @ self.basis[:, function] @ metric
            constraints.append(cp.norm(combination(changes, shift)) <= step)
        return constraints

    def _chatter(self, gains: Array, change: Any) -> Any:
        """The cost of chatter, if at each point the weaker push is the one to turn away."""
        import cvxpy as cp

        pushes = self.pushes(gains)
        if not pushes.size:
            return 0
        weaker, points = pushes.argmin(axis=0), np.arange(pushes.shape[1])
        slopes = self.push_slopes[:, weaker, points]
        push = pushes[weaker, points] + slopes.T @ change
        return cp.sum(cp.pos(push + _CLEARANCE)) / len(points)
