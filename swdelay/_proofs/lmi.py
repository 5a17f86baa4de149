"""The S-procedure: posing it to the solver, and rechecking what comes back."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base import Array
from .zones import Zone

# An eigenvalue counts as positive above this share of the terms that make up its matrix.
MARGIN = 1e-9
# A small price keeps multipliers from drifting to sizes that cost the solver its digits.
PRICE = 1e-8


class Multipliers(NamedTuple):
    """Weights of a zone's nonnegative forms and of its equalities."""

    signed: Array
    free: Array


class Procedure:
    """Proves a form positive on a zone, as definite less what is known there."""

    def __init__(self, zone: Zone) -> None:
        import cvxpy as cp

        self.zone, self.nonnegatives = zone, zone.nonnegatives()
        signed, free = len(self.nonnegatives), len(zone.equalities)
        self._signed = cp.Variable(signed, nonneg=True) if signed else None
        self._free = cp.Variable(free) if free else None
        self.cost = cp.sum(self._signed) if signed else 0

    def constraint(self, flat: Any) -> Any:
        """The LMI for a form, given as a flat cvxpy expression."""
        import cvxpy as cp

        if self._signed is not None:
            flat = flat - combination(self.nonnegatives, self._signed)
        if self._free is not None:
            flat = flat - combination(self.zone.equalities, self._free)
        size = self.zone.size
        return flat >= 0 if size == 1 else cp.reshape(flat, (size, size), order="C") >> 0

    def multipliers(self) -> Multipliers:
        """What the solver found, with the signs that a proof needs."""
        signed, free = (
            np.zeros(0) if variable is None else np.array(variable.value)
            for variable in (self._signed, self._free)
        )
        return Multipliers(np.maximum(signed, 0), free)

    def remainder(self, form: Array, terms: float) -> Array | None:
        """A definite matrix below the form on the zone, if the multipliers give one.

        `terms` is the size of what was added up to make the form.
        """
        signed, free = self.multipliers()
        matrix = form - np.tensordot(signed, self.nonnegatives, 1)
        matrix -= np.tensordot(free, self.zone.equalities, 1)
        floor = MARGIN * (terms + signed.sum() + abs(free).sum())
        return matrix if np.linalg.eigvalsh(matrix)[0] > floor else None


def combination(stack: Array, weights: Any) -> Any:
    """The sum of weights[k] * stack[k], flattened, for a cvxpy vector of weights."""
    return sparse.csr_array(stack.reshape(len(stack), -1).T) @ weights


def solve(problem: Any) -> bool:
    """Whether the solver left finite numbers in the variables. It proves nothing."""
    import cvxpy as cp

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of inaccuracy, which the recheck judges
        try:
            problem.solve(cp.CLARABEL, warm_start=False, accept_unknown=True)
        except cp.SolverError:
            return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)


def is_positive(form: Array, zone: Zone, terms: float) -> bool:
    """Whether a form in w is provably positive on the zone."""
    if np.linalg.eigvalsh(form)[0] > MARGIN * terms:
        return True
    if zone.size == 1:
        return bool((zone.nonnegatives() < -MARGIN).any())  # the zone is empty
    import cvxpy as cp

    procedure, margin = Procedure(zone), cp.Variable()
    lmi = procedure.constraint(form.ravel() - margin * np.eye(zone.size).ravel())
    problem = cp.Problem(cp.Maximize(margin - PRICE * procedure.cost), [lmi, margin <= 1])
    return solve(problem) and procedure.remainder(form, terms) is not None


def is_empty(zone: Zone) -> bool:
    """Whether a zone provably holds no state but the origin: 0 > 0 is true on it."""
    return is_positive(np.zeros((zone.size, zone.size)), zone, 1.0)
