"""INTEGRATOR, with its limits and its enable input."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from bdsim.blocks.continuous import Integrator

from ..net import Net
from ..nodes import Cells, Kind
from ..rules import lowers

POSITIVE = Cells.of_boxes((0, inf), (-inf, 0), strict=[0])  # choice 0 is "yes"


@lowers(Integrator)
def integrator(net: Net, block: Any) -> Iterator[None]:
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
            held = net.choice(Cells.of_boxes(*boxes), pair)
            (rates[i],) = net.affine(np.reshape(slopes, (-1, 1, 1)), pair[1:], by=held)
    if block.enable:  # while it is off, the state is zero
        off = net.choice(POSITIVE, net.input(1)[:1])
        rates = list(net.affine([unit, 0 * unit], tuple(rates), by=off))
        net.resets.update(zip(x, net.affine([unit, 0 * unit], x, by=off), strict=True))
        net.unaveraged.update(net.resets.values())
    net.flows(x, tuple(rates))


def bounds(block: Any, size: int) -> Any:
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
