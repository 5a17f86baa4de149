"""QUANTIZER, RELAY and FRICTION, whose outputs jump from level to level."""

from dataclasses import replace
from math import inf

import numpy as np

from swdelay._engine import Cells, Slots

from ...friction import Friction
from ...quantizer import Quantizer
from ...relay import Relay
from ..net import Net
from ..rules import lowers
from .guarding import refuse_cells

# A scale that has fallen to zero may be below it by rounding.
_SCALES = Cells.of_boxes((-inf, -1e-9), (-1e-9, inf), jumps=False)


@lowers(Quantizer)
def quantizer(net: Net, block: Quantizer) -> None:
    ins, outs = net.input(0), list[int]()
    for u, step in zip(ins, block._steps(len(ins)), strict=True):
        (halfway_up,) = net.affine([[1 / step]], (u,), 0.5)
        outs += net.affine([[step]], (net.floor(halfway_up),))
    net.put(0, tuple(outs))


@lowers(Relay)
def relay(net: Net, block: Relay) -> None:
    """Its cells are "on" and "off". Where both may be entered, the last is."""
    ins, outs = net.input(0), list[int]()
    for u, low, high, off, on in zip(ins, *block._levels(len(ins)), strict=True):
        lasting = Cells.of_boxes((low, inf), (-inf, high))
        entered = Cells.of_boxes((high, inf), (-inf, high))
        cells = replace(
            lasting, plain=entered.plain, remembers=True, advice="set high above low"
        )
        outs += net.affine(np.zeros((1, 0)), (), [[on], [off]], net.choice(cells, (u,)))
    net.put(0, tuple(outs))


@lowers(Friction)
def friction(net: Net, block: Friction) -> None:
    velocities, forces = net.input(0), []
    scales = (
        _scales(net, len(velocities))
        if block.variable
        else net.constant(1) * len(velocities)
    )
    for v, scale, kinetic, static in zip(
        velocities, scales, *block._levels(len(velocities)), strict=True
    ):
        below, above, low, high = net.affine(
            [[-kinetic], [kinetic], [-static], [static]], (scale,)
        )
        forces.append(net.relay(v, below, above, (low, high)))
    net.put(0, tuple(forces))


def _scales(net: Net, size: int) -> Slots:
    scales = net.input(1, size)
    trouble = f"the scale of {net.block.name} is negative; put a CLIP(min=0) before it"
    for scale in dict.fromkeys(scales):
        refuse_cells(net, net.choice(_SCALES, (scale,)), 1, {0: trouble})
    return scales
