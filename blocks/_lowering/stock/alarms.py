"""STOP acts when its signal is positive, and EVENT when it becomes so or ceases to be."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bdsim.blocks.sinks import Event, Stop

from swdelay._base import Array
from swdelay._engine import Call, Slots, Stopped, ops

from ..._adapter import Block, event_direction
from ..._common.wiring import is_numeric
from ..methods import Method
from ..net import Net
from ..nodes import Kind, Stage
from ..ports import Form
from ..rules import lowers
from .integrators import POSITIVE

_PILE_UP = 1e-9  # of the time so far; a little nearer, rounding would hide the next call


@lowers(Stop, when=lambda block: True, follows_changes=True)
def stop(net: Net, block: Stop) -> None:
    def act(signals: Array) -> None:
        net.simstate.stop = block
        net.driver.stop()

    def metric(t: float, inputs: list[Any], x: None) -> list[Any]:
        return [block.func(inputs[0])]

    if block.func:
        signal = Method(net, "step", metric, net.inputs(), (), [Form(0.0)]).signals()
    else:
        signal = _one_number(net, block)
    _on_change(net, _is_not_positive(net, signal), 1, act)


@lowers(Event, when=lambda block: True)
def event(net: Net, block: Event) -> None:
    net.border.expect(block, "event_handler")
    flag = _is_not_positive(net, _one_number(net, block))
    (port,), (plug,) = net.inputs(), block.inports
    recent = deque([-np.inf] * 3, maxlen=3)

    def act(signals: Array) -> None:
        simstate = net.simstate
        if bool(signals[flag[0]]) == (event_direction(block) > 0):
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
        net.border.take_up_changes(block)

    states = sum(net.states.values(), ())
    _on_change(net, flag, None, act, port.slots, states + net.border.epoch)


def _one_number(net: Net, block: Block) -> Slots:
    (port,) = net.inputs()
    if len(port.slots) != 1 or not is_numeric(port.form.example):
        raise ValueError(
            f"the input of {block.name} must be one number, got {port.form.example!r}"
        )
    return port.slots


def _is_not_positive(net: Net, signal: Slots) -> Slots:
    """Python before it joins the flow if it can do so exactly. Otherwise it is probed."""
    nodes = net.nodes_behind(signal, [Kind.ON_DEMAND])
    if net.border.exact.issuperset(net.owners[n] for n in nodes if isinstance(n, Call)):
        net.demand_flow(signal, "feeds a STOP or an EVENT")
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
