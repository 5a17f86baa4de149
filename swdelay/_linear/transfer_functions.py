"""States for a transfer function, also where python-control would need Slycot.

Each entry of a transfer matrix first gets states of its own. Entries that share a pole
then hold copies of it, which no feedback could stabilise, so the states that the inputs
cannot reach or the outputs cannot see are projected away.
"""

import control as ct
import numpy as np
from scipy.linalg import block_diag, matrix_balance

from .._base import Array

Matrices = tuple[Array, Array, Array]


def realise(transfer: ct.TransferFunction, name: str) -> ct.StateSpace:
    """A transfer function in state space, with its signal names."""
    entries = list(np.ndindex(transfer.noutputs, transfer.ninputs))
    for i, j in entries:
        numerator, denominator = transfer.num_array[i, j], transfer.den_array[i, j]
        if not np.isfinite(np.r_[numerator, denominator]).all():
            raise ValueError(f"{name} must have finite coefficients")
        if len(numerator) > len(denominator):
            raise ValueError(
                f"{name} must be proper, got more zeros than poles from input {j} to "
                f"output {i}; add a fast pole for each zero too many"
            )
    if transfer.issiso() or ct.slycot_check():
        return ct.ss(transfer)

    blocks, columns, rows = [], [], []
    D = np.zeros((transfer.noutputs, transfer.ninputs))
    for i, j in entries:
        numerator, denominator = transfer.num_array[i, j], transfer.den_array[i, j]
        # SciPy takes small coefficients for zeros, so the gain is kept apart.
        gain = abs(numerator / denominator[0]).max() or 1.0
        part = ct.ss(ct.tf(numerator / gain, denominator, 0))
        D[i, j] = gain * part.D.item()
        if part.nstates:
            A, T = matrix_balance(part.A, permute=False)
            blocks.append(A)
            columns.append(np.linalg.solve(T, part.B) * np.eye(transfer.ninputs)[j])
            rows.append(np.eye(transfer.noutputs)[:, [i]] * (gain * part.C @ T))
    matrices = (
        without_copies(block_diag(*blocks), np.vstack(columns), np.hstack(rows))
        if blocks
        else ([], [], [])
    )
    labels = {"inputs": transfer.input_labels, "outputs": transfer.output_labels}
    return ct.StateSpace(*matrices, D, transfer.dt, remove_useless_states=False, **labels)


def without_copies(A: Array, B: Array, C: Array) -> Matrices:
    """The fewest states found that leave every entry's frequency response as it is."""
    speeds = abs(np.linalg.eigvals(A))
    # A probe beside each pole, and off the axes, on which poles tend to lie.
    probes = np.exp(1j) * np.unique(speeds[speeds > 0] if speeds.any() else 1.0)
    exact = _responses((A, B, C), probes)
    # An entry that is zero can only be matched up to rounding in the others.
    scale = np.where(exact == 0, abs(exact).max(axis=(1, 2), keepdims=True), abs(exact))
    for tolerance in (1e-8, 1e-11, 1e-14):
        V = _reachable(A, B, tolerance)
        V = V @ _reachable(V.T @ A.T @ V, (C @ V).T, tolerance)
        reduced = V.T @ A @ V, V.T @ B, C @ V
        fewer = V.shape[1] < len(A)
        if fewer and (abs(_responses(reduced, probes) - exact) <= 1e-8 * scale).all():
            return reduced
    return A, B, C


def _responses(matrices: Matrices, probes: Array) -> Array:
    A, B, C = matrices
    return np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in probes])


def _reachable(A: Array, B: Array, tolerance: float) -> Array:
    """Orthonormal columns that span B, A B, A A B and so on."""
    basis, gain = np.zeros((len(A), 0)), np.linalg.norm(A)
    waiting = [(column, np.linalg.norm(column)) for column in B.T]
    while waiting and basis.shape[1] < len(A):
        vector, size = waiting.pop(0)
        for _ in range(2):  # the second pass removes the rounding of the first
            vector = vector - basis @ (basis.T @ vector)
        length = np.linalg.norm(vector)
        if length > tolerance * size:
            basis = np.c_[basis, vector / length]
            waiting.append((A @ basis[:, -1], gain))
    return basis
