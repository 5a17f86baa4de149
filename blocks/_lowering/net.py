"""A diagram as nodes on numbered signals, while its blocks' rules fill it in."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._engine import NONE, Op, Plan, Rows, Slots, ops, polynomials

from .._common.wiring import is_numeric
from .nodes import Action, Affine, Call, Cells, Choice, Kind, Node, Stage
from .ports import Form, Port


class NotLowerable(Exception):
    """The engine cannot run a diagram, because of one block."""

    def __init__(self, block: Any, reason: str, mend: str = "replace that block") -> None:
        super().__init__(f"{block.name} ({type(block).__name__}) {reason}")
        self.mend = mend


class Net:
    """What the rules have stated so far. `block` is the one whose rule is at work.

    Some blocks have a cheap form and a form that is part of the flow, and only the rest of
    the diagram shows which is needed. A rule takes the first unless its block is in
    `promoted`. Adding one to `wanted` makes the lowering start again with it promoted.
    """

    def __init__(self, diagram: Any, simstate: Any, promoted: set[Any]) -> None:
        self.diagram, self.simstate, self.promoted = diagram, simstate, promoted
        self.span = float(simstate.T)
        self.wanted: set[Any] = set()
        self.plan = Plan()
        self.block: Any = None
        self.kinds: dict[int, Kind] = defaultdict(lambda: Kind.HELD)
        self.nodes: list[Node] = []  # each after those that it reads
        self.makers: dict[int, Node] = {}
        self.ports: dict[tuple[Any, int], Port] = {}
        self.states: dict[Any, Slots] = {}  # of each block that has one in bdsim's log
        self.rates: dict[
            int, int
        ] = {}  # the signal that is each flowing state's derivative
        self.resets: dict[
            int, int
        ] = {}  # what a flowing state becomes when the flow settles
        self.rows: dict[int, int] = {}  # the flow's readout
        # A slide's signals are read as averages, but for modes and what a plant puts out.
        self.modes: set[int] = set()
        self.unaveraged: set[int] = set()
        self.actions: list[Action] = []
        self.probes: list[
            tuple[Slots, Slots]
        ] = []  # flags that no guard locates, and memory
        self.periods: list[float] = []  # of the clocks that tick
        self.driver: Any = None  # once the loop runs, for the functions that it calls

    # Ports

    def port(self, plug: Any) -> Port:
        return self.ports[plug.block, plug.port]

    def inputs(self) -> list[Port]:
        return [self.port(plug) for plug in self.block.inports]

    def input(self, k: int, size: int | None = None, name: str = "") -> Slots:
        """An input's signals. With a `size` and no `name`, one number may stand for all."""
        plug = self.block.inports[k]
        if size is None:
            return self.port(plug).slots
        return self.sized(plug, size, name or str(k), fill=not name)

    def sized(self, plug: Any, size: int, name: str, *, fill: bool) -> Slots:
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

    # Signals

    def kind(self, slots: Iterable[int]) -> Kind:
        return max((self.kinds[slot] for slot in slots), default=Kind.CONSTANT)

    def signal(self, initial: ArrayLike, kind: Kind = Kind.HELD) -> Slots:
        slots = self.plan.constant(np.asarray(initial, dtype=float))
        self.kinds.update(dict.fromkeys(slots, kind))
        return slots

    def constant(self, values: ArrayLike) -> Slots:
        return self.signal(values, Kind.CONSTANT)

    def initial(self, slots: Slots) -> Array:
        return np.array([self.plan.initial[slot] for slot in slots])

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
        if degree:
            self.flows(slots, self.affine(polynomials.chain(degree, width, unit), slots))
        return slots

    def readout(self, slots: Slots) -> list[int]:
        """The rows of the flow's readout that give these signals."""
        rows = [self.rows.setdefault(slot, len(self.rows)) for slot in slots]
        own = self.modes | self.unaveraged
        return [~row if slot in own else row for slot, row in zip(slots, rows, strict=True)]

    # Nodes

    def affine(
        self, matrix: ArrayLike, ins: Slots, offset: ArrayLike = 0, by: Slots = ()
    ) -> Slots:
        """matrix @ ins + offset. The signal `by` picks from a first axis of either."""
        matrix = np.asarray(matrix, dtype=float)
        offset = np.asarray(offset, dtype=float) + np.zeros(matrix.shape[-2])
        count = max(
            len(matrix) if matrix.ndim == 3 else 1, len(offset) if offset.ndim == 2 else 1
        )
        table = np.empty((count, matrix.shape[-2], len(ins) + 1))
        table[..., :-1], table[..., -1] = matrix, offset
        used: Any = table[..., :-1].any(axis=0)
        kinds = (used * np.array([self.kinds[slot] for slot in ins], int)).max(
            axis=1, initial=0
        )
        if count > 1:
            kinds = np.maximum(kinds, max(self.kind(by), Kind.HELD))
        outs = np.full(len(kinds), NONE)
        if count == 1:  # a row that only picks an input is that input
            plain = (
                (used.sum(axis=1) == 1)
                & (table[0].sum(axis=1) == 1)
                & (table[0, :, -1] == 0)
            )
            outs[plain] = np.array(ins, int)[used[plain].nonzero()[1]]
        for kind in map(Kind, sorted(set(kinds[outs == NONE].tolist()))):
            rows = (kinds == kind) & (outs == NONE)
            columns = used[rows].any(axis=0)
            reads = tuple(slot for slot, wanted in zip(ins, columns, strict=True) if wanted)
            part = table[:, rows][:, :, np.append(columns, True)]
            if kind == Kind.CONSTANT:
                outs[rows] = self.constant(part[0] @ np.append(self.initial(reads), 1))
                continue
            picker = () if count == 1 else self._picker(by, count, kind)
            made = self.signal(np.zeros(part.shape[1]), kind)
            outs[rows] = self._add(Affine(self.block, reads, made, kind, part, picker))
            if count == 1:
                heirs = part[0, :, :-1][:, [s in self.unaveraged for s in reads]].any(
                    axis=1
                )
                self.unaveraged.update(outs[rows][heirs].tolist())
        return tuple(outs.tolist())

    def _picker(self, by: Slots, count: int, kind: Kind) -> Slots:
        """Within the flow, a map is picked by a switching part with as many choices."""
        maker = self.makers.get(by[0])
        self.modes.update(by)
        if kind not in (Kind.STEPWISE, Kind.FLOWING):
            return by
        if (
            isinstance(maker, Choice)
            and maker.kind == Kind.STEPWISE
            and len(maker.cells.plain) <= count
        ):
            return by
        mend = f"the input mode must be a whole number from 0 to {count - 1}"
        cells = Cells.of_boxes(
            *((k, k) for k in range(count)), gap=lambda x: f"{mend}, got {x[0]:g}"
        )
        return self._add(
            Choice(self.block, by, self.signal(0, Kind.STEPWISE), Kind.STEPWISE, cells)
        )

    def choice(self, cells: Cells, ins: Slots, previous: Slots = ()) -> Slots:
        """The number of the cell that holds the signals."""
        kind = self.kind(ins)
        if kind == Kind.ON_DEMAND and cells.remembers and not previous:
            self.demand_flow(ins, "feeds a switching law, which must see it at all times")
        kind = {Kind.CONSTANT: Kind.HELD, Kind.FLOWING: Kind.STEPWISE}.get(kind, kind)
        mode = self.signal(NONE, kind)
        self.modes.update(mode)
        return self._add(Choice(self.block, ins, mode, kind, cells, previous))

    def call(
        self,
        function: Callable[[float, Array], Array],
        ins: Slots,
        size: int,
        *,
        pure: bool,
        linear: Sequence[int] = (),
    ) -> Slots:
        """function(t, ins) in Python. A `pure` one depends on nothing but `ins`."""
        others = self.kind(slot for k, slot in enumerate(ins) if k not in linear)
        node = Call(self.block, ins, (), Kind.ON_DEMAND, function, linear, pure)
        if pure and others == Kind.CONSTANT:
            table = node.table(self.initial(ins))
            return self.affine(table[:, :-1], tuple(ins[k] for k in linear), table[:, -1])
        if pure and self.kind(ins) == Kind.HELD:
            node.kind = Kind.HELD
        elif pure and self.block in self.promoted and others <= Kind.STEPWISE:
            node.kind = self.kind(ins)
        node.outs = self.signal(np.zeros(size), node.kind)
        return self._add(node)

    def copy(self, slots: Slots, kind: Kind) -> Slots:
        """The same values as new signals. ON_DEMAND keeps what follows out of the flow."""
        made = self.signal(np.zeros(len(slots)), kind)
        table = np.eye(len(slots), len(slots) + 1)[None]
        return self._add(Affine(self.block, slots, made, kind, table))

    def _add(self, node: Node) -> Slots:
        self.nodes.append(node)
        self.makers.update(dict.fromkeys(node.outs, node))
        return node.outs

    def behind(self, slots: Iterable[int], kinds: Sequence[Kind]) -> list[Node]:
        """The nodes of some kinds that lead to these signals, in order."""
        found, waiting = set(), list(slots)
        while waiting:
            node = self.makers.get(waiting.pop())
            if node is not None and node.kind in kinds and node not in found:
                found.add(node)
                waiting += reads_of(node)
        return [node for node in self.nodes if node in found] if found else []

    def demand_flow(self, slots: Iterable[int], why: str) -> None:
        """Make signals part of the flow next time, or name the block in the way."""
        calls = [n for n in self.behind(slots, [Kind.ON_DEMAND]) if isinstance(n, Call)]
        blocks = [node.block for node in calls]
        if blocks and self.promoted.issuperset(blocks) and not self.must_retry():
            call = next((call for call in calls if not call.pure), calls[0])
            what, side = (
                ("is not piecewise linear", "before")
                if call.pure
                else ("may depend on time, memory or chance", "after")
            )
            raise NotLowerable(
                call.block, f"{what}, and it {why}", f"put a ZOH {side} that block"
            )
        self.wanted.update(blocks)

    def must_retry(self) -> bool:
        return not self.wanted <= self.promoted

    # Actions

    def act(
        self,
        stage: Stage,
        when: Callable[[list[Op]], Any],
        operations: Sequence[Op],
        reads: Slots = (),
        writes: Slots = (),
    ) -> None:
        labelled = ops.blame(self.block.name if self.block else "", operations)
        self.actions.append(Action(self.block, stage, when, labelled, reads, writes))

    def ticks(self, clock: Any) -> Callable[[list[Op]], Any]:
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


def reads_of(node: Node) -> Slots:
    """All the signals that a node reads."""
    return node.ins + getattr(node, "by", ()) + getattr(node, "previous", ())
