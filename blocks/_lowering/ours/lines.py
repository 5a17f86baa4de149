"""The delay line: held samples, chords, or with no clock polynomial pieces."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import TIME_ROUNDING, Rows, Slots, ops, polynomials
from swdelay._model import history_pieces, signals

from ..._common.history import sampled_history
from ...delayline import DelayLine
from ..net import Net
from ..nodes import Kind, Stage
from ..rules import lowers


@lowers(DelayLine)
def line(net: Net, block: Any) -> Iterator[None]:
    if block.feedthrough:  # a wire
        yield
        net.ports[block, 0] = net.inputs()[0]
    elif block.clock is None:
        yield from _transport(net, block, net.form(0).size)
    else:
        yield from _sampled(net, block, net.form(0).size)


def _signal(net: Net, block: Any, width: int) -> Slots:
    block._check_shape(net.inputs()[0].form.example)
    return net.input(0, width)


def _sampled(net: Net, block: Any, width: int) -> Iterator[None]:
    dt, delay, linear = block.clock.T, block.delay, block.interpolation == "linear"
    times, values, slopes = sampled_history(block.history, width, delay, dt, linear)
    pieces = np.stack([values, slopes * dt][: 1 + linear], axis=1)
    room = signals.samples_in(delay, dt) + 1
    tape, out = net.receives(Stage.RELEASE, times + delay, pieces, dt, room)
    net.put(0, out)
    yield
    signal, ticks = _signal(net, block, width), net.ticks(block.clock)
    if linear:
        _chords(net, tape, signal, ticks, delay, dt)
    elif block.variable:
        jitter, early = net.input(1, 1, "jitter"), net.signal(0)
        floor = np.array([-delay * (1 + TIME_ROUNDING)])

        def refuse(values: Array) -> None:
            block._check_jitter(net.driver.time, values[jitter[0]])

        steps = [
            ops.clip(early, jitter, floor, np.array([np.inf])),
            ops.if_different(early, jitter, [ops.call(refuse)]),
            ops.send(tape, signal, delay, jitter),
        ]
        net.act(Stage.SAMPLE, ticks, steps, signal + jitter)
    else:
        net.act(Stage.SAMPLE, ticks, [ops.send(tape, signal, delay)], signal)


def _chords(
    net: Net, tape: Rows, signal: Slots, ticks: Any, delay: float, dt: float
) -> None:
    """A chord ends at each tick, and at each jump between ticks."""
    before, ticked = net.signal(np.zeros(len(signal))), net.signal(0)
    memory = net.signal(np.zeros(1 + 2 * len(signal)))
    net.act(Stage.BEFORE, net.plan.always, [ops.copy(before, signal)], signal)
    net.act(Stage.SAMPLE, ticks, [ops.copy(ticked, net.constant(1))])
    chord = [
        ops.chord(tape, before + signal, memory, delay, dt),
        ops.copy(ticked, ops.ZERO),
    ]
    due = ops.if_different(before + ticked, signal + ops.ZERO, chord)
    net.act(Stage.AFTER, net.plan.always, [due], signal)


def _transport(net: Net, block: Any, width: int) -> Iterator[None]:
    delay, smooth = block.delay, block in net.promoted
    history = history_pieces(block.history, width, delay, "history")
    terms = history.terms_for(polynomials.DEGREE if smooth else history.degree, delay)
    tape, out = net.receives(Stage.RELEASE, history.starts + delay, terms, delay, 1)
    net.put(0, out)
    yield
    signal = _signal(net, block, width)
    net.demand_flow(signal, "feeds a delay line that has no clock")
    is_mode = net.kind(signal) == Kind.STEPWISE and net.modes.issuperset(signal)
    if net.kind(signal) <= Kind.HELD or is_mode:
        sent, flat = net.signal(np.full(width, np.nan)), ops.ZERO * (terms[0].size - width)
        send = [ops.send(tape, signal + flat, delay), ops.copy(sent, signal)]
        net.act(
            Stage.AFTER, net.plan.always, [ops.if_different(signal, sent, send)], signal
        )
        return
    net.wanted.add(block)
    longest = min(delay, net.span)
    memory = net.signal(np.r_[0, 0, longest, 0, np.zeros(width * (polynomials.DEGREE + 2))])
    follow = ops.follow(tape, net.readout(signal), memory, delay, block.tolerance, longest)

    def when(operations: list[Any]) -> None:
        net.plan.always(operations)
        net.plan.on_alarm(memory[:1], [])  # the end of a piece is an instant

    net.act(Stage.AHEAD, when, [follow])
