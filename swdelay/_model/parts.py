"""A system as the other layers compute with it: stacked arrays, and its law's parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np

from .._base import Array, Indices
from .._engine import Dynamics
from .laws import Law, LawParts, law_parts


class Labels(TypedDict):
    """The names of a system's signals, keyed as ``ct.ss`` takes them."""

    states: list[str]
    inputs: list[str]
    outputs: list[str]


class Matrices(NamedTuple):
    """Each has a first axis for the mode. B and D take the commands, then disturbances."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True, eq=False)
class SystemParts:
    """In mode i, under the commands u and the disturbances w,

    dx/dt = A[i] x + B[i] u + Bw[i] w + offsets[i]
        y = C[i] x + D[i] u + Dw[i] w + output_offsets[i].
    """

    linear: Matrices
    offsets: Array  # (mode, state)
    output_offsets: Array  # (mode, output)
    delays: Array  # (command,)
    output_delay: float
    law: Law  # `OneMode` if the system has none
    labels: Labels  # its inputs are the commands
    disturbances: list[str]

    @property
    def A(self) -> Array:
        return self.linear.A

    @cached_property
    def B(self) -> Array:
        return np.ascontiguousarray(self.linear.B[..., : len(self.delays)])

    @property
    def Bw(self) -> Array:
        return self.linear.B[..., len(self.delays) :]

    @property
    def C(self) -> Array:
        return self.linear.C

    @property
    def D(self) -> Array:
        return self.linear.D[..., : len(self.delays)]

    @property
    def Dw(self) -> Array:
        return self.linear.D[..., len(self.delays) :]

    @property
    def matrices(self) -> list[tuple[Array, ...]]:
        """(A, B, C, D) for each mode."""
        return list(zip(self.A, self.B, self.C, self.D, strict=True))

    @property
    def switching(self) -> LawParts:
        """The law's regions, and its choice of a mode."""
        return law_parts(self.law)

    @property
    def round_trips(self) -> Array:
        """For each command, the time from its sending to its first effect on a reading."""
        return self.delays + self.output_delay

    @property
    def all_inputs(self) -> list[str]:
        """The commands, and then the disturbances."""
        return self.labels["inputs"] + self.disturbances

    @cached_property
    def feeds_through(self) -> bool:
        """Whether the outputs depend on any input directly."""
        return bool(self.linear.D.any())

    @property
    def outputs_switch(self) -> bool:
        """Whether the modes differ in their outputs."""
        terms = self.C, self.linear.D, self.output_offsets
        return any((each != each[0]).any() for each in terms)

    def puts_out_state(self, output: int, state: int) -> bool:
        """Whether an output is just one of the states, in every mode."""
        others = self.linear.D[:, output].any() or self.output_offsets[:, output].any()
        return not others and bool(
            (self.C[:, output] == np.eye(self.C.shape[2])[state]).all()
        )

    def rates(self, mode: int, x: Array, inputs: Array) -> Array:
        """dx/dt at one point, under all the inputs."""
        return self.A[mode] @ x + self.linear.B[mode] @ inputs + self.offsets[mode]

    def outputs(self, modes: Indices, points: Array) -> Array:
        """A row for each row of the state, followed by all inputs if they feed through."""
        gains = np.concatenate([self.C, self.linear.D], axis=2)[..., : points.shape[1]]
        y = per_mode_product(gains, modes, points)
        return y + self.output_offsets[modes] if self.output_offsets.any() else y

    @cached_property
    def dynamics(self) -> Dynamics:
        """The modes under the law as the engine takes them, with the commands as inputs."""
        return self.driven_through(np.eye(len(self.all_inputs), len(self.delays)))

    @cached_property
    def disturbed(self) -> Dynamics:
        """The same with all the inputs."""
        if not self.disturbances:
            return self.dynamics
        return self.driven_through(np.eye(len(self.all_inputs)))

    def driven_through(self, mixing: Array) -> Dynamics:
        """The same with inputs v, where all the system's own are mixing @ v."""
        return self.switching.dynamics(self.A, self.linear.B @ mixing, self.offsets)

    def with_constants(self, inputs: Sequence[int]) -> Dynamics:
        """`dynamics` with more states, which stay constant and add to these inputs."""
        if not inputs:
            return self.dynamics
        added = self.driven_through(np.eye(len(self.all_inputs))[:, inputs])
        extended = added.driven_by(np.zeros((len(inputs), len(inputs))))
        return replace(extended, B=np.pad(self.B, ((0, 0), (0, len(inputs)), (0, 0))))


def per_mode_product(matrices: Array, modes: Indices, rows: Array) -> Array:
    """matrices[modes[k]] @ rows[k] for every k, without a matrix per row."""
    if (matrices == matrices[0]).all():
        return rows @ np.ascontiguousarray(matrices[0].T)
    product = np.empty((len(rows), matrices.shape[1]))
    for mode, matrix in enumerate(matrices):
        active = modes == mode
        product[active] = rows[active] @ matrix.T
    return product
