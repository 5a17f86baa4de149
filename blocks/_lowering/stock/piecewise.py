"""Static blocks that are linear between break points."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.functions import Abs, Clip, Deadband, Prod, Sign, Switch
from bdsim.blocks.sources import Piecewise, Step

from swdelay._engine import SIGNS, Cells, Slots

from ..._adapter import Block, Plug
from ..._common.wiring import feeds_through, readers
from ..net import Net
from ..nodes import Kind
from ..rules import lowers
from .integrators import bounds
from .linear import STATIC, is_linear

_MARGIN = 1e-9


def ladder(
    net: Net, slot: int, edges: Sequence[float], slopes: Any, offsets: Any, **options: Any
) -> Slots:
    """slopes[k] * signal + offsets[k], between edges[k] and edges[k + 1]."""
    boxes = np.array(list(pairwise(edges)), dtype=float)
    if np.isfinite(boxes).all():  # an input that turns at an end may pass it by rounding
        margin = _MARGIN * (np.ptp(boxes) + 1e-4 * abs(boxes).max())
        boxes[0, 0], boxes[-1, 1] = edges[0] - margin, edges[-1] + margin
    real = (boxes[:, 0] < inf) & (boxes[:, 1] > -inf)
    slopes, offsets = (
        np.reshape(each, (len(boxes), -1))[real] for each in (slopes, offsets)
    )
    by = net.choice(Cells.of_boxes(*boxes[real], jumps=False, **options), (slot,))
    return net.affine(slopes[..., None], (slot,), offsets, by)


@lowers(Clip)
def clip(net: Net, block: Clip) -> None:
    ins = net.input(0, net.form(0).size)
    entries = zip(ins, bounds(block, len(ins)), strict=True)
    parts = (
        ladder(net, u, [-inf, low, high, inf], [0, 1, 0], [low, 0, high])
        for u, (low, high) in entries
    )
    net.put(0, sum(parts, ()))


@lowers(Deadband)
def dead_zone(net: Net, block: Deadband) -> None:
    low, high = block.lower, block.upper
    parts = (
        ladder(net, u, [-inf, low, high, inf], [1, 0, 1], [-low, 0, -high])
        for u in net.input(0)
    )
    net.put(0, sum(parts, ()))


@lowers(Abs)
def magnitude(net: Net, block: Abs) -> None:
    net.put(
        0, sum((ladder(net, u, [-inf, 0, inf], [-1, 1], [0, 0]) for u in net.input(0)), ())
    )


@lowers(Switch)
def switch(net: Net, block: Switch) -> None:
    """The first input if the third reaches a threshold, or is a whole number but 0."""
    selector = net.inputs()[2]
    is_truth = np.asarray(selector.form.example).dtype == bool
    if is_truth:
        cells, first = Cells.of_boxes((0.5, inf), (-inf, 0.5)), [1, 0]
    elif block.threshold is None and _is_whole(net, block.inports[2]):
        # Between whole numbers, which only Python can give, it is as for floats.
        boxes = (-1, 0), (0, inf), (-inf, -1), (0, 0)
        cells, first = Cells.of_boxes(*boxes, strict=[0, 1]), [0, 1, 1, 0]
    else:
        level = block.threshold or 0
        advice = f"{Cells.advice}, or use SIGN blocks, of which several can slide at once"
        cells = Cells.of_boxes((-inf, level), (level, inf), strict=[0], advice=advice)
        first = [0, 1]
    size = net.form(0).size
    picks = [np.eye(size, 2 * size, 0 if each else size) for each in first]
    by = net.choice(cells, selector.slots)
    net.put(0, net.affine(picks, net.input(0, size) + net.input(1, size), by=by))


def _is_whole(net: Net, plug: Plug) -> bool:
    """Whether a wire carries integers throughout. Its first value's type cannot tell."""
    port, block = net.port(plug), plug.block
    if not port.form.is_whole or net.kind(port.slots) == Kind.FLOWING:
        return False
    if isinstance(block, Step):
        return all(np.asarray(level).dtype.kind != "f" for level in (block.off, block.on))
    if isinstance(block, Piecewise):
        return np.asarray(block.y).dtype.kind != "f"
    if isinstance(block, (*STATIC, Prod, Abs, Sign, Switch)):
        passed = block.inports[:2] if isinstance(block, Switch) else block.inports
        return all(_is_whole(net, each) for each in passed)
    return True


@lowers(Sign)
def relay(net: Net, block: Sign) -> None:
    """A slide along zero is linear too, if only linear blocks read the output.

    Then it is the third choice, with the output that keeps the input at zero, and any
    number of relays can slide at once. Otherwise the flow slides by Filippov's rule.
    """
    outs, linearly = list[int](), _read_linearly(block)
    for u in net.input(0):
        if linearly and net.kinds[u] == Kind.FLOWING:
            below, above = net.constant([-1, 1])
            outs.append(net.relay(u, below, above))
        else:
            outs += net.affine(
                np.zeros((1, 0)), (), [[-1], [1], [0]], net.choice(SIGNS, (u,))
            )
    net.put(0, tuple(outs))


def _read_linearly(block: Block) -> bool:
    """Whether only linear blocks stand between this one and the next states or sinks."""
    return all(
        isinstance(reader, SinkBlock)
        or not feeds_through(reader[0])
        or (type(reader) in STATIC and is_linear(reader) and _read_linearly(reader))
        for port in range(block.nout)
        for reader in readers(block, port)
    )
