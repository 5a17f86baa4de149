"""The largest decay rate at which the conditions of a proof can be met."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base import Array
from ..problem.partition import Partition
from ..solver.forms import unit
from ..solver.s_procedure import MARGIN, Program, Solution, floor_on, pack, unpack
from .conditions import Claim, Conditions
from .piecewise_quadratic import is_level_or_drop

RATE_TOLERANCE = 5e-4  # relative
LARGE = 10  # entries of z, above which each solve takes long
_SAMPLES = 200  # in each cell, to set the scale of V


class Proof(NamedTuple):
    """Forms that passed the recheck at a rate, all in working coordinates."""

    rate: float
    parameters: Array
    forms: Array  # (function, z, z)
    parts: Partition
    values: Array  # (mode, cell, z, z): V itself; in a sampled loop, just after a tick
    floors: Array  # (piece, z, z): a form that is below V there, and definite

    @property
    def pieces(self) -> Array:
        """V's form on each piece."""
        return np.array([self.values[mode, cell] for mode, cell, _ in self.parts.pieces])


class Search:
    """Looks for a proof of some conditions, at one rate after another."""

    def __init__(self, conditions: Conditions, *, skip_positivity: bool = False) -> None:
        """With `skip_positivity`, only the recheck sees to it, for half the work.

        In a stable loop, a V that falls is positive, though that may then be hard to prove.
        """
        self.conditions, family = conditions, conditions.family
        self._skipped = len(conditions.parts.pieces) if skip_positivity else 0
        claims = conditions.claims[self._skipped :]
        still, per_rate = _operators(claims, family.fixed)
        self._fixed = still @ family.fixed.ravel(), per_rate @ family.fixed.ravel()
        self._slopes = still @ family.basis, per_rate @ family.basis
        scale = None if family.fixed.any() else _mean_value(conditions) @ family.basis
        self._program = Program([claim.zone for claim in claims], family.drops, scale)
        self._latest: Solution | None = None

    def prove(self, rate: float) -> Proof | None:
        """A proof at this rate, if the solver's answer survives the recheck."""
        fixed, slopes = (still + rate * more for still, more in (self._fixed, self._slopes))
        self._latest = self._program.solve(fixed, slopes)
        return None if self._latest is None else self._recheck(self._latest, rate)

    def fastest(
        self, floor: float = 0.0, tolerance: float = RATE_TOLERANCE
    ) -> Proof | None:
        """The proof of the largest rate above `floor`."""
        proofs = list(self.climb(floor, tolerance))
        return proofs[-1] if proofs else None

    def climb(
        self,
        floor: float,
        tolerance: float,
        progress: Callable[[float], None] | None = None,
    ) -> Iterator[Proof]:
        """Proofs of ever larger rates above `floor`, up to a relative tolerance.

        Newton's method follows the margin down to zero, and bisection safeguards it.
        """
        low, high, least = 0.0, self.conditions.ceiling - floor, tolerance
        trial, misses = MARGIN, 0
        while high > low * (1 + 1.01 * tolerance):
            proof, step = self.prove(floor + trial), np.inf
            if proof is None and low == 0:
                return
            if proof is None:
                high, least, misses = trial, tolerance, misses + 1
            else:
                yield proof
                low, step, misses = trial, self._to_no_margin(), 0
                if progress:
                    progress(np.log(np.clip(step / low, tolerance, 1)) / np.log(tolerance))
                if step < least * low:  # the rate is at its end, or the method has stalled
                    step, least = least * low, 4 * least
            # Rates near 1 are the likeliest, but they may be many decades below.
            middle = max(np.sqrt(low * high), high / 2 if misses < 2 else high / 8)
            trial = low + step if low + step < high else middle

    def _to_no_margin(self) -> float:
        """How much more rate would use up the latest margin, at its present slope."""
        assert self._latest is not None
        parameters, margin, _, duals = self._latest
        slope = duals @ (self._fixed[1] + self._slopes[1] @ parameters)
        return 0.99 * margin / -slope if slope < 0 else np.inf

    @property
    def margin(self) -> float:
        """What the solver made of the latest rate; below 0 if it saw no proof."""
        return -np.inf if self._latest is None else self._latest.margin

    def pressure(self) -> Array:
        """(cell, z, z): the moments of the states that bound the latest margin."""
        mesh = self.conditions.parts.mesh
        size, start = mesh.generators.shape[1], 0
        moments = np.zeros((len(mesh), size, size))
        if self._latest is None:
            return moments
        for claim in self.conditions.claims[self._skipped :]:
            basis, width = claim.zone.basis[-size:], claim.zone.size
            end = start + width * (width + 1) // 2
            moments[claim.cell] += (
                basis @ unpack(self._latest.duals[start:end], width) @ basis.T
            )
            start = end
        return moments

    def _recheck(self, solution: Solution, rate: float) -> Proof | None:
        parts, family, claims, switches, _, starts = self.conditions
        forms, size = family.member(solution.parameters), parts.mesh.generators.shape[1]
        floors = []
        for index, claim in enumerate(claims, -self._skipped):
            form, terms = claim.form(forms, rate), claim.size(forms, rate)
            if index < 0:
                remainder = floor_on(form, claim.zone, terms)
            else:
                remainder = self._program.remainder(solution, index, form, terms)
            if remainder is None:
                return None
            if claim.kind == "positive":
                basis = claim.zone.basis[-size:]
                floors.append(basis @ remainder @ basis.T)
        if not all(is_level_or_drop(switch, forms) for switch in switches):
            return None
        values = forms[np.add.outer(starts, np.arange(len(parts.mesh))), -size:, -size:]
        return Proof(rate, solution.parameters, forms, parts, values, np.array(floors))


def _operators(claims: list[Claim], stack: Array) -> tuple[Any, Any]:
    """The maps from a flat stack to all packed forms: at rate 0, and per unit of rate."""
    width, start = stack[0].size, 0
    entries: tuple[list[Any], list[Any]] = [], []
    for claim in claims:
        basis = claim.zone.basis
        for place, factor, per_rate in claim.terms:
            for found, right in zip(
                entries, (factor @ basis, per_rate * basis), strict=True
            ):
                if right.any():
                    block = pack(basis[:, None, :, None] * right[:, None]).reshape(
                        width, -1
                    )
                    columns, rows = np.nonzero(block)
                    found.append(
                        (block[columns, rows], start + rows, place * width + columns)
                    )
        start += claim.zone.size * (claim.zone.size + 1) // 2
    maps = []
    for found in entries:
        values, rows, columns = map(np.concatenate, zip(*found, strict=True))
        maps.append(sparse.csr_array((values, (rows, columns)), shape=(start, stack.size)))
    return maps[0], maps[1]


def _mean_value(conditions: Conditions) -> Array:
    """The row that takes a flat stack to a mean of V over unit points of the pieces.

    Any V of a proof has a positive mean, so fixing it at 1 loses nothing. It keeps the
    solver from V = 0, whose margin of 0 would hide how far off a proof is.
    """
    mesh, rng = conditions.parts.mesh, np.random.default_rng(0)
    row, size = np.zeros_like(conditions.family.fixed), mesh.generators.shape[1]
    weights = rng.standard_normal((_SAMPLES * size, size))
    for claim, (_, cell, zone) in zip(
        conditions.claims, conditions.parts.pieces, strict=False
    ):
        places = list(mesh.cells[cell])
        z = (
            np.where(np.isin(places, mesh.lines), weights, abs(weights))
            @ mesh.generators[places]
        )
        w = unit(z @ zone.basis)
        guards = np.c_[w @ zone.faces.T, ((w @ zone.forms) * w).sum(axis=2).T]
        z = w[(guards >= 0).all(axis=1)] @ zone.basis.T
        row[claim.terms[0].place, -size:, -size:] = z.T @ z
    return row.ravel() / max(np.trace(row.sum(axis=0)), 1)
