"""The height of each strand, so that as many wires as possible run straight."""

import math
from collections import defaultdict
from itertools import pairwise

from .graph import GRID, Box, Terminal
from .sizes import LINE, NAME, extent, text_width
from .springs import settle
from .stacking import Joint, Pin, Strand, around

CLEARANCE = 12
SUM_PITCH = 12  # between two wires that enter a sum from above, or from below


def assign_rows(strands: list[Strand], joints: list[Joint]) -> None:
    arrivals = defaultdict(list)
    for joint in joints:
        for pin in joint.pins[1:]:
            arrivals[pin.strand].append((pin, joint))
    stacked = []
    for strand in sorted(strands, key=lambda strand: strand.rank):
        if strand.node and strand.node.face.shape == "sum":
            stacked += _open_sum(strand, strand.node, arrivals[strand], len(strands))
        else:
            stacked.append(strand)

    index = {strand: k for k, strand in enumerate(stacked)}
    columns = defaultdict(list)
    for strand in stacked:
        for column in strand.columns:
            columns[column].append(strand)
    gaps = [
        (index[a], index[b], math.ceil((_reach(a)[1] + CLEARANCE + _reach(b)[0]) / GRID))
        for column in columns.values()
        for a, b in pairwise(column)
    ]
    pulls = [(a, b, gap, 0.02) for a, b, gap in gaps]
    for joint in joints:
        first = joint.pins[0]
        for pin in joint.pins[1:]:
            shift = round((first.offset - pin.offset) / GRID)
            pulls.append(
                (index[first.strand], index[pin.strand], shift, _weight(joint, pin))
            )
    for strand, row in zip(stacked, settle(len(stacked), gaps, pulls), strict=True):
        strand.y = row * GRID
        if strand.node:
            strand.node.y = strand.y


def _reach(strand: Strand) -> tuple[float, float]:
    return extent(strand.node)[1:] if strand.node else (0, 0)


def _weight(joint: Joint, pin: Pin) -> float:
    """How much it matters that a pin is level with the one by which its signal enters."""
    first = joint.pins[0]
    if first.wall == pin.wall:
        return 0.1
    a, b = first.strand, pin.strand
    weight = 1.0
    if b.node and not a.returning and a.loop is not None and a.loop == b.loop:
        weight = 8
    elif a.node and b.node:
        weight = 3 if b.node.outputs else 2
    # A bend in a lone wire looks worse than one at a branch, which has bends anyway.
    if len(joint.pins) == 2 and not (b.node and not b.node.outputs):
        return 20 * weight
    # Of two equal branches, the upper goes straight on.
    return weight * (
        1 + 0.1 / (1 + sum(each.strand.rank < b.rank for each in joint.pins[1:]))
    )


def _open_sum(
    strand: Strand, node: Box, arrivals: list[tuple[Pin, Joint]], count: int
) -> list[Strand]:
    """Share a sum's inputs among its side, top and bottom.

    A wire into the top or the bottom gets a strand of its own, on which it comes level.
    Returns those and the sum's strand, from the top.
    """

    def from_top(arrival: tuple[Pin, Joint]) -> float:
        pin, joint = arrival
        turn = (around(joint.pins[0], count) - around(pin, count)) % (2 * count + 2)
        return pin.wall * turn

    arrivals = sorted(arrivals, key=from_top)
    near = [arrival for arrival in arrivals if arrival[0].offset == 0]
    far = [pin for pin, _ in arrivals if pin.offset != 0]
    main = len(near) // 2
    if len(near) == 2:
        main = max((0, 1), key=lambda k: _importance(near[k][1].net.source.node, node))
    top, bottom = [pin for pin, _ in near[:main]], [pin for pin, _ in near[main + 1 :]]
    (top if node.flipped else bottom).extend(far)
    # The side is the first choice for a port that has no wire yet.
    spare = [port for port in node.inputs if not port.wired]
    side = near[main][0].port if near else spare.pop(0) if spare else None
    upper, lower = _left_to_right(top[::-1]), _left_to_right(bottom)
    for port in spare:
        (lower if len(lower) <= len(upper) else upper).append(port)

    radius = node.width / 2 + 0.5 * SUM_PITCH * (max(len(upper), len(lower), 1) - 1)
    node.width = node.height = 2 * radius
    for port in filter(None, [side, *node.outputs]):
        y = port.at[1] if len(node.outputs) > 1 and not port.is_input else 0
        port.at = (port.side * math.sqrt(max(radius**2 - y**2, 1)), y)
    for ports, way in ((upper, -1), (lower, 1)):
        for k, port in enumerate(ports):
            x = SUM_PITCH * (k - (len(ports) - 1) / 2)
            port.at, port.outward = (x, way * math.sqrt(radius**2 - x**2)), (0, way)
    y = radius + LINE / 2 + 2
    beside = max(port.at[0] for port in upper) + 6 if upper and lower else 0
    x = beside + text_width(node.name, NAME) / 2 if beside else 0
    node.name_at = (x, -y if lower else y)

    for pin in top + bottom:
        pin.strand, pin.offset = Strand(strand.columns), 0
    return [*(pin.strand for pin in top), strand, *(pin.strand for pin in bottom)]


def _importance(source: Box, node: Box) -> tuple[bool, bool, int]:
    in_loop = node.loop is not None and source.loop == node.loop
    return in_loop, bool(source.inputs), source.column


def _left_to_right(nearest_first: list[Pin]) -> list[Terminal]:
    """Ports in the order in which their wires nest."""
    from_left = [pin.port for pin in nearest_first if pin.port and pin.wall > 0]
    from_right = [pin.port for pin in nearest_first if pin.port and pin.wall < 0]
    return from_left + from_right[::-1]
