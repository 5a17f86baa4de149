"""bdsim's sampled blocks. At a tick, each reads the signals from before it."""

from collections.abc import Iterator
from math import inf

import numpy as np
from bdsim.blocks import sampled

from swdelay._engine import Cells

from ..._adapter import Block
from ..net import Net
from ..nodes import Kind
from ..python import next_by_call, put_outputs, ticks_to
from ..rules import has_numeric_ports, lowers
from .integrators import bounds
from .linear import linear_map, put_linear_outputs
from .piecewise import ladder


def _fits_its_state(block: Block) -> bool:
    return has_numeric_ports(block) and getattr(block, "enable", None) is None


@lowers(sampled.ZOH, sampled.Deriv_S, sampled.LTI_SS_S)
def linear(net: Net, block: Block) -> Iterator[None]:
    x = net.state(Kind.HELD)
    if not block.feedthrough:
        put_linear_outputs(net, block, x, fed=False)
    yield
    if block.feedthrough:
        put_linear_outputs(net, block, x)
    following = linear_map(net, lambda *point: [block.next_safe(*point)], x)
    if len(following) != len(x):
        raise ValueError(
            f"{block.name}: x0 must have as many entries as the input, {len(following)}, "
            f"got {len(x)}; give x0=np.zeros({len(following)})"
        )
    ticks_to(net, x, following)


@lowers(sampled.Integrator_S, when=_fits_its_state)
def integrator(net: Net, block: sampled.Integrator_S) -> Iterator[None]:
    x = net.state(Kind.HELD)
    net.put(0, x)
    yield
    unit = np.eye(len(x))
    step = np.hstack([unit, unit * block.gain * block.T])
    following = net.affine(step, net.copy(x + net.input(0, len(x)), Kind.ON_DEMAND))
    entries = zip(following, bounds(block, len(x)), strict=True)
    parts = (
        ladder(net, z, [-inf, low, high, inf], [0, 1, 0], [low, 0, high])
        for z, (low, high) in entries
    )
    ticks_to(net, x, sum(parts, ()))


@lowers(sampled.Hysteresis_S)
def hysteresis(net: Net, block: sampled.Hysteresis_S) -> Iterator[None]:
    x = net.state(Kind.HELD)
    net.put(0, x)
    yield
    levels = block.switch_off, block.switch_on, block.output_off, block.output_on
    columns = (np.broadcast_to(np.ravel(level), len(x)) for level in levels)
    following: tuple[int, ...] = ()
    for own, u, low, high, off, on in zip(
        x, net.copy(net.input(0, len(x)), Kind.ON_DEMAND), *columns, strict=True
    ):
        by = net.choice(Cells.of_boxes((low, high), (-inf, low), (high, inf)), (u,))
        following += net.affine([[[1]], [[0]], [[0]]], (own,), [[0], [off], [on]], by)
    ticks_to(net, x, following)


@lowers(sampled.Anoise_S, sampled.Mnoise_S)
def noise(net: Net, block: Block) -> Iterator[None]:
    """The samples come from the block itself, so a seed gives what it gives in bdsim."""
    x = net.state(Kind.HELD)
    yield
    if isinstance(block, sampled.Anoise_S):
        put_linear_outputs(net, block, x)
    else:
        put_outputs(net, block, x)
    next_by_call(net, block, x)
