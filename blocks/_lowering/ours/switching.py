"""The plant, the selector and the scheduler."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from swdelay._base import Array
from swdelay._engine import NONE, Cells, Region, Slots, ops
from swdelay._model import FunctionLaw, Law, SystemParts, law_parts, system_parts

from ...gainscheduler import GainScheduler
from ...modeselector import ModeSelector
from ...switchedplant import SwitchedPlant
from ..net import Net, NotLowerable
from ..nodes import Kind, Stage, cells_of_law
from ..rules import lowers


@lowers(SwitchedPlant)
def plant(net: Net, block: SwitchedPlant) -> Iterator[None]:
    system, x, mode = block.system, net.state(Kind.FLOWING), net.constant(0)
    parts = system_parts(system)
    net.put(0, x)
    if not block.external_mode:
        if system.nmodes > 1:
            mode = net.choice(cells_of_law(parts.law, len(x)), x)
        net.put(1, mode)
        _put_outputs(net, parts, x, mode)
    yield
    point = x + net.input(0, system.ninputs, "u")
    if parts.disturbances:
        point += net.input(block.nin - 1, len(parts.disturbances), "disturbance")
    if block.external_mode:
        mode = net.input(1, 1, "mode")
    elif parts.feeds_through:
        _put_outputs(net, parts, point, mode)
    field = np.concatenate([parts.A, parts.linear.B], axis=2)
    net.flows(x, net.affine(field, point, parts.offsets, mode))


def _put_outputs(net: Net, parts: SystemParts, point: Slots, mode: Slots) -> None:
    """In a slide, y goes with the mode that is put out, as in `closed_loop_response`."""
    maps = np.concatenate([parts.C, parts.linear.D], axis=2)[..., : len(point)]
    y = net.affine(maps, point, parts.output_offsets, mode)
    maps = np.concatenate([maps, parts.output_offsets[..., None]], axis=2)
    net.unaveraged.update(compress(y, (maps != maps[0]).any(axis=(0, 2))))
    net.put(2, y)


@lowers(GainScheduler)
def scheduler(net: Net, block: GainScheduler) -> None:
    net.put(0, net.affine(block._feedback, net.input(0), by=net.input(1)[:1]))


@lowers(ModeSelector)
def selector(net: Net, block: ModeSelector) -> None:
    law, x = block.law, net.input(0, law_parts(block.law).nstates, "x")
    cells = cells_of_law(law, len(x))
    if block.clock is None or isinstance(law, FunctionLaw):
        if net.kind(x) == Kind.ON_DEMAND and not law.hysteresis and not cells.ask:
            net.put(0, net.choice(cells, x, previous=net.constant(NONE)))
        else:
            net.put(0, net.choice(cells, x))
        return
    memory = net.signal(NONE)
    if net.kind(x) in (Kind.STEPWISE, Kind.FLOWING):
        mode = _from_memory(net, law, x, memory)
        net.modes.update(mode)
    else:
        mode = net.choice(cells, x, previous=memory)
    net.put(0, mode)
    net.act(Stage.SAMPLE, net.ticks(block.clock), [ops.copy(memory, mode)], mode, memory)


def _from_memory(net: Net, law: Law, x: Slots, memory: Slots) -> Slots:
    """Within the flow: the remembered mode inside its own region, and else the law's."""
    parts = law_parts(law)
    if (count := sum(len(region.d) for region in parts.widened)) > 32:
        raise NotLowerable(net.block, f"has a clock and {count} guards", "give it no clock")
    fresh = net.choice(Cells(parts.plain, parts.plain, advice=parts.advice), x)
    inside: Slots = ()
    owners = []
    for mode, region in enumerate(parts.widened):
        for S, c, d in zip(*region, strict=True):
            sides = [Region(s * S[None], s * c[None], np.array([s * d])) for s in (-1, 1)]
            inside += net.choice(Cells(sides, sides, strict=[0], advice=parts.advice), x)
            owners.append(mode)

    def mode_of(t: float, given: Array) -> Array:
        lasts = given[0] != NONE and given[2:][np.equal(owners, given[0])].all()
        return given[:1] if lasts else given[1:2]

    net.wanted.add(net.block)
    return net.call(mode_of, memory + fresh + inside, 1, pure=True)
