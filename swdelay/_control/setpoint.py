"""The state and the input at which each mode holds a set point."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._base import Array
from .._base import checks as check
from .._engine import Op, Plan, Slots, ops
from .._model import SwitchedSystem, system_parts

_NEGLIGIBLE = 1e-10  # of a matrix whose rows and columns have been scaled to one
_PASSES = 50  # over the inputs, if several are spare; with one, a single pass is exact


def read_tracked(tracked: Any, model: SwitchedSystem) -> list[int]:
    """The numbers of the outputs that follow the reference."""
    if tracked is None:
        return list(range(min(model.ninputs, model.noutputs)))
    numbers = check.picks(
        tracked, system_parts(model).labels["outputs"], "tracked", "outputs"
    )
    if not numbers:
        raise ValueError(
            f"tracked must be different outputs, at least one, got {tracked!r}"
        )
    if len(numbers) > model.ninputs:
        raise ValueError(
            f"tracked must have no more outputs than the {model.ninputs} inputs can steer, "
            f"got {len(numbers)}; track fewer"
        )
    return numbers


def read_measured(measured: Any, model: SwitchedSystem) -> tuple[str, ...]:
    """The names of the disturbances that a controller reads."""
    inputs = model.modes[0].input_labels
    names = tuple(inputs[k] for k in check.picks(measured, inputs, "measured", "inputs"))
    for name in names:
        if name not in model.disturbances:
            raise ValueError(
                f"measured must be among the model's disturbances "
                f"{list(model.disturbances)}, got the command {name!r}; declare a "
                "disturbance with SwitchedSystem(..., disturbances=[name])"
            )
    return names


class Equilibria:
    """Mode i rests at states[i] @ (r, 1) under the total input inputs[i] @ (r, 1).

    Where several equilibria give the set point r, this is the one of least input. If that
    input is outside the limits, the mode aims at another: each input in turn is brought
    to its limit, and the spare ones make up for it.

    The `measured` disturbances w move the state and the input by cancelling[i] @ w.
    """

    def __init__(
        self,
        model: SwitchedSystem,
        tracked: list[int],
        limits: Any = None,
        measured: Sequence[str] = (),
    ) -> None:
        self._model, self._tracked, n = model, tracked, model.nstates
        self._limits = limits or np.outer([-np.inf, np.inf], np.ones(model.ninputs))
        parts, aimed = system_parts(model), len(tracked) + 1
        read = [parts.disturbances.index(name) for name in measured]
        solved = []
        for i, (A, B, C, D) in enumerate(parts.matrices):
            constants = np.r_[parts.offsets[i], parts.output_offsets[i, tracked]]
            pushes = np.r_[parts.Bw[i], parts.Dw[i, tracked]][:, read]
            wanted = np.c_[np.eye(len(constants))[:, n:], -constants, -pushes]
            equations = np.block([[A, B], [C[tracked], D[tracked]]])
            solved.append(least_solution(equations, wanted, n))
        solutions, misfits, shifts = map(np.array, zip(*solved, strict=True))
        self.states, self.inputs = np.split(solutions[..., :aimed], [n], axis=1)
        self.cancelling = solutions[..., aimed:]  # (mode, state and input, disturbance)
        for mode, k in np.argwhere(misfits[..., aimed:].any(axis=1)):
            raise ValueError(
                f"measured: in mode {mode} no steady command cancels {measured[k]!r} at "
                f"the outputs {[parts.labels['outputs'][j] for j in tracked]}; leave it out"
            )
        self._misfits = misfits[..., :aimed]  # (mode, equation, r and 1): zero if r is held
        self.holds_all = not self._misfits.any()
        self.shifts = shifts  # (mode, state and input, input), which keep r
        spare = self.shifts[:, n:]
        own = np.einsum("ijj->ij", spare)[:, None]
        self._pulls = spare / np.where(own > 0, own, np.inf)  # column j moves input j by 1
        passes = _PASSES if own.sum(axis=2).max() > 1.5 else 1
        bounded = np.isfinite(self._limits).any(axis=0)
        self._turns = np.flatnonzero(bounded & own.any(axis=(0, 1))).tolist() * passes

    def aims(self, reference: Array) -> Array:
        """The (mode, state and input) at which each mode aims for a set point."""
        least = np.concatenate([self.states, self.inputs], axis=1) @ np.r_[reference, 1]
        u, (low, high) = least[:, self._model.nstates :], self._limits
        move = np.zeros(u.shape)
        for j in self._turns:
            wanted = u[:, j] + move[:, j]
            move += self._pulls[..., j] * (wanted.clip(low[j], high[j]) - wanted)[:, None]
        return least + np.einsum("ijk,ik->ij", self.shifts, move)

    def move(
        self, plan: Plan, mode: Slots, point: Slots, added: list[tuple[Any, Slots]]
    ) -> tuple[Slots, list[Op]]:
        """The move of `aims` as operations, for a `point` of r and 1, or zeros for no r.

        The command at rest also has the terms `added`, which the limits must hold too.
        """
        if not self._turns:
            return (), []
        (low, high), m = self._limits, self._model.ninputs
        least, u, inside, move, gap = map(plan.signal, (m, m, m, m, 1))
        turns = [
            op
            for j in self._turns
            for op in (
                ops.clip(gap, u[j : j + 1], low[j : j + 1], high[j : j + 1]),
                ops.affine(gap, (1, gap), (-1, u[j : j + 1])),
                ops.affine(u, (1, u), (self._pulls[..., [j]], gap), mode=mode),
            )
        ]
        fit = [ops.clip(inside, u, low, high), ops.if_different(inside, u, turns)]
        return move, [
            ops.affine(least, (self.inputs, point), *added, mode=mode),
            ops.copy(u, least),
            ops.if_different(point[-1:], ops.ZERO, fit),
            ops.affine(move, (1, u), (-1, least)),
        ]

    def check(self, references: Array, *, final: bool = False) -> None:
        """Refuse rows of set points that some mode cannot hold, and look at the last."""
        names = [system_parts(self._model).labels["outputs"][k] for k in self._tracked]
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

    def check_limits(self, reference: Array) -> None:
        """Warn if the limits keep the loop from resting at a set point."""
        resting, (low, high) = self.resting_modes(reference), self._limits
        u = self.aims(reference)[resting, self._model.nstates :]
        slack = 1e-6 * abs(self.inputs[resting]) @ abs(np.r_[reference, 1])
        if resting and (abs(u.clip(low, high) - u) > slack).any(axis=1).all():
            needed = ", ".join(f"{value:.4g}" for value in u[0])
            check.warn(
                f"reference: at the set point {reference.tolist()} the model rests under "
                f"the input [{needed}], which is outside the limits from {low.tolist()} to "
                f"{high.tolist()}, so the loop will miss it; widen the limits or choose "
                "another set point"
                + (", or use fewer inputs" if len(self._turns) >= _PASSES else "")
            )

    def resting_modes(self, reference: Array) -> list[int]:
        """The modes whose equilibrium for a set point lies in their own region."""
        resting, law = [], system_parts(self._model).switching
        for mode, x in enumerate(self.aims(reference)[:, : self._model.nstates]):
            with suppress(ValueError):  # a gap in the law
                if law.select(x, mode) == mode:
                    resting.append(mode)
        return resting


def least_solution(matrix: Array, wanted: Array, n: int) -> tuple[Array, Array, Array]:
    """The solution whose entries after n are least, what it leaves unmet, and the free
    change of it that comes nearest to a given change of those entries."""
    rows, columns = np.ones((len(matrix), 1)), np.ones(matrix.shape[1])
    for _ in range(8):  # so that the rank does not depend on the units
        rows /= np.sqrt(_largest(rows * matrix * columns, 1))[:, None]
        columns /= np.sqrt(_largest(rows * matrix * columns, 0))
    scaled, wanted = rows * matrix * columns, rows * wanted
    solution = columns[:, None] * (np.linalg.pinv(scaled, _NEGLIGIBLE) @ wanted)
    free = null_space(scaled, _NEGLIGIBLE)
    free = columns[:, None] * np.where(abs(free) > _NEGLIGIBLE, free, 0)
    shift = free @ np.linalg.pinv(free[n:], _NEGLIGIBLE)
    solution -= shift @ solution[n:]
    blind = null_space(scaled.T, _NEGLIGIBLE)
    misfit = blind @ blind.T @ wanted
    unmet = np.where(abs(misfit) > 1e-8 * abs(wanted).max(axis=0), misfit, 0)
    return solution, unmet, shift


def _largest(matrix: Array, axis: int) -> Array:
    sizes = abs(matrix).max(axis=axis)
    return np.where(sizes > 0, sizes, 1)
