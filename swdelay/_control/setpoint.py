"""The state and the input at which each mode holds a set point."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._base import Array
from .._base import checks as check
from .._model import SwitchedSystem

_NEGLIGIBLE = 1e-10  # of a matrix whose rows and columns have been scaled to one


def read_tracked(tracked: Any, model: SwitchedSystem) -> list[int]:
    """The numbers of the outputs that follow the reference."""
    if tracked is None:
        return list(range(min(model.ninputs, model.noutputs)))
    labels = model._labels["outputs"]
    known: dict[Any, int] = {key: k for k, name in enumerate(labels) for key in (k, name)}
    listed = (
        list(tracked)
        if np.iterable(tracked) and not isinstance(tracked, str)
        else [tracked]
    )
    numbers = [known.get(each, -1) if np.isscalar(each) else -1 for each in listed]
    if not numbers or min(numbers) < 0 or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"tracked must be different outputs of {labels}, by name or index, got "
            f"{tracked!r}"
        )
    if len(numbers) > model.ninputs:
        raise ValueError(
            f"tracked must have no more outputs than the {model.ninputs} inputs can steer, "
            f"got {len(numbers)}; track fewer"
        )
    return numbers


class Equilibria:
    """Mode i rests at states[i] @ (r, 1) under the total input inputs[i] @ (r, 1).

    Where several equilibria give the set point r, this is the one of least input.
    """

    def __init__(self, model: SwitchedSystem, tracked: list[int]) -> None:
        self._model, self._tracked, n = model, tracked, model.nstates
        solutions, misfits = [], []
        for (A, B, C, D), offset in zip(model._matrices(), model.offsets, strict=True):
            wanted = np.zeros((n + len(tracked), len(tracked) + 1))
            wanted[n:, :-1], wanted[:n, -1] = np.eye(len(tracked)), -offset
            solution, misfit = _solve(
                np.block([[A, B], [C[tracked], D[tracked]]]), wanted, n
            )
            solutions.append(solution)
            misfits.append(misfit)
        self.states, self.inputs = np.split(np.array(solutions), [n], axis=1)
        self._misfits = np.array(misfits)  # (mode, equation, r and 1): zero if r is held
        self.holds_all = not self._misfits.any()

    def check(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that some mode cannot hold, and look at the last."""
        names = [self._model._labels["outputs"][k] for k in self._tracked]
        for mode, misfit in enumerate(() if self.holds_all else self._misfits):
            points = np.c_[references, np.ones(len(references))]
            wrong = (abs(points @ misfit.T) > 1e-8 * abs(points) @ abs(misfit.T)).any(
                axis=1
            )
            if wrong.any():
                raise ValueError(
                    f"reference: no equilibrium of mode {mode} gives {names} the set point "
                    f"{references[wrong.argmax()].tolist()}, because a steady input cannot "
                    "move them there; name other outputs with tracked="
                )
        if final and not self.resting_modes(references[-1]):
            check.warn(
                f"reference: at the set point {references[-1].tolist()} every mode's "
                "equilibrium lies in another mode's region, so the loop will slide or "
                "keep switching, and may miss it; choose another set point"
            )

    def resting_modes(self, reference: Array) -> list[int]:
        """The modes whose equilibrium for a set point lies in their own region."""
        resting = []
        for mode, x in enumerate(self.states @ np.r_[reference, 1]):
            try:
                resting += [mode] * (self._model._law._select(x, mode) == mode)
            except ValueError:  # a gap in the law
                continue
        return resting


def _solve(matrix: Array, wanted: Array, n: int) -> tuple[Array, Array]:
    """The solution whose entries after n are least, and what it leaves unmet."""
    rows, columns = np.ones((len(matrix), 1)), np.ones(matrix.shape[1])
    for _ in range(8):  # so that the rank does not depend on the units
        rows /= np.sqrt(_largest(rows * matrix * columns, 1))[:, None]
        columns /= np.sqrt(_largest(rows * matrix * columns, 0))
    scaled, wanted = rows * matrix * columns, rows * wanted
    solution = columns[:, None] * (np.linalg.pinv(scaled, _NEGLIGIBLE) @ wanted)
    free = null_space(scaled, _NEGLIGIBLE)
    free = columns[:, None] * np.where(abs(free) > _NEGLIGIBLE, free, 0)
    solution -= free @ np.linalg.pinv(free[n:], _NEGLIGIBLE) @ solution[n:]
    blind = null_space(scaled.T, _NEGLIGIBLE)
    misfit = blind @ blind.T @ wanted
    return solution, np.where(abs(misfit) > 1e-8 * abs(wanted).max(axis=0), misfit, 0)


def _largest(matrix: Array, axis: int) -> Array:
    sizes = abs(matrix).max(axis=axis)
    return np.where(sizes > 0, sizes, 1)
