"""A diagram as its blocks' rules state it: ports, flowing states and actions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import (
    Equations,
    Op,
    Rows,
    Slots,
    ops,
    poles,
    polynomials,
)

from .._adapter import Block, Clock, Plug
from .._common.wiring import is_numeric
from .nodes import Action, Kind, Stage
from .ports import Form, Port
from .signals import IN_FLOW, Signals


class Net(Signals):
    """What the rules have stated so far."""

    def __init__(self, diagram: Any, simstate: Any, promoted: set[Block]) -> None:
        super().__init__(promoted)
        self.diagram, self.simstate, self.span = diagram, simstate, float(simstate.T)
        self.border: Any = None  # what the run has taken from users' Python
        self.ports: dict[tuple[Block, int], Port] = {}
        self.states: dict[Block, Slots] = {}  # of each block that has one in bdsim's log
        self.rates: dict[int, int] = {}  # the signal that is each state's derivative
        self.resets: dict[int, int] = {}  # what a state becomes when the flow settles
        self._pieces: dict[Slots, float] = {}  # the terms of each, and its unit of time
        self.rows: dict[int, int] = {}  # the flow's readout
        self.actions: list[Action] = []
        # Flags that no guard locates, each with the memory of its last value.
        self.probes: list[tuple[Slots, Slots]] = []
        self.periods: list[float] = []  # of the clocks that tick
        self.driver: Any = None  # once the loop runs, for the functions that it calls

    # Ports

    def port(self, plug: Plug) -> Port:
        return self.ports[plug.block, plug.port]

    def inputs(self) -> list[Port]:
        return [self.port(plug) for plug in self.block.inports]

    def input(self, k: int, size: int | None = None, name: str = "") -> Slots:
        """An input's signals. With a `size` and no `name`, one number may stand for all."""
        plug = self.block.inports[k]
        if size is None:
            return self.port(plug).slots
        return self.sized(plug, size, name or str(k), fill=not name)

    def sized(self, plug: Plug, size: int, name: str, *, fill: bool) -> Slots:
        slots = self.port(plug).slots
        if len(slots) != size and not (fill and len(slots) == 1):
            raise ValueError(
                f"the input {name} of {self.block.name} must be a vector of length {size}, "
                f"got {len(slots)}"
            )
        return slots if len(slots) == size else slots * size

    def form(self, k: int) -> Form:
        """Of an output, as bdsim has just computed it."""
        return Form(self.block.outport_slot(k).value)

    def put(self, k: int, slots: Slots, form: Form | None = None) -> None:
        """Say which signals an output is."""
        self.ports[self.block, k] = Port(slots, form := form or self.form(k))
        if is_numeric(form.example) and form.size == len(slots):  # a fair first value
            for slot, value in zip(slots, np.ravel(form.example).tolist(), strict=True):
                if slot in self.makers:
                    self.plan.initial[slot] = float(value)

    # The flow

    def state(self, kind: Kind) -> Slots:
        """The block's own state."""
        self.states[self.block] = self.signal(self.block.getstate0(), kind)
        return self.states[self.block]

    def flows(self, states: Slots, rates: Slots) -> None:
        """d(states)/dt = rates"""
        self.rates.update(zip(states, rates, strict=True))

    def polynomial(self, terms: Array, unit: float) -> Slots:
        """Signals for a piece, shape (degree + 1, signal). The first row is its value."""
        degree, width = len(terms) - 1, terms.shape[1]
        slots = self.signal(terms, Kind.FLOWING if degree else Kind.HELD)
        if degree == polynomials.DEGREE:
            self._pieces |= {slots[k::width]: unit for k in range(width)}
        if degree:
            self.flows(slots, self.affine(polynomials.chain(degree, width, unit), slots))
        return slots

    def readout(self, slots: Slots) -> list[int]:
        """The rows of the flow's readout that give these signals."""
        rows = [self.rows.setdefault(slot, len(self.rows)) for slot in slots]
        own = self.modes | self.unaveraged
        return [~row if slot in own else row for slot, row in zip(slots, rows, strict=True)]

    def equations(self, more: Slots = ()) -> Equations:
        """Of the flow, with its readout so far and some more signals."""
        readout = (*self.rows, *more)
        wanted = [*self.rates.values(), *readout]
        nodes = self.nodes_behind(wanted, IN_FLOW)
        made = {slot for node in nodes for slot in node.outs}
        read = dict.fromkeys([*wanted, *(slot for node in nodes for slot in node.reads)])
        constants = {
            s: self.plan.initial[s] for s in read if self.kinds[s] == Kind.CONSTANT
        }
        held = tuple(
            slot
            for slot in read
            if self.kinds[slot] in (Kind.HELD, Kind.STEPWISE)
            and slot not in made
            and slot not in self.rates
        )
        terms = dict.fromkeys(slot for piece in self._pieces for slot in piece)
        order = [*(slot for slot in self.rates if slot not in terms), *terms]
        rates = {slot: self.rates[slot] for slot in order}
        units = tuple(self._pieces.values())
        return Equations(nodes, rates, constants, readout, held, pieces=units)

    def poles(self) -> np.ndarray:
        """Of the flow at its start. A nonlinear one may later swing as fast as it grows."""
        equations = self.equations()
        found = poles(equations, self.initial(equations.states))
        return found if equations.is_affine else np.where(found.real > 0, 1j * found, found)

    # Actions

    def act(
        self,
        stage: Stage,
        when: Callable[[list[Op]], Any],
        operations: Sequence[Op],
        reads: Slots = (),
        writes: Slots = (),
    ) -> None:
        labelled = ops.blame(self.name, operations)
        self.actions.append(Action(stage, when, labelled, reads, writes))

    def ticks(self, clock: Clock) -> Callable[[list[Op]], Any]:
        """The times of a clock for our own blocks: time 0, and every tick after it."""
        self.periods.append(clock.T)
        if clock.offset == 0:
            return partial(self.plan.every, clock.T)
        first = max(1, int(np.floor(-clock.offset / clock.T + 1e-9)) + 1)

        def when(operations: list[Op]) -> None:
            self.at_start(operations)
            self.plan.every(clock.T, operations, clock.offset, first)

        return when

    def at_start(self, operations: list[Op]) -> None:
        self.plan.at_times(np.zeros(1), operations)

    def receives(
        self, stage: Stage, times: Array, pieces: Array, unit: float, room: int = 0
    ) -> tuple[Rows, Slots]:
        """A line with pieces of shape (piece, degree + 1, signal), and what it puts out.

        The last piece that is due by time 0 is there from the start.
        """
        first = max(int(np.searchsorted(times, 0, "right")) - 1, 0)
        slots = self.polynomial(pieces[first], unit)
        line = self.plan.line(
            times[first + 1 :], pieces[first + 1 :].reshape(-1, len(slots)), room
        )
        self.act(stage, partial(self.plan.on_arrival, line, slots), [], writes=slots)
        return line, slots[: pieces.shape[2]]
