"""Gains and a law together, by Lyapunov-Metzler inequalities with equal weights.

With V = min x' P_i x and a band h, mode i lasts while x' P_i x <= (1 + h) x' P_j x for
every j. By the S-procedure, V falls there at the rate r if

    H_i' P_i + P_i H_i + 2 r P_i + gamma_i sum_j ((1 + h) P_j - P_i) < 0.

For a fixed gamma_i, that is linear in X_i = inv(P_i) and Y_i = K_i X_i by a Schur
complement. The paper's LMI is in these variables too, and its law uses X_i for P_i.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..problem.scaling import ScaledPlant
from ..solver.cvxpy_terms import solve
from ..solver.forms import padded, symmetric
from .lqr import fixed_growth

_GAMMAS = np.geomspace(0.03, 300, 13)  # beside the plant's own speed


class Candidate(NamedTuple):
    """Unchecked, and in the user's units."""

    feedback: Array
    matrices: Array


class LawSearch:
    """The LMIs of one plant, to be solved for one rate and gamma after another."""

    def __init__(self, plant: ScaledPlant, band: float, bound: float) -> None:
        import cvxpy as cp

        self.plant, A, B = plant, plant.A[:, :-1, :-1], plant.B[:, :-1]
        nmodes, n, m = B.shape
        self.growths = np.array([fixed_growth(*mode) for mode in zip(A, B, strict=True)])
        self._X = [cp.Variable((n, n), symmetric=True) for _ in A]
        self._Y = [cp.Variable((m, n)) for _ in A]
        self._shifts, self._roots = cp.Parameter(nmodes), cp.Parameter(nmodes)
        squares, constraints = cp.Variable(nmodes), []
        for i, (X, Y) in enumerate(zip(self._X, self._Y, strict=True)):
            flow = A[i] @ X + B[i] @ Y + self._shifts[i] * X
            decrease = -(flow + flow.T)
            if rivals := self._X[:i] + self._X[i + 1 :]:
                side = self._roots[i] * np.sqrt(1 + band) * cp.hstack([X] * len(rivals))
                places = np.eye(len(rivals))
                corner = sum(
                    cp.kron(np.diag(e), R) for e, R in zip(places, rivals, strict=True)
                )
                decrease = cp.bmat([[decrease, side], [side.T, corner]])
            # With X >= I, the second of these makes squares[i] a bound on |K_i|^2.
            gain = cp.bmat([[X, Y.T], [Y, squares[i] * np.eye(m)]])
            constraints += [X >> np.eye(n), gain >> 0, decrease >> 0]
        sizes = sum(cp.trace(X) for X in self._X)  # keeps V from growing needlessly flat
        self._problem = cp.Problem(cp.Minimize(cp.sum(squares) + 1e-2 * sizes), constraints)
        self._bound = bound

    def candidates(self, rate: float) -> Iterator[Candidate]:
        """Solutions for ever larger gammas, that is, leaning ever more on the law."""
        needy = self.growths >= -rate  # these modes cannot do without the others
        patterns: list[Array] = [np.ones(len(needy))] if len(needy) > 1 else []
        if needy.any() and not needy.all():
            patterns.append(needy.astype(float))
        choices = [gamma * pattern for gamma in _GAMMAS for pattern in patterns]
        for gammas in choices if needy.any() else [np.zeros(len(needy)), *choices]:
            if candidate := self._solve(rate, gammas):
                yield candidate

    def _solve(self, rate: float, gammas: Array) -> Candidate | None:
        self._shifts.value = rate - gammas * (len(gammas) - 1) / 2
        self._roots.value = np.sqrt(gammas)
        if not solve(self._problem):
            return None
        X = np.array([each.value for each in self._X])
        if np.linalg.eigvalsh(X).min() < 0.5:
            return None
        P = symmetric(np.linalg.inv(X))
        feedback = self.plant.user_gains(np.array([Y.value for Y in self._Y]) @ P)
        if abs(feedback).max() > self._bound:
            return None
        matrices = self.plant.user_forms(padded(P))[:, :-1, :-1]
        return Candidate(feedback, matrices / abs(matrices).max())
