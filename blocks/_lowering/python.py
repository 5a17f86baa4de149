"""Any other block, as calls into Python."""

import dis
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.sinks import Event, Stop
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import Array
from swdelay._engine import Slots, ops

from .._common.parameters import Parametrised
from .._common.wiring import may_be_infinite
from .net import Net, NotLowerable
from .nodes import Kind, Stage
from .ports import Port, joined, parted


def in_python(block: Any) -> Callable[[Net, Any], Iterator[None] | None]:
    """The rule of a block that has none of its own."""
    if isinstance(block, Stop | Event):
        raise NotLowerable(block, "changes what a STOP or an EVENT does")
    if isinstance(block, SinkBlock):
        return lambda net, block: None  # the log feeds it
    if block.blockclass == "continuous":
        raise NotLowerable(block, "has continuous states whose equations only Python knows")
    if isinstance(block, Parametrised):
        raise NotLowerable(block, "changes what one of swdelay's blocks does")
    return _sampled if block.blockclass == "sampled" else outputs_by_call


def start_in_python(blocks: list[Any], simstate: Any) -> list[float]:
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


def _sampled(net: Net, block: Any) -> Iterator[None]:
    state = net.state(Kind.HELD)
    if not block.feedthrough:
        outputs_by_call(net, block, state, inputs=[])
    yield
    if block.feedthrough:
        outputs_by_call(net, block, state)
    next_by_call(net, block, state)


def outputs_by_call(
    net: Net,
    block: Any,
    state: Slots = (),
    *,
    inputs: list[Port] | None = None,
    linear: Sequence[int] = (),
) -> None:
    """Put out what the block's own `output` gives. It is affine in the entries `linear`."""
    ports = net.inputs() if inputs is None else inputs
    forms, count = [net.form(k) for k in range(block.nout)], len(joined(ports))
    stale = block.inport_values  # which an output with no feedthrough does not read

    def output(t: float, given: Array) -> Array:
        values = [
            p.form.value(part) for p, part in zip(ports, parted(ports, given), strict=True)
        ]
        x = given[count:] if state else None
        results = block.output_safe(t, values or stale, x)
        try:
            flat = np.concatenate(
                [[], *(f.flat(v) for f, v in zip(forms, results, strict=True))]
            )
            if not np.isfinite(flat).all() and not may_be_infinite(block):
                raise ValueError("an output contains NaN or Inf")
        except (TypeError, ValueError) as error:
            raise BlockRuntimeError(
                operation="output", block=block, cause=error, t=t, inputs=values, state=x
            ) from error
        return flat

    size = sum(form.size for form in forms)
    slots = net.call(
        output, joined(ports) + state, size, pure=_is_pure(block), linear=linear
    )
    for k, form in enumerate(forms):
        net.put(k, slots[: form.size], form)
        slots = slots[form.size :]


def next_by_call(net: Net, block: Any, state: Slots) -> None:
    """Take the next state from the block's own `next`."""
    ports = net.inputs()

    def next_state(t: float, given: Array) -> Array:
        values = [
            p.form.value(part) for p, part in zip(ports, parted(ports, given), strict=True)
        ]
        return np.ravel(block.next_safe(t, values, given[len(given) - len(state) :]))

    ticks_to(
        net, state, net.call(next_state, joined(ports) + state, len(state), pure=False)
    )


def ticks_to(net: Net, state: Slots, following: Slots) -> None:
    """At each of bdsim's ticks, the state becomes what `following` was just before it."""
    when, new = stock_ticks(net, net.block._clock), net.signal(np.zeros(len(state)))
    net.act(Stage.TICK, when, [ops.copy(new, following)], reads=following)
    net.act(Stage.RELEASE, when, [ops.copy(state, new)], writes=state)


def stock_ticks(net: Net, clock: Any) -> Callable[[list[Any]], Any]:
    """bdsim's first tick is a period after the offset. If that is past, none comes."""
    if clock.time(1) <= 0:
        return lambda operations: None
    net.periods.append(clock.T)
    return lambda operations: net.plan.every(clock.T, operations, clock.offset, 1)


def _is_pure(block: Any) -> bool:
    """Whether the output depends on no time, no memory and no chance."""
    code = getattr(block.output, "__code__", None)
    if code is None or code.co_argcount < 2 or getattr(block, "persistent", False):
        return False
    time = code.co_varnames[1]
    for step in dis.get_instructions(code):
        names = step.argval if isinstance(step.argval, tuple) else [step.argval]
        if (step.opcode in dis.haslocal and time in names) or time in code.co_cellvars:
            return False
    x = block.getstate0() if block.hasstate else None
    once, again = (block.output_safe(0.0, block.inport_values, x) for _ in range(2))
    try:
        return all(np.array_equal(a, b) for a, b in zip(once, again, strict=True))
    except (TypeError, ValueError):
        return False
