"""`np.linalg` for small arrays of symbols, in formulas that need no pivots."""

from typing import Any

import numpy as np

from .branches import refuse

_LARGEST = 5  # a determinant has n! terms


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    of_vectors = x.ndim <= 1 or isinstance(axis, int)
    if x.size == 1 and axis is None and ord != 0:
        return abs(x.item())
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(np.sum(x**2, axis))
    if not of_vectors or ord == 0:
        refuse(f"takes a norm of order {ord}")
    if np.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), axis)
    return np.sum(abs(x) ** ord, axis) ** (1 / ord)


def _cofactor(rows: list[list[Any]], i: int, j: int) -> Any:
    minor = [row[:j] + row[j + 1 :] for row in rows[:i] + rows[i + 1 :]]
    return (-1) ** (i + j) * _expand(minor)


def _expand(rows: list[list[Any]]) -> Any:
    if not rows:
        return 1.0
    return sum(entry * _cofactor(rows, 0, j) for j, entry in enumerate(rows[0]))


def _determinant(matrix: Any) -> Any:
    if matrix.ndim != 2 or len(matrix) > _LARGEST:
        refuse(f"inverts a matrix that varies and has more than {_LARGEST} rows")
    return _expand(matrix.tolist())


def _inverse(matrix: Any) -> Any:
    rows, places = matrix.tolist(), range(len(matrix))
    if all(type(entry) in (int, float, np.float64) for entry in matrix.flat):
        return np.linalg.inv(rows)
    determinant = _determinant(matrix)
    return np.array([[_cofactor(rows, j, i) / determinant for j in places] for i in places])


MATRIX_FUNCTIONS: dict[Any, Any] = {
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
    np.linalg.inv: _inverse,
    np.linalg.solve: lambda matrix, right: _inverse(matrix) @ np.asarray(right, object),
}
