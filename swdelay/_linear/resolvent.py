"""The transfer matrix of a large state-space system, at many points."""

from typing import Any

import numpy as np
from scipy.linalg import matrix_balance, schur

from .._base import Array


class Resolvent:
    """C (x I - A)^-1 B at many x, in Schur's form: no cubic work for each point."""

    def __init__(self, A: Array, C: Array) -> None:
        A, (scales, _) = matrix_balance(A, permute=False, separate=True)
        self._T, basis = schur(A, output="complex")
        self._into, self._out = basis.conj().T / scales, (C * scales) @ basis
        self.poles = np.diag(self._T)

    def __call__(self, x: Any, B: Any) -> Any:
        """B is (state, input), or has one such for each point."""
        B = np.broadcast_to(B, (len(x), *B.shape[-2:]))
        X = np.tensordot(self._into, B, (1, 1))
        flat = X.reshape(len(X), len(x) * B.shape[2])
        for k in reversed(range(len(X))):
            flat[k] += self._T[k, k + 1 :] @ flat[k + 1 :]
            X[k] /= (x - self.poles[k])[:, None]
        return np.tensordot(self._out, X, 1).swapaxes(0, 1)
