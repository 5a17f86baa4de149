"""The rules of blocks that have none of their own, from their methods in Python."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.sinks import Event, Stop

from swdelay._engine import Slots, ops

from .._adapter import Block, Clock, RunState, clock_of
from .._common.parameters import Parametrised
from .border import is_stock
from .methods import Method
from .net import Net
from .nodes import Kind, Stage
from .ports import Form
from .signals import NotLowerable


def in_python(block: Block) -> Callable[[Net, Any], Iterator[None] | None]:
    """The rule of a block that has none of its own."""
    if isinstance(block, Stop | Event):
        raise NotLowerable(block, "changes what a STOP or an EVENT does")
    if isinstance(block, SinkBlock):
        return _sink
    if isinstance(block, Parametrised):
        raise NotLowerable(block, "changes what one of swdelay's blocks does")
    return _with_state if block.blockclass in ("continuous", "sampled") else put_outputs


def start_in_python(blocks: list[Block], simstate: RunState) -> list[float]:
    """Start the blocks that will be called. Returns the times of their events."""
    times = []
    for block in blocks:
        block.start_safe(simstate)
        events = simstate.eventq.pop_until(np.inf)
        tags = [
            getattr(detector, "tag", None) for detector, _ in simstate.crossing_detectors
        ]
        if any(callable(source) and source is not block for _, source in events) or any(
            not isinstance(tag, tuple) or tag[0] != "threshold" for tag in tags
        ):
            raise NotLowerable(block, "asks bdsim's solver to call it back")
        times += [time for time, _ in events if 0 < time < simstate.T]
    return sorted(set(times))


def _sink(net: Net, block: Block) -> None:
    """The log feeds it."""
    if not is_stock(block, "step") and not block.isgraphics:
        net.border.expect(block, "step")


def _with_state(net: Net, block: Block) -> Iterator[None]:
    sampled = block.blockclass == "sampled"
    state = net.state(Kind.HELD if sampled else Kind.FLOWING)
    if not block.feedthrough:
        put_outputs(net, block, state, fed=False)
    yield
    if block.feedthrough:
        put_outputs(net, block, state)
    if sampled:
        next_by_call(net, block, state)
    else:
        net.flows(state, _of_state(net, "deriv", state).signals(flowing=True))


def _of_state(net: Net, name: str, state: Slots) -> Method:
    method, form = getattr(net.block, name), Form(np.zeros(len(state)))
    return Method(net, name, lambda t, u, x: [method(t, u, x)], net.inputs(), state, [form])


def put_outputs(
    net: Net,
    block: Block,
    state: Slots = (),
    *,
    fed: bool = True,
    output: Callable[[float, list[Any], Any], list[Any]] | None = None,
) -> None:
    """Put out what the block's own `output` gives, or another in its place."""
    ports, forms = net.inputs() if fed else [], [net.form(k) for k in range(block.nout)]
    slots = Method(net, "output", output or block.output, ports, state, forms).signals()
    for k, form in enumerate(forms):
        net.put(k, slots[: form.size], form)
        slots = slots[form.size :]


def next_by_call(net: Net, block: Block, state: Slots) -> None:
    """Take the next state from the block's own `next`."""
    ticks_to(net, state, _of_state(net, "next", state).called())


def ticks_to(net: Net, state: Slots, following: Slots) -> None:
    """At each of bdsim's ticks, the state becomes what `following` was just before it."""
    when, new = stock_ticks(net, clock_of(net.block)), net.signal(np.zeros(len(state)))
    net.act(Stage.TICK, when, [ops.copy(new, following)], reads=following)
    net.act(Stage.RELEASE, when, [ops.copy(state, new)], writes=state)


def stock_ticks(net: Net, clock: Clock) -> Callable[[list[Any]], Any]:
    """bdsim's first tick is a period after the offset. If that is past, none comes."""
    if clock.time(1) <= 0:
        return lambda operations: None
    net.periods.append(clock.T)
    return lambda operations: net.plan.every(clock.T, operations, clock.offset, 1)
