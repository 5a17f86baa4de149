"""The designs' use of cvxpy. What it finds is only a candidate, for a proof to judge."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..._base import Array
from .zones import Zone


def combination(stack: Array, weights: Any) -> Any:
    """The sum of weights[k] * stack[k], flattened, for a cvxpy vector of weights."""
    return sparse.csr_array(stack.reshape(len(stack), -1).T) @ weights


def positive_on(zone: Zone, flat: Any) -> tuple[Any, Any]:
    """The S-procedure's LMI for a flat form, and the sum of its signed multipliers."""
    import cvxpy as cp

    nonnegatives, total, size = zone.nonnegatives(), 0, zone.size
    if len(nonnegatives):
        signed = cp.Variable(len(nonnegatives), nonneg=True)
        flat, total = flat - combination(nonnegatives, signed), cp.sum(signed)
    if len(zone.equalities):
        flat = flat - combination(zone.equalities, cp.Variable(len(zone.equalities)))
    return flat >= 0 if size == 1 else cp.reshape(flat, (size, size), order="C") >> 0, total


def solve(problem: Any) -> bool:
    """Whether the solver left finite numbers in the variables."""
    import cvxpy as cp

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of inaccuracy, which the proof judges
        try:
            problem.solve(cp.CLARABEL, warm_start=False, accept_unknown=True)
        except cp.SolverError:
            return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)
