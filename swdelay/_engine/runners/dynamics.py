"""A switched system as the engine takes it: arrays, and the regions of its modes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base import Array
from ..arrays.flow import Guards, pack_guards
from ..arrays.regions import Region, flat_region, gap_ahead, whole_space
from ..equations.builder import Builder
from ..equations.nodes import Cells, Equations, Slots

# States one mode's rates and outputs, given a builder, the mode, the time, x and u.
Field = Callable[[Builder, int, int, Slots, Slots], tuple[Slots, Slots]]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx/dt = A[mode] x + B[mode] u + offsets[mode], plus the `field` if it has one.

    Flows of one share their tables.
    """

    A: Array  # (mode, state, state)
    B: Array  # (mode, state, input)
    offsets: Array  # (mode, state)
    widened: tuple[Region, ...]  # where each mode lasts
    plain: tuple[Region, ...]  # where it is entered
    ask: Callable[[Array], int] | None = None  # a law that can only be probed
    advice: str = ""  # how to stop switches from piling up
    gap: Callable[[Array], str] = gap_ahead
    hidden: int = 0  # states at the end that the law and the user do not see
    field: Field | None = None
    input_states: bool = False  # whether the first hidden states add to the field's inputs

    @cached_property
    def guards(self) -> Guards:
        return pack_guards(self.widened, self.plain)

    def cells(self) -> Cells:
        """Its law, as a choice that equations can make."""
        return Cells(
            self.widened,
            self.plain,
            remembers=not self.ask,
            ask=self.ask,
            advice=self.advice,
            gap=self.gap,
        )

    @cached_property
    def equations(self) -> Equations:
        """With a field, the whole flow. The law is the first part."""
        assert self.field is not None
        (count, n, m), builder = self.B.shape, Builder()
        x, u, (time,), own = *map(builder.variables, (n, m, 1)), n - self.hidden
        builder.rename("the law")
        cells = replace(self.cells(), remembers=True)  # it chooses even if all modes agree
        mode = builder.choice(cells, x[:own] if self.ask else x)
        felt = (
            builder.affine(np.tile(np.eye(m), 2), u + x[own : own + m])
            if self.input_states
            else u
        )
        fields, outputs = [], []
        for k in range(count):
            builder.rename(f"mode {k}" if count > 1 else "the plant")
            rates, shown = self.field(builder, k, time, x[:own], felt)
            fields.append(rates)
            outputs.append(shown)

        def picked(options: list[Slots]) -> Slots:
            size = len(options[0])
            table = np.eye(count * size).reshape(count, size, count * size)
            return builder.affine(table, sum(options, ()), by=mode)

        table = np.concatenate(
            [self.A, self.B, np.tile(np.eye(n, own), (count, 1, 1))], axis=2
        )
        rates = builder.affine(table, x + u + picked(fields), self.offsets, mode)
        readout = picked(outputs)
        nodes = builder.behind((*mode, *rates, *readout))
        timed = time in readout or any(time in node.ins for node in nodes)
        return Equations(
            nodes,
            dict(zip(x, rates, strict=True)),
            builder.constants,
            readout,
            (),
            u,
            (time,) if timed else (),
        )

    @property
    def is_sampled(self) -> bool:
        """Whether some of its field is Python that can only be followed approximately."""
        return self.field is not None and bool(self.equations.sampled)

    def driven_by(self, own: Array) -> "Dynamics":
        """With more states, which flow by `own`. The first of them add to the inputs."""
        (count, n, m), more = self.B.shape, len(own)
        A = np.zeros((count, n + more, n + more))
        A[:, :n, :n], A[:, :n, n : n + m], A[:, n:, n:] = self.A, self.B, own
        widened = tuple(region.padded(more) for region in self.widened)
        plain = tuple(region.padded(more) for region in self.plain)
        return replace(
            self,
            A=A,
            B=np.pad(self.B, ((0, 0), (0, more), (0, 0))),
            offsets=np.pad(self.offsets, ((0, 0), (0, more))),
            widened=widened,
            plain=widened if self.plain is self.widened else plain,
            hidden=self.hidden + more,
            input_states=True,
        )

    def kept_in(self, mode: int | None) -> "Dynamics":
        """With a law that gives this mode everywhere, unless it is None."""
        if mode is None:
            return self
        count, n, _ = self.B.shape
        nowhere = flat_region(np.zeros((1, n)), np.ones(1))
        regions = tuple(whole_space(n) if i == mode else nowhere for i in range(count))
        return replace(self, widened=regions, plain=regions, ask=None)
