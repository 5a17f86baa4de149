"""The predictor, the observer and the controller, which state their own operations."""

from collections.abc import Iterator
from typing import cast

from swdelay._engine import Slots, ops

from ..._adapter import Clock
from ...controller import Controller
from ...observer import Observer
from ...predictor import Predictor
from ..net import Net
from ..nodes import Stage
from ..rules import lowers


@lowers(Predictor, Observer, Controller)
def ticking(net: Net, block: Predictor | Observer | Controller) -> Iterator[None]:
    tick = block._state(net.plan)
    shown = [net.signal(first) for first in block._shown]
    for k, slots in enumerate(shown):
        net.put(k, slots)
    yield
    outputs = sum(shown, ())
    for stage, (reads, operations) in (
        (Stage.DECIDE, tick.decide),
        (Stage.SAMPLE, tick.advance),
    ):
        ins: Slots = ()
        for name, (plug, slots) in reads.items():
            ins += net.sized(plug, len(slots), name, fill=name == "reference")
            if name == "mode":
                net.modes.update(net.port(plug).slots)
        steps = [
            ops.copy(sum((slots for _, slots in reads.values()), ()), ins),
            *operations,
        ]
        writes = outputs if stage == Stage.DECIDE else ()
        steps += [ops.copy(writes, sum(tick.outputs, ()))] if writes else []
        net.act(stage, net.ticks(cast(Clock, block._ticks)), steps, ins, writes)
