"""The loop that a proof is about, measured from the equilibrium at which it should rest."""

from typing import Any, NamedTuple

import numpy as np

from ..._base import Array
from ..._base import checks as check
from ..._control import Equilibria
from ..._engine import Region, whole_space
from ..._model import SwitchedSystem, SystemParts, check_system, system_parts

MAX_STATES = 30
ONE_DELAY = "the proof covers only that: use system.replace(delay=a number, output_delay=0)"
NOT_A_VERDICT = "The loop may be stable all the same."

Limits = tuple[Array, Array] | None  # the lowest and the highest, for each input


class Failure(NamedTuple):
    """Why there is no proof, and perhaps a state that shows it."""

    reason: str
    witness: Array | None = None


class CentredLoop(NamedTuple):
    """dx/dt = A_i x + B_i u + drifts[i] under u = feedback[j] x + biases[j].

    The plant's state is centre + x, and its input is command + u. With no `dt`, j = i.
    With one, u is computed at each tick, from the state and its mode j, and then held.
    """

    system: SwitchedSystem
    feedback: Array  # (mode, input, state)
    dt: float | None
    centre: Array  # (state,)
    command: Array  # (input,)
    drifts: Array  # (mode, state)
    biases: Array  # (mode, input)
    aims: Array  # (mode, state), the x at which each mode's feedback is centred

    def with_feedback(self, feedback: Array) -> "CentredLoop":
        """Other gains, with the same aims."""
        change = np.einsum("ijk,ik->ij", self.feedback - feedback, self.aims)
        return self._replace(feedback=feedback, biases=self.biases + change)

    @property
    def matrices(self) -> SystemParts:
        """The plant's arrays and its law."""
        return system_parts(self.system)

    @property
    def delay(self) -> float:
        return float(self.system.delay)

    @property
    def closed(self) -> Array:
        return self.matrices.A + self.matrices.B @ self.feedback

    @property
    def closed_drifts(self) -> Array:
        return self.drifts + np.einsum("ijk,ik->ij", self.matrices.B, self.biases)

    def regions(self, *, widened: bool) -> tuple[Region, ...]:
        """The law's regions. For all we know, an opaque law picks any mode anywhere."""
        law = self.matrices.switching
        if law.opaque:
            return (whole_space(self.system.nstates),) * self.system.nmodes
        regions = law.widened if widened else law.plain
        return tuple(map(self._centred, regions)) if self.centre.any() else regions

    def _centred(self, region: Region) -> Region:
        values = region.values(self.centre)
        values = _without_rounding(values, region.magnitudes(self.centre))
        return Region(region.S, region.c + 2 * region.S @ self.centre, values)


def about_origin(
    system: SwitchedSystem, feedback: Array, dt: float | None = None
) -> CentredLoop:
    """The loop u = feedback[i] x, with no set point."""
    centre, biases = np.zeros(system.nstates), np.zeros(feedback.shape[:2])
    aims = np.zeros(system.offsets.shape)
    return CentredLoop(
        system, feedback, dt, centre, biases[0], system.offsets, biases, aims
    )


def without_feedback(system: SwitchedSystem, dt: float | None = None) -> CentredLoop:
    """The loop whose gains are all zero, for a design to start from."""
    shape = system.nmodes, system.ninputs, system.nstates
    return about_origin(system, np.zeros(shape), dt)


def about_set_point(
    loop: CentredLoop, reference: Any, tracked: list[int], limits: Any = None
) -> CentredLoop | Failure:
    """The same gains, with each mode aiming at its own equilibrium for a set point."""
    system, n = loop.system, loop.system.nstates
    point = read_set_point(reference, len(tracked))
    equilibria = Equilibria(system, tracked, limits)
    equilibria.check(point[None])
    solutions = np.concatenate([equilibria.states, equilibria.inputs], axis=1)
    sizes = (abs(solutions) @ abs(np.r_[point, 1])).max(axis=1, keepdims=True)
    aims = _without_rounding(equilibria.aims(point), sizes / 100)
    resting = equilibria.resting_modes(point)
    if not resting:
        return Failure(
            "No certificate: the loop has no equilibrium at this reference, because each "
            "mode aims at a state in another's region. Choose another set point."
        )
    rest = aims[resting[0]]
    gaps = _without_rounding(rest - aims, abs(rest) + abs(aims))
    for mode in resting:
        if gaps[mode, :n].any():
            return Failure(
                f"No certificate: the loop has two equilibria at this reference, in mode "
                f"{resting[0]} at {rest[:n]} and in mode {mode} at the witness.",
                aims[mode, :n],
            )
    drifts = np.einsum(
        "ijk,ik->ij", np.concatenate([loop.matrices.A, loop.matrices.B], axis=2), gaps
    )
    biases = np.einsum("ijk,ik->ij", loop.feedback, gaps[:, :n]) - gaps[:, n:]
    return loop._replace(
        centre=rest[:n], command=rest[n:], drifts=drifts, biases=biases, aims=-gaps[:, :n]
    )


def read_set_point(reference: Any, width: int) -> Array:
    """One constant value for each tracked output."""
    if callable(reference):
        raise TypeError(
            "reference must be one constant set point for a proof, got a function; give "
            "the value at which it stays"
        )
    return check.vector(reference, width, "reference", fill=True)


def check_size(system: Any) -> None:
    """Refuse anything but a system with as many states as a proof can take."""
    check_system(system)
    if system.nstates == 0:
        raise ValueError(
            "system must have states for a proof or a design, got a plain gain; add its lag"
        )
    check.at_most(
        system.nstates, MAX_STATES, "system: states in a certificate", "reduce the model"
    )


def _without_rounding(sums: Array, terms: Array) -> Array:
    """Zero in place of each sum that is only the rounding of terms of that size."""
    return np.where(abs(sums) > 1e-12 * terms, sums, 0.0)
