"""A system as the other layers compute with it: stacked arrays, and its law's parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

from .._base import Array
from .._engine import Dynamics
from .laws import Law, LawParts, law_parts


class Labels(TypedDict):
    """The names of a system's signals, keyed as ``ct.ss`` takes them."""

    states: list[str]
    inputs: list[str]
    outputs: list[str]


@dataclass(frozen=True, eq=False)
class SystemParts:
    """dx/dt = A[i] x + B[i] u + offsets[i] and y = C[i] x + D[i] u, in mode i."""

    A: Array  # (mode, state, state), and likewise below
    B: Array
    C: Array
    D: Array
    offsets: Array  # (mode, state)
    delays: Array  # (input,)
    output_delay: float
    law: Law  # `OneMode` if the system has none
    labels: Labels

    @property
    def switching(self) -> LawParts:
        """The law's regions, and its choice of a mode."""
        return law_parts(self.law)

    @property
    def round_trips(self) -> Array:
        """For each input, the time from a command to its first effect on a reading."""
        return self.delays + self.output_delay

    @property
    def matrices(self) -> list[tuple[Array, ...]]:
        """(A, B, C, D) for each mode."""
        return list(zip(self.A, self.B, self.C, self.D, strict=True))

    @cached_property
    def dynamics(self) -> Dynamics:
        """The modes under the law, as the engine takes them."""
        return self.switching.dynamics(self.A, self.B, self.offsets)
