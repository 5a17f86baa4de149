"""Every block's place and every wire's path."""

from collections import defaultdict
from dataclasses import dataclass

from . import routing
from .columns import assign_columns
from .graph import Box, WireTree
from .rows import assign_rows
from .sizes import extent, measure
from .stacking import make_strands, stack

CHANNEL = 26  # the least gap between columns
APART = 36  # between parts that no wire joins
PAGE = 620  # such parts share a row up to this width


@dataclass
class Layout:
    nodes: list[Box]
    nets: list[WireTree]
    width: float
    height: float


def lay_out(nodes: list[Box], nets: list[WireTree]) -> Layout:
    """Place the blocks and route the wires, in a rectangle with a corner at (0, 0)."""
    parts = [_lay_out_part(*part) for part in _parts(nodes, nets)]
    page = max([PAGE, *(part.width for part in parts)])
    shelves: list[list[Layout]] = []
    for part in sorted(parts, key=lambda part: not part.nets):
        shelf = shelves[-1] if shelves else []
        fits = sum(each.width + APART for each in shelf) + part.width <= page
        if shelf and fits and not shelf[-1].nets:
            shelf.append(part)
        else:
            shelves.append([part])
    width = y = 0.0
    for shelf in shelves:
        x, height = 0.0, max(part.height for part in shelf)
        for part in shelf:
            _move(part, x, y + (height - part.height) / 2)
            width = max(width, x + part.width)
            x += part.width + APART
        y += height + APART
    return Layout(nodes, nets, width, max(y - APART, 0))


def _parts(
    nodes: list[Box], nets: list[WireTree]
) -> list[tuple[list[Box], list[WireTree]]]:
    label = {node: k for k, node in enumerate(nodes)}
    for net in nets:
        joined = {label[port.node] for port in [net.source, *net.targets]}
        label = {node: min(joined) if k in joined else k for node, k in label.items()}
    return [
        (
            [n for n in nodes if label[n] == k],
            [n for n in nets if label[n.source.node] == k],
        )
        for k in sorted(set(label.values()))
    ]


def _lay_out_part(nodes: list[Box], nets: list[WireTree]) -> Layout:
    assign_columns(nodes, nets)
    for node in nodes:
        measure(node)
    strands, joints = make_strands(nodes, nets)
    stack(strands, joints)
    assign_rows(strands, joints)

    walls: dict[tuple[int, int], float] = {}
    columns = defaultdict(list)
    for node in nodes:
        columns[node.column].append(node)
    x, last = 0.0, max(columns) + 1
    for c in range(last + 1):
        trunks = routing.plan([joint for joint in joints if joint.channel == c])
        tracks = max((t.track + 1 for t in trunks if len(t.heights) > 1), default=0)
        clear = CHANNEL if 0 < c < last else CHANNEL / 2 if tracks else 0
        room = clear + routing.TRACK * tracks
        first = x + (0 if c == 0 else CHANNEL / 2 + 2)
        walls[c, -1], walls[c, 1] = x, x + room
        routing.lay(trunks, x, first, x + room)
        half = max((extent(node)[0] for node in columns[c]), default=0)
        for node in columns[c]:
            node.x = x + room + half
        x += room + 2 * half

    for joint in joints:
        for pin in joint.pins:
            start = (walls[joint.channel, pin.wall], pin.y)
            if pin.port:
                corner = (pin.port.point[0], pin.y)
                joint.net.segments += [(start, corner), (corner, pin.port.point)]
            elif pin.wall > 0:
                joint.net.segments.append((start, (walls[joint.channel + 1, -1], pin.y)))
    for net in nets:
        net.segments = [(a, b) for a, b in net.segments if a != b]

    heights = [y for net in nets for segment in net.segments for _, y in segment]
    heights += [y for n in nodes for y in (n.y - extent(n)[1], n.y + extent(n)[2])]
    part = Layout(nodes, nets, x, max(heights) - min(heights))
    _move(part, 0, -min(heights))
    return part


def _move(part: Layout, dx: float, dy: float) -> None:
    for node in part.nodes:
        node.x, node.y = node.x + dx, node.y + dy
    for net in part.nets:
        net.segments = [
            ((a + dx, b + dy), (c + dx, d + dy)) for (a, b), (c, d) in net.segments
        ]
