"""STOP acts when its signal is positive, and EVENT when it becomes so or ceases to be."""

import dis
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bdsim.blocks.sinks import Event, Stop

from swdelay._base import Array
from swdelay._engine import Slots, Stopped, ops

from ..._common.parameters import parameters_of
from ..._common.wiring import is_numeric
from ..net import Net, NotLowerable
from ..nodes import Kind, Stage
from ..rules import lowers
from .integrators import POSITIVE

_PILE_UP = 1e-9  # of the time so far; a little nearer, rounding would hide the next call


class ParameterChanged(NotLowerable):
    """An EVENT has set a parameter, which the lowered loop would not notice."""

    def __init__(self, block: Any) -> None:
        super().__init__(
            block, "sets a block's parameter during the run", "let a SWITCH make the change"
        )


@lowers(Stop, when=lambda block: True)
def stop(net: Net, block: Any) -> None:
    def act(signals: Array) -> None:
        net.simstate.stop = block
        net.driver.stop()

    _on_change(
        net, _is_not_positive(net, block._stop_metric if block.func else None), 1, act
    )


@lowers(Event, when=lambda block: True)
def event(net: Net, block: Any) -> None:
    if _sets_parameters(block.func, net.diagram):
        raise ParameterChanged(block)
    flag, (port,), (plug,) = _is_not_positive(net, None), net.inputs(), block.inports
    recent = deque([-np.inf] * 3, maxlen=3)

    def act(signals: Array) -> None:
        simstate, before = net.simstate, parameters_of(net.diagram.blocklist)
        if bool(signals[flag[0]]) == (block._direction > 0):
            return
        recent.append(now := net.driver.time)
        if now - recent[0] <= _PILE_UP * now:
            raise Stopped(
                f"At t = {now:.9g} the calls of {block.name} pile up without end, as the "
                "bounces of a ball do; end the run sooner, or let the model come to rest"
            )
        states = {owner: signals.take(slots) for owner, slots in net.states.items()}
        simstate.t = now
        plug.block.outport_slot(plug.port).value = port.read(signals)
        block.event_handler(
            simstate.t, net.diagram.continuous_state_vector(states), states, simstate
        )
        simstate.stats.events_detected_total += 1
        simstate.stats.events_detected_by_source[block.name] += 1
        for owner, slots in net.states.items():
            signals[list(slots)] = np.ravel(states[owner])
        if simstate.stop is not None:
            net.driver.stop()
        if changed := [
            key
            for key, value in parameters_of(net.diagram.blocklist).items()
            if value is not before[key]
        ]:
            for owner, name in changed:  # so that the run can start again
                vars(owner)[name] = before[owner, name]
            raise ParameterChanged(block)

    states = sum(net.states.values(), ())
    _on_change(net, flag, None, act, port.slots, states)


def _is_not_positive(net: Net, metric: Callable[[Any], float] | None) -> Slots:
    (port,) = net.inputs()
    signal = port.slots
    if metric is not None:
        signal = net.call(
            lambda t, given: np.array([metric(port.form.value(given))]),
            signal,
            1,
            pure=True,
        )
    elif len(signal) != 1 or not is_numeric(port.form.example):
        raise ValueError(
            f"the input of {net.block.name} must be one number, got {port.form.example!r}"
        )
    return net.choice(POSITIVE, signal)


def _on_change(
    net: Net,
    flag: Slots,
    initial: int | None,
    act: Callable[[Array], None],
    reads: Slots = (),
    writes: Slots = (),
) -> None:
    """Call Python whenever a flag changes, from `initial` or else from its first value."""
    memory = net.signal(initial or 0)
    if initial is None:
        net.act(Stage.ALARM, net.at_start, [ops.copy(memory, flag)], flag)
    fired = net.signal(0)
    compare = ops.if_different(flag, memory, [ops.copy(memory + fired, flag + ops.TIME)])
    never = net.constant(np.inf)
    net.plan.initial[fired[0]] = np.inf
    net.act(Stage.ALARM, net.plan.always, [compare], flag)
    steps = [ops.copy(fired, never), ops.call(act)]
    if writes:  # it may change any flag, so the instant is gone through once more
        again = net.signal(np.inf)
        net.act(Stage.BEFORE, partial(net.plan.on_alarm, again), [ops.copy(again, never)])
        steps.append(ops.copy(again, ops.TIME))
    net.act(
        Stage.ALARM,
        lambda operations: net.plan.on_alarm(fired, operations),
        steps,
        reads,
        writes,
    )
    if net.kind(flag) == Kind.ON_DEMAND:
        net.probes.append((flag, memory))


def _sets_parameters(function: Any, diagram: Any) -> bool:
    """Whether a function's own code plainly does, which is better known before the run."""
    names = {name for block in diagram.blocklist for name in block._parameters}
    return hasattr(function, "__code__") and any(
        step.argval == "set_param" or (step.opname == "STORE_ATTR" and step.argval in names)
        for step in dis.get_instructions(function)
    )
