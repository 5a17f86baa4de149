"""The wires in one channel: an upright trunk for each signal, with branches to its pins."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import count, pairwise

from .graph import GRID, WireTree
from .stacking import Joint

TRACK = 10  # between two trunks


@dataclass(eq=False)
class Trunk:
    net: WireTree
    left: list[float]  # the heights of its branches to each wall
    right: list[float]
    detour: tuple[float, "Trunk"] | None = field(default=None, repr=False)
    track: int = 0

    @property
    def heights(self) -> list[float]:
        return sorted({*self.left, *self.right, *(self.detour or ())[:1]})


def plan(joints: list[Joint]) -> list[Trunk]:
    """The trunks of a channel, each on its track."""
    trunks = []
    for joint in joints:
        left, right = ([p.y for p in joint.pins if p.wall == wall] for wall in (-1, 1))
        trunks.append(Trunk(joint.net, left, right))
    while True:
        # Branches from opposite walls at one height must stop short of each other.
        earlier = {
            b: [a for a in trunks if a is not b and set(a.left) & set(b.right)]
            for b in trunks
        }
        for trunk in trunks:
            if trunk.detour and trunk.right:
                earlier[trunk].append(trunk.detour[1])
        order = TopologicalSorter(earlier)
        try:
            order.prepare()
            break
        except CycleError as error:
            _split(error.args[1][0], trunks)

    placed: list[Trunk] = []
    ready: list[Trunk] = []
    waiting = list(trunks)
    while waiting:
        ready += order.get_ready()
        trunk = min(
            ready, key=lambda a: sum(_crossings(a, b) - _crossings(b, a) for b in waiting)
        )
        ready.remove(trunk)
        waiting.remove(trunk)
        order.done(trunk)
        low, high = trunk.heights[0], trunk.heights[-1]
        if low < high:
            near = [a for a in placed if a.heights[0] <= high and low <= a.heights[-1]]
            trunk.track = max((a.track + 1 for a in near), default=0)
            placed.append(trunk)
    return trunks


def lay(trunks: list[Trunk], left: float, first_track: float, right: float) -> None:
    """Add the wires to their nets, between walls at `left` and `right`."""
    for trunk in trunks:
        x, segments = first_track + TRACK * trunk.track, trunk.net.segments
        segments += [((left, y), (x, y)) for y in trunk.left]
        segments += [((x, y), (right, y)) for y in trunk.right]
        segments += [((x, a), (x, b)) for a, b in pairwise(trunk.heights)]
        if trunk.detour and trunk.left:
            y, other = trunk.detour
            segments.append(((x, y), (first_track + TRACK * other.track, y)))


def _split(trunk: Trunk, trunks: list[Trunk]) -> None:
    """Where signals swap heights, give one a trunk for each wall, joined off the grid."""
    taken = {each.detour[0] for each in trunks if each.detour}
    middle = (trunk.heights[0] + trunk.heights[-1]) / 2 // GRID * GRID + GRID / 2
    y = next(y for y in count(middle, GRID) if y not in taken)
    other = Trunk(trunk.net, [], trunk.right, (y, trunk))
    trunk.right, trunk.detour = [], (y, other)
    trunks.append(other)


def _crossings(a: Trunk, b: Trunk) -> int:
    """How often two trunks' wires cross if a is on the left."""
    first, second = a.heights, b.heights
    return sum(second[0] < y < second[-1] for y in a.right) + sum(
        first[0] < y < first[-1] for y in b.left
    )
