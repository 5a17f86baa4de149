"""What lies above what, with feedback below and few crossings.

A strand is a block, or a level stretch of wire that passes some columns. All strands go
in one order, by global sifting: each in turn moves to the place where it costs least.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swdelay._base import Array

from .columns import channel
from .graph import GRID, Box, Terminal, WireTree

Ranks = NDArray[np.intp]  # each strand's place from the top

# What each of these costs, in crossings.
FEEDBACK_ABOVE = 4  # the way back lies above a block of its loop
TERMINAL_BELOW = 0.1  # a source or a sink lies below a loop
LATER_ABOVE = 0.01  # a block lies above one that was made before it


@dataclass(eq=False)
class Strand:
    columns: range
    node: Box | None = None
    returning: bool = False
    loop: int | None = None
    rank: int = 0
    y: float = 0


@dataclass(eq=False)
class Pin:
    """Where a signal meets a wall of a channel."""

    strand: Strand
    wall: int  # -1 for the left, and 1 for the right
    offset: float = 0  # below its strand
    port: Terminal | None = None

    @property
    def y(self) -> float:
        return self.strand.y + self.offset


@dataclass(eq=False)
class Joint:
    """The pins of one signal in one channel. It enters by the first."""

    net: WireTree
    channel: int
    pins: list[Pin]


def make_strands(
    nodes: list[Box], nets: list[WireTree]
) -> tuple[list[Strand], list[Joint]]:
    of = {n: Strand(range(n.column, n.column + 1), n, n.flipped, n.loop) for n in nodes}
    strands, joints = list(of.values()), []
    for net in nets:
        source, start = net.source, channel(net.source)
        pins = defaultdict(list)
        for port in [source, *net.targets]:
            node, side, offset = port.node, port.side, port.at[1]
            if port.is_input and node.face.shape == "sum":
                # A sum takes each signal on the side that it comes from.
                side = 1 if start > node.column else -1
                offset = 0 if side == port.side else -GRID if node.flipped else GRID
            pins[node.column + (side > 0)].append(Pin(of[node], -side, offset, port))
        # A strand ends at each block of its loop, so that it can run straight into it.
        loop = source.node.loop
        stops = {
            t.node.column for t in net.targets if loop is not None and t.node.loop == loop
        }
        cuts = sorted({start, max(pins)} | {c for c in stops if start < c < max(pins)})
        stretches = [(range(a, b), 1) for a, b in pairwise(cuts)]
        for columns, way in [(range(min(pins), start), -1), *stretches]:
            if columns:
                strand = Strand(columns, None, way < 0, loop)
                strands.append(strand)
                for column in columns:
                    pins[column + (way < 0)].append(Pin(strand, way))
                    pins[column + (way > 0)].insert(0, Pin(strand, -way))
        joints += [Joint(net, c, each) for c, each in pins.items()]
    return strands, joints


def around(pin: Pin, count: int) -> float:
    """Its place on a walk round its channel: down the left wall and up the right."""
    return pin.wall * (count - pin.strand.rank - pin.offset * 1e-4)


def stack(strands: list[Strand], joints: list[Joint]) -> None:
    """Give each strand its rank from the top."""
    count = len(strands)
    costs = _Costs(strands, joints)
    random = np.random.default_rng(0)
    # The first try is the order of making, with each wire beside the block that it leaves.
    start = {strand: k for k, strand in enumerate(strands)}
    for joint in joints:
        start |= {p.strand: start[joint.pins[0].strand] for p in joint.pins if not p.port}
    keys = [start[strand] + count * strand.returning for strand in strands]
    ranks = np.argsort(np.argsort(keys, kind="stable"))
    best, least = ranks, np.inf
    for _ in range(max(1, min(12, 600 // count))):
        ranks = _sift(ranks, costs)
        if (cost := costs.total(ranks)) < least - 1e-9:
            best, least = ranks, cost
        if least == 0:
            break
        ranks = np.argsort(
            np.argsort(random.random(count) + [s.returning for s in strands])
        )
    for strand, rank in zip(strands, best, strict=True):
        strand.rank = int(rank)


class _Costs:
    """Two wires in a channel cross if their ends alternate on the walk round it."""

    def __init__(self, strands: list[Strand], joints: list[Joint]) -> None:
        index = {strand: k for k, strand in enumerate(strands)}
        chords: dict[int, list[tuple[Joint, Pin]]] = defaultdict(list)
        for joint in joints:
            chords[joint.channel] += [(joint, pin) for pin in joint.pins[1:]]
        pairs = [
            [
                (index[pin.strand], pin.wall, pin.offset)
                for pin in (a.pins[0], p, b.pins[0], q)
            ]
            for each in chords.values()
            for (a, p), (b, q) in combinations(each, 2)
            if a is not b
        ]
        table = np.array(pairs, dtype=float).reshape(-1, 4, 3)
        self.ends, self.walls = table[..., 0].astype(int), table[..., 1]
        self.offsets = table[..., 2] * 1e-4
        later = np.tril([[_peers(a, b) for b in strands] for a in strands], -1)
        above = [[_cost_above(a, b) for b in strands] for a in strands]
        self.above = LATER_ABOVE * later + above
        self.touching = [
            np.flatnonzero((self.ends == k).any(axis=1)) for k in index.values()
        ]

    def total(self, ranks: Ranks) -> float:
        crossings = self._crossings(ranks[None], np.arange(len(self.ends)))[0]
        return crossings + self.above[ranks[:, None] < ranks].sum()

    def of_moves(self, k: int, ranks: Ranks, places: Array) -> Array:
        """The part of the cost that depends on strand k, for each of its new places."""
        trials = np.tile(ranks.astype(float), (len(places), 1))
        trials[:, k] = places
        higher = places[:, None] < ranks
        misplaced = higher @ self.above[k] + ~higher @ self.above[:, k]
        return self._crossings(trials, self.touching[k]) + misplaced

    def _crossings(self, trials: NDArray[Any], pairs: NDArray[np.intp]) -> Array:
        depth = trials[:, self.ends[pairs]] + self.offsets[pairs]
        a, b, c, d = np.moveaxis(self.walls[pairs] * (trials.shape[1] + 1 - depth), -1, 0)
        return ((a - c) * (a - d) * (b - c) * (b - d) < 0).sum(axis=1)


def _peers(a: Strand, b: Strand) -> bool:
    return bool(a.node and b.node) and (a.columns, a.returning) == (b.columns, b.returning)


def _cost_above(a: Strand, b: Strand) -> float:
    if a.columns.stop <= b.columns.start or b.columns.stop <= a.columns.start:
        return 0
    if (
        a.returning
        and not b.returning
        and b.node
        and a.loop is not None
        and a.loop == b.loop
    ):
        return FEEDBACK_ABOVE
    terminal = b.node and not b.returning and not (b.node.inputs and b.node.outputs)
    return TERMINAL_BELOW if terminal and a.loop is not None else 0


def _sift(ranks: Ranks, costs: _Costs) -> Ranks:
    places = np.arange(-0.5, len(ranks), dtype=np.float64)
    cost = costs.total(ranks)
    stalled = 0
    while cost > 0 and stalled < 2:
        for k in range(len(ranks)):
            moves = costs.of_moves(k, ranks, places)
            ties = places[moves < moves.min() + 1e-9]
            # The farthest of equal places, which often frees a neighbour to do better.
            moved = ranks.astype(float)
            moved[k] = ties[np.abs(ties - ranks[k]).argmax()]
            if stalled or moves[ranks[k]] > moves.min() + 1e-9:
                ranks = np.argsort(np.argsort(moved))
        cost, before = costs.total(ranks), cost
        stalled = 0 if cost < before - 1e-9 else stalled + 1
    return ranks
