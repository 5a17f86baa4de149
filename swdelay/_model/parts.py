"""A system as the other layers compute with it: stacked arrays, and its law's parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Indices
from .._base import checks as check
from .._engine import Builder, Dynamics, Model, Op, Slots, ops
from .laws import Law, LawParts, law_parts
from .nonlinear import NonlinearModes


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

    Nonlinear modes have functions in place of the matrices, and to ask for those is a
    TypeError that names `linearize`.
    """

    modes: Matrices | NonlinearModes
    offsets: Array  # (mode, state)
    output_offsets: Array  # (mode, output)
    delays: Array  # (command,)
    output_delay: float
    law: Law  # `OneMode` if the system has none
    labels: Labels  # its inputs are the commands
    disturbances: list[str]

    @property
    def is_linear(self) -> bool:
        return isinstance(self.modes, Matrices)

    @property
    def linear(self) -> Matrices:
        if not isinstance(self.modes, Matrices):
            raise nonlinear_refusal("system")
        return self.modes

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
    def _linear_output_maps(self) -> Array:
        return np.concatenate(
            [self.C, self.linear.D, self.output_offsets[..., None]], axis=2
        )

    @property
    def output_maps(self) -> Array | None:
        """(mode, output, state and all inputs and 1), unless the outputs are nonlinear."""
        if isinstance(self.modes, Matrices):
            return self._linear_output_maps
        if (maps := self.modes.traces.output_maps) is not None:
            maps = maps.copy()
            maps[..., -1] += self.output_offsets
        return maps

    @property
    def feeds_through(self) -> bool:
        """Whether the outputs may depend on any input directly."""
        if isinstance(self.modes, Matrices):
            return bool(self.modes.D.any())
        return self.modes.traces.feeds_through

    @property
    def outputs_switch(self) -> bool:
        """Whether the modes may differ in their outputs."""
        maps = self.output_maps
        return self.law.nmodes > 1 if maps is None else bool((maps != maps[0]).any())

    @property
    def reads_time(self) -> bool:
        """Whether the modes may change with time."""
        return not isinstance(self.modes, Matrices) and self.modes.traces.reads_time

    def puts_out_state(self, output: int, state: int) -> bool:
        """Whether an output is known to be just one of the states, in every mode."""
        if (maps := self.output_maps) is not None:
            return bool((maps[:, output] == np.eye(maps.shape[2])[state]).all())
        assert isinstance(self.modes, NonlinearModes)
        shifted = self.output_offsets[:, output].any()
        return not shifted and self.modes.traces.puts_out_state(output, state)

    def rates(self, mode: int, x: Array, inputs: Array, time: float = 0.0) -> Array:
        """dx/dt at one point, under all the inputs."""
        if isinstance(self.modes, Matrices):
            own = self.modes.A[mode] @ x + self.modes.B[mode] @ inputs
        else:
            own = self.modes.traces.rates[mode](np.concatenate([[time], x, inputs]))
        return own + self.offsets[mode]

    def outputs(self, modes: Indices, points: Array, times: ArrayLike = 0.0) -> Array:
        """A row for each row of the state, followed by all inputs if they feed through."""
        maps, width = self.output_maps, points.shape[1]
        if maps is not None:
            y = per_mode_product(maps[..., :width], modes, points)
            return y + maps[modes, :, -1] if maps[..., -1].any() else y
        assert isinstance(self.modes, NonlinearModes)
        functions = self.modes.traces.outputs
        rows = np.zeros((len(points), 1 + self.offsets.shape[1] + len(self.all_inputs)))
        rows[:, 0], rows[:, 1 : 1 + width] = times, points
        y = np.empty((len(points), self.output_offsets.shape[1]))
        with np.errstate(all="ignore"):
            for k, mode in enumerate(modes.tolist()):
                y[k] = functions[mode].sample(rows[k])
        for k in np.flatnonzero(~np.isfinite(y).all(axis=1))[:1]:
            check.warn(
                f"the output function of mode {modes[k]} gives {y[k].tolist()} at t = "
                f"{rows[k, 0]:.9g}, where the state has left its range",
                RuntimeWarning,
            )
        return y + self.output_offsets[modes]

    def sensing(self, outs: Slots, mode: Slots, x: Slots, inputs: Slots, dt: float) -> Op:
        """The operation that finds the outputs."""
        if (maps := self.output_maps) is not None:
            return ops.affine(
                outs, (maps[..., :-1], x + inputs), offset=maps[..., -1], mode=mode
            )
        return ops.observe(
            Model(self._kept("sensor", self._sensor), dt), outs, mode + x, inputs
        )

    @property
    def dynamics(self) -> Dynamics:
        """The modes under the law as the engine takes them, with the commands as inputs."""
        sizes = len(self.all_inputs), len(self.delays)
        return self._kept("commanded", lambda: self.driven_through(np.eye(*sizes)))

    @property
    def disturbed(self) -> Dynamics:
        """The same with all the inputs."""
        if not self.disturbances:
            return self.dynamics
        return self._kept(
            "disturbed", lambda: self.driven_through(np.eye(len(self.all_inputs)))
        )

    def driven_through(self, mixing: Array) -> Dynamics:
        """The same with inputs v, where all the system's own are mixing @ v."""
        if isinstance(self.modes, Matrices):
            return self.switching.dynamics(self.A, self.linear.B @ mixing, self.offsets)
        rates = self.modes.traces.rates
        is_plain = np.array_equal(mixing, np.eye(len(mixing)))

        def field(
            builder: Builder, mode: int, time: int, x: Slots, v: Slots
        ) -> tuple[Slots, Slots]:
            inputs = v if is_plain else builder.affine(mixing, v)
            return rates[mode].emit(builder, (time, *x, *inputs)), ()

        return replace(self._blank(mixing.shape[1]), field=field)

    def with_constants(self, inputs: Sequence[int]) -> Dynamics:
        """`dynamics` with more states, which stay constant and add to these inputs."""
        if not inputs:
            return self.dynamics
        assert self.is_linear or list(inputs) == list(range(len(self.delays)))
        added = self.driven_through(np.eye(len(self.all_inputs))[:, inputs])
        extended = added.driven_by(np.zeros((len(inputs), len(inputs))))
        return replace(
            extended, B=np.pad(self.dynamics.B, ((0, 0), (0, len(inputs)), (0, 0)))
        )

    def _sensor(self) -> Dynamics:
        """Nonlinear outputs, apart from the flow so that their corners do not stop it."""
        assert isinstance(self.modes, NonlinearModes)
        outputs, offsets = self.modes.traces.outputs, self.output_offsets

        def field(
            builder: Builder, mode: int, time: int, x: Slots, u: Slots
        ) -> tuple[Slots, Slots]:
            y = outputs[mode].emit(builder, (time, *x, *u))
            return builder.constant(np.zeros(len(x))), builder.affine(
                np.eye(len(y)), y, offsets[mode]
            )

        return replace(self._blank(len(self.all_inputs)), field=field)

    def _blank(self, ninputs: int) -> Dynamics:
        """The law and the offsets, to which a field is added."""
        count, n = self.offsets.shape
        return self.switching.dynamics(
            np.zeros((count, n, n)), np.zeros((count, n, ninputs)), self.offsets
        )

    @cached_property
    def _linear_flows(self) -> dict[str, Dynamics]:
        return {}

    def _kept(self, name: str, make: Callable[[], Dynamics]) -> Dynamics:
        """Made once, or again when something that a nonlinear mode reads has changed."""
        modes = self.modes
        flows = self._linear_flows if isinstance(modes, Matrices) else modes.traces.flows
        if name not in flows:
            flows[name] = make()
        return flows[name]


def nonlinear_refusal(name: str) -> TypeError:
    """What to raise where only a linear system will do."""
    return TypeError(
        f"{name} must be linear here, got nonlinear modes, which only a true plant may "
        f"have; use {name}.linearize(state, inputs)"
    )


def per_mode_product(matrices: Array, modes: Indices, rows: Array) -> Array:
    """matrices[modes[k]] @ rows[k] for every k, without a matrix per row."""
    if (matrices == matrices[0]).all():
        return rows @ np.ascontiguousarray(matrices[0].T)
    product = np.empty((len(rows), matrices.shape[1]))
    for mode, matrix in enumerate(matrices):
        active = modes == mode
        product[active] = rows[active] @ matrix.T
    return product
