"""Which wires are feedback, which blocks face left, and the column of each block.

Each loop is cut where it enters its head, the block at which a reader would start it. What
remains runs left to right. Blocks that serve only the way back are then turned round.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from swdelay._base import Array

from .faces import MINUS
from .graph import Box, Terminal, WireTree
from .springs import settle


def channel(port: Terminal) -> int:
    """The gap that a port opens on. Channel c lies to the left of column c."""
    return port.node.column + (port.side > 0)


def assign_columns(nodes: list[Box], nets: list[WireTree]) -> None:
    index = {node: k for k, node in enumerate(nodes)}
    wires = [(net.source, target) for net in nets for target in net.targets]
    feeds = np.zeros((len(nodes), len(nodes)), dtype=bool)
    for source, target in wires:
        feeds[index[source.node], index[target.node]] = True
    driver = {target: index[source.node] for source, target in wires}

    ahead = feeds.copy()  # without the feedback
    upright = {k for k, node in enumerate(nodes) if node.face.role == "plant"}
    while loops := list(_loops(ahead)):
        for loop in loops:
            head, end = _head_and_end(loop, nodes, feeds, ahead, driver)
            ahead[loop, head] = False
            upright |= {head, end}
            for k in loop:
                if nodes[k].loop is None:
                    nodes[k].loop = head
    _flip(nodes, feeds, ahead, upright)

    gaps, pulls = [], []
    for source, target in wires:
        first, second = source.node, target.node
        a, b = index[first], index[second]
        if first.flipped:
            gaps.append((b, a, int(second.flipped or second.face.shape == "sum")))
        elif ahead[a, b] and not second.flipped:
            gaps.append((a, b, 1))
        # A block on the way back stays under the one that it reads.
        weight = 4 if second.flipped and not first.flipped else 1 if ahead[a, b] else 0.3
        pulls.append((a, b, (source.side > 0) - (target.side > 0), weight))
    for node, column in zip(nodes, settle(len(nodes), gaps, pulls), strict=True):
        node.column = column


def _loops(feeds: Array) -> Iterator[list[int]]:
    count, labels = connected_components(feeds, connection="strong")
    for label in range(count):
        members = np.flatnonzero(labels == label).tolist()
        if len(members) > 1 or feeds[members[0], members[0]]:
            yield members


def _head_and_end(
    loop: list[int],
    nodes: list[Box],
    feeds: Array,
    ahead: Array,
    driver: dict[Terminal, int],
) -> tuple[int, int]:
    """Where the forward path of a loop starts, and a block that it must reach."""
    steps = shortest_path(np.ascontiguousarray(ahead[np.ix_(loop, loop)]), unweighted=True)
    inside = set(loop)
    plants = [i for i, k in enumerate(loop) if nodes[k].face.role == "plant"]
    dynamic = [i for i, k in enumerate(loop) if nodes[k].face.role == "dynamic"]
    exits = [i for i, k in enumerate(loop) if set(np.flatnonzero(feeds[k])) - inside]
    ends = (
        plants or [i for i in dynamic if i in exits] or dynamic or exits or [len(loop) - 1]
    )

    def claim(i: int) -> tuple[float, ...]:
        node = nodes[loop[i]]
        entered = any(driver.get(port) not in inside for port in node.inputs)
        compares = node.face.shape == "sum" and any(
            port.name == MINUS and driver.get(port) in inside for port in node.inputs
        )
        score = 2 * entered + compares + (3 if node.face.role == "controller" else 0)
        return score - (i in plants), steps[i, ends].min(), -i

    head = max(range(len(loop)), key=claim)
    # Past the last exit, a dynamic block is a sensor or a filter.
    end = max(
        plants or [i for i in exits if i in ends] or exits or ends, key=steps[head].item
    )
    return loop[head], loop[end]


def _flip(nodes: list[Box], feeds: Array, ahead: Array, upright: set[int]) -> None:
    """Turn round each block whose output goes only backward."""
    for k, node in enumerate(nodes):
        # A sum of two paths, as in a Smith predictor, is where both of them end.
        paths = sum(nodes[j].loop == node.loop for j in np.flatnonzero(feeds[:, k]))
        if not feeds[k].any() or (node.face.shape == "sum" and paths > 1):
            upright.add(k)
    while turning := [
        node
        for k, node in enumerate(nodes)
        if not (node.flipped or k in upright)
        and all(nodes[j].flipped for j in np.flatnonzero(ahead[k]))
    ]:
        for node in turning:
            node.flipped = True
