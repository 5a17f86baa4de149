"""The plant, the selector and the scheduler."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from swdelay._base import Array
from swdelay._engine import NONE, Cells, Region, Slots, ops
from swdelay._model import (
    FunctionLaw,
    Law,
    ModeFunction,
    NonlinearModes,
    SystemParts,
    law_parts,
    system_parts,
)

from ...gainscheduler import GainScheduler
from ...modeselector import ModeSelector
from ...switchedplant import SwitchedPlant
from ..net import Net
from ..nodes import Kind, Stage, cells_of_law
from ..rules import lowers
from ..signals import NotLowerable


@lowers(SwitchedPlant, follows_changes=True)
def plant(net: Net, block: SwitchedPlant) -> Iterator[None]:
    system, x, mode = block.system, net.state(Kind.FLOWING), net.constant(0)
    parts = system_parts(system)
    net.put(0, x)
    if not block.external_mode:
        if system.nmodes > 1:
            mode = net.choice(cells_of_law(parts.law, len(x)), x)
        net.put(1, mode)
        if parts.feeds_through:  # a stand-in, until the inputs are known
            net.put(2, net.constant(np.zeros(system.noutputs)))
        else:
            _put_outputs(
                net, parts, x + net.constant(np.zeros(len(parts.all_inputs))), mode
            )
    yield
    point = x + net.input(0, system.ninputs, "u")
    if parts.disturbances:
        point += net.input(block.nin - 1, len(parts.disturbances), "disturbance")
    if block.external_mode:
        mode = net.input(1, 1, "mode")
    elif parts.feeds_through:
        _put_outputs(net, parts, point, mode)
    if isinstance(parts.modes, NonlinearModes):
        rates = _picked(net, parts.modes.traces.rates, point, parts.offsets, mode)
    else:
        field = np.concatenate([parts.A, parts.linear.B], axis=2)
        rates = net.affine(field, point, parts.offsets, mode)
    net.flows(x, rates)


def _put_outputs(net: Net, parts: SystemParts, point: Slots, mode: Slots) -> None:
    """In a slide, y goes with the mode that is put out, as in `closed_loop_response`."""
    maps = parts.output_maps
    if isinstance(parts.modes, NonlinearModes):
        net.border.rely_on(net.block, "_users_objects")
    if isinstance(parts.modes, NonlinearModes) and (
        maps is None or net.block in net.border.live
    ):
        y = _picked(net, parts.modes.traces.outputs, point, parts.output_offsets, mode)
        net.unaveraged.update(y if parts.outputs_switch else ())
    else:
        assert maps is not None
        y = net.affine(maps[..., :-1], point, maps[..., -1], mode)
        net.unaveraged.update(compress(y, (maps != maps[0]).any(axis=(0, 2))))
    net.put(2, y)


def _picked(
    net: Net, functions: list[ModeFunction], point: Slots, offsets: Array, mode: Slots
) -> Slots:
    """The result of the present mode's function, plus its offset."""
    epoch, results = net.border.rely_on(net.block, "_users_objects"), list[int]()
    timed = epoch or any(each.python.reads(0) for each in functions)
    time = net.polynomial(np.array([[0.0], [1.0]]), 1.0)[:1] if timed else net.constant(0)
    count, size = offsets.shape
    for each in functions:
        if epoch:  # no trace stays true
            net.border.obstacles[net.block] = "reads something that changes during the run"
            results += net.sample(each.sample, time + point + epoch, size)
        else:
            if each.python.obstacle:
                net.border.obstacles[net.block] = each.python.obstacle
            results += each.emit(net, time + point)
    picks = np.eye(count * size).reshape(count, size, count * size)
    return net.affine(picks, tuple(results), offsets, mode)


@lowers(GainScheduler)
def scheduler(net: Net, block: GainScheduler) -> None:
    assert block._feedback is not None  # the diagram has been evaluated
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
