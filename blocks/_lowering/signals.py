"""A diagram's signals, how each of them moves, and the nodes that make them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._engine import (
    NONE,
    SIGNS,
    Affine,
    Builder,
    Call,
    Cells,
    Choice,
    Node,
    Op,
    Plan,
    Slots,
    affine_table,
    ops,
)

from .._adapter import Block
from .nodes import Floor, Kind, Settler, TimedCall

IN_FLOW = Kind.STEPWISE, Kind.FLOWING


class NotLowerable(Exception):
    """The engine cannot run a diagram, because of one block."""

    def __init__(self, block: Block, reason: str, mend: str = "replace that block") -> None:
        super().__init__(f"{block.name} ({type(block).__name__}) {reason}")
        self.mend = mend


class Signals(Builder):
    """Nodes on the signals of a plan. `block` is the one whose rule is at work.

    Some blocks have a cheap form and a form that is part of the flow, and only the rest of
    the diagram shows which is needed. A rule takes the first unless its block is in
    `promoted`. Adding one to `wanted` makes the lowering start again with it promoted.
    """

    def __init__(self, promoted: set[Block]) -> None:
        super().__init__()
        self.plan, self.promoted, self.wanted = Plan(), promoted, set[Block]()
        self.block: Any = None
        self.kinds: dict[int, Kind] = defaultdict(lambda: Kind.HELD)
        self.owners: dict[Node, Block] = {}
        self.sampled: list[Block] = []  # whose Python the flow follows approximately
        self.settlers: list[Settler] = []
        # A slide's signals are read as averages, but for modes and what a plant puts out.
        self.modes: set[int] = set()
        self.unaveraged: set[int] = set()

    @property
    def name(self) -> str:
        return self.block.name if self.block else ""

    # Signals

    def kind(self, slots: Iterable[int]) -> Kind:
        return max((self.kinds[slot] for slot in slots), default=Kind.CONSTANT)

    def signal(self, initial: ArrayLike, kind: Kind = Kind.HELD) -> Slots:
        slots = self.plan.constant(np.asarray(initial, dtype=float))
        self.kinds.update(dict.fromkeys(slots, kind))
        return slots

    def constant(self, values: ArrayLike) -> Slots:
        slots = self.signal(values, Kind.CONSTANT)
        self.constants.update((slot, self.plan.initial[slot]) for slot in slots)
        return slots

    def variables(self, size: int) -> Slots:
        return self.signal(np.zeros(size), Kind.FLOWING)

    def _choice_signal(self) -> Slots:
        mode = self.signal(NONE, Kind.STEPWISE)
        self.modes.update(mode)
        return mode

    def _results(self, ins: Slots, size: int) -> Slots:
        self.demand_flow(ins, "feeds a nonlinear block that drives the flow")
        return self.signal(np.zeros(size), max(self.kind(ins), Kind.STEPWISE))

    def initial(self, slots: Slots) -> Array:
        return np.array([self.plan.initial[slot] for slot in slots])

    # Nodes

    def affine(
        self, matrix: ArrayLike, ins: Slots, offset: ArrayLike = 0, by: Slots = ()
    ) -> Slots:
        """matrix @ ins + offset. The signal `by` picks from a first axis of either."""
        table = affine_table(matrix, offset)
        count = len(table)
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
            outs[rows] = self.add(Affine(self.name, reads, made, part, picker))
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
        if kind not in IN_FLOW:
            return by
        if (
            isinstance(maker, Choice)
            and self.kind(by) == Kind.STEPWISE
            and len(maker.cells.plain) <= count
        ):
            return by
        mend = f"the input mode must be a whole number from 0 to {count - 1}"
        cells = Cells.of_boxes(
            *((k, k) for k in range(count)), gap=lambda x: f"{mend}, got {x[0]:g}"
        )
        return self.add(Choice(self.name, by, self.signal(0, Kind.STEPWISE), cells))

    def choice(self, cells: Cells, ins: Slots, previous: Slots = ()) -> Slots:
        """The number of the cell that holds the signals."""
        kind = self.kind(ins)
        if kind == Kind.ON_DEMAND and cells.remembers and not previous:
            self.demand_flow(ins, "feeds a switching law, which must see it at all times")
        kind = {Kind.CONSTANT: Kind.HELD, Kind.FLOWING: Kind.STEPWISE}.get(kind, kind)
        mode = self.signal(NONE, kind)
        self.modes.update(mode)
        return self.add(Choice(self.name, ins, mode, cells, previous))

    def relay(
        self,
        signal: int,
        below: int | None,
        above: int | None,
        holds: tuple[int | None, int | None] | None = None,
    ) -> int:
        """As the engine's. A signal that does not flow cannot be held, and zero gives 0."""
        given = [
            slot for slot in (signal, below, above, *(holds or ())) if slot is not None
        ]
        self.demand_flow(given, "feeds a block that can stick")
        if self.kind(given) < Kind.ON_DEMAND and self.kinds[signal] == Kind.FLOWING:
            return super().relay(signal, below, above, holds)
        levels = tuple(
            self.constant(0)[0] if each is None else each for each in (below, above)
        )
        return self.affine(np.eye(3, 2)[:, None], levels, by=self.choice(SIGNS, (signal,)))[
            0
        ]

    def floor(self, signal: int) -> int:
        """A signal rounded down. It switches the flow only if its block is promoted."""
        kind = max(self.kinds[signal], Kind.HELD)
        if kind not in IN_FLOW or self.block not in self.promoted:
            made = self.signal(0, kind if kind == Kind.HELD else Kind.ON_DEMAND)
            return self.add(Floor(self.name, (signal,), made))[0]
        level = self.signal(np.floor(self.initial((signal,))), Kind.STEPWISE)
        self.on_settle([ops.floor(level, (signal,))], (signal,), level)
        return self._stairs(signal, level[0])

    def sample(self, function: Callable[[Array], Array], ins: Slots, size: int) -> Slots:
        if self.kind(ins) == Kind.FLOWING and self.block not in self.sampled:
            self.sampled.append(self.block)
        return super().sample(function, ins, size)

    def call(
        self,
        function: Callable[[float, Array], Array],
        ins: Slots,
        size: int,
        *,
        pure: bool,
    ) -> Slots:
        """function(t, ins) in Python. A `pure` one depends on nothing but `ins`."""
        kind = self.kind(ins)
        if pure and kind == Kind.CONSTANT:
            return self.constant(function(0.0, self.initial(ins)))
        if pure and kind == Kind.FLOWING and self.block in self.promoted:
            return self.sample(partial(function, 0.0), ins, size)
        if not pure or (kind > Kind.HELD and self.block not in self.promoted):
            kind = Kind.ON_DEMAND
        outs = self.signal(np.zeros(size), kind)
        return self.add(TimedCall(self.name, ins, outs, partial(function, 0.0), function))

    def copy(self, slots: Slots, kind: Kind) -> Slots:
        """The same values as new signals. ON_DEMAND keeps what follows out of the flow."""
        made = self.signal(np.zeros(len(slots)), kind)
        table = np.eye(len(slots), len(slots) + 1)[None]
        return self.add(Affine(self.name, slots, made, table))

    def add(self, node: Node) -> Slots:
        self.owners[node] = self.block
        return super().add(node)

    def nodes_behind(self, slots: Iterable[int], kinds: Sequence[Kind]) -> list[Node]:
        """The nodes of some kinds that lead to these signals, in order."""
        return self.behind(slots, lambda node: self.kinds[node.outs[0]] in kinds)

    def demand_flow(self, slots: Iterable[int], why: str) -> None:
        """Make signals part of the flow next time, or name the block in the way."""
        nodes = self.nodes_behind(slots, [Kind.ON_DEMAND])
        blocks = [self.owners[node] for node in nodes if isinstance(node, Call | Floor)]
        if blocks and self.promoted.issuperset(blocks) and not self.must_retry():
            raise NotLowerable(
                blocks[0],
                f"may depend on memory or chance, and it {why}",
                "put a ZOH after that block, which makes it a sampled one: its output is "
                "then held between ticks",
            )
        self.wanted.update(blocks)

    def must_retry(self) -> bool:
        return not self.wanted <= self.promoted

    def on_settle(self, operations: Sequence[Op], reads: Slots, writes: Slots) -> None:
        """Act whenever the flow has settled, and let it settle again if `writes` change."""
        self.settlers.append(Settler(ops.blame(self.name, operations), reads, writes))
