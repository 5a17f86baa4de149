"""INTEGRATOR, with its limits and its enable input."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from bdsim.blocks.continuous import Integrator
from bdsim.blocks.functions import Clip
from bdsim.blocks.sampled import Integrator_S

from swdelay._engine import Cells, Slots

from ..net import Net
from ..nodes import Kind
from ..rules import lowers

POSITIVE = Cells.of_boxes((0, inf), (-inf, 0), strict=[0])  # choice 0 is "yes"
_SOME = Cells.of_boxes((-inf, 1e-12), (1e-12, inf))  # more than rounding


@lowers(Integrator)
def integrator(net: Net, block: Integrator) -> Iterator[None]:
    x = net.state(Kind.FLOWING)
    net.put(0, x)
    yield
    unit = np.eye(len(x))
    rates = list(net.affine(unit * block.gain, net.input(0, len(x))))
    for i, (low, high) in enumerate(bounds(block, len(x))):
        if not low <= (start := block.getstate0()[i]) <= high:
            raise ValueError(
                f"{block.name}: x0[{i}] = {start:g} is not within [{low:g}, {high:g}]"
            )
        if np.isfinite([low, high]).any():
            pair = x[i], rates[i]
            net.demand_flow(pair, "drives the flow between ticks")
            boxes, slopes = _limited(low, high)
            held = net.choice(Cells.of_boxes(*boxes, jumps=False), pair)
            (rates[i],) = net.affine(np.reshape(slopes, (-1, 1, 1)), pair[1:], by=held)
    if block.enable:  # while it is off, the state is zero
        kept = x
        for off in _offs(net, net.input(1)[:1]):
            rates = list(net.affine([unit, 0 * unit], tuple(rates), by=off))
            kept = net.affine([unit, 0 * unit], kept, by=off)
        net.resets.update(zip(x, kept, strict=True))
        net.unaveraged.update(kept)
    net.flows(x, tuple(rates))


def _offs(net: Net, enable: Slots) -> list[Slots]:
    """Whether the input is off, and whether it chatters, which resets without end."""
    off = net.choice(POSITIVE, enable)
    if net.kind(off) != Kind.STEPWISE:
        return [off]
    share = net.signal(0, Kind.STEPWISE)  # of the time that it is off, as last settled
    net.flows(share, net.constant(0))
    (net.resets[share[0]],) = net.affine(np.zeros((1, 0)), (), [[0], [1]], off)
    return [off, net.choice(_SOME, share)]


def bounds(block: Integrator | Integrator_S | Clip, size: int) -> Any:
    """(low, high) for each entry, from a block's `min` and `max`."""
    low = -inf if block.min is None else block.min
    high = inf if block.max is None else block.max
    return np.column_stack([np.broadcast_to(np.ravel(side), size) for side in (low, high)])


def _limited(low: float, high: float) -> tuple[list[Any], list[float]]:
    """Boxes of (state, rate), and the share of the rate that acts in each."""
    rising, falling = (0, inf), (-inf, 0)
    cells = [
        (low, [(-inf, low), rising], 1.0),  # a reset can leave the state beyond a limit
        (high, [(high, inf), falling], 1.0),
        (0, [(low, high), (-inf, inf)], 1.0),
        (low, [(-inf, low), falling], 0.0),
        (high, [(high, inf), rising], 0.0),
    ]
    real = [cell for cell in cells if np.isfinite(cell[0])]
    return [box for _, box, _ in real], [share for *_, share in real]
