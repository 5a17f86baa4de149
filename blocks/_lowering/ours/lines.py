"""The delay line: held samples, chords, or with no clock polynomial pieces."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import TIME_ROUNDING, Op, Rows, Slots, ops, polynomials
from swdelay._model import history_pieces, signals

from ..._common.history import sampled_history
from ...delayline import DelayLine
from ..net import Net
from ..nodes import Kind, Stage
from ..rules import lowers


@lowers(DelayLine)
def delay_line(net: Net, block: DelayLine) -> Iterator[None]:
    if block.feedthrough:  # a wire
        yield
        net.ports[block, 0] = net.inputs()[0]
    elif block.clock is None:
        yield from _transport(net, block, net.form(0).size)
    else:
        yield from _sampled(net, block, net.form(0).size)


def _signal(net: Net, block: DelayLine, width: int) -> Slots:
    block._check_shape(net.inputs()[0].form.example)
    return net.input(0, width)


def _sampled(net: Net, block: DelayLine, width: int) -> Iterator[None]:
    dt, delay, linear = block.clock.T, block.delay, block.interpolation == "linear"
    times, values, slopes = sampled_history(block.history, width, delay, dt, linear)
    pieces = np.stack([values, slopes * dt][: 1 + linear], axis=1)
    room = signals.samples_in(delay, dt) + 1
    line, out = net.receives(Stage.RELEASE, times + delay, pieces, dt, room)
    net.put(0, out)
    yield
    signal, ticks = _signal(net, block, width), net.ticks(block.clock)
    if linear:
        _chords(net, line, signal, ticks, delay, dt)
    elif block.variable:
        jitter, early = net.input(1, 1, "jitter"), net.signal(0)
        floor = np.array([-delay * (1 + TIME_ROUNDING)])

        def refuse(values: Array) -> None:
            block._check_jitter(net.driver.time, values[jitter[0]])

        steps = [
            ops.clip(early, jitter, floor, np.array([np.inf])),
            ops.if_different(early, jitter, [ops.call(refuse)]),
            ops.send(line, signal, delay, jitter),
        ]
        net.act(Stage.SAMPLE, ticks, steps, signal + jitter)
    else:
        net.act(Stage.SAMPLE, ticks, [ops.send(line, signal, delay)], signal)


def _chords(
    net: Net, line: Rows, signal: Slots, ticks: Any, delay: float, dt: float
) -> None:
    """A chord ends at each tick, and at each jump between ticks."""
    before, ticked = net.signal(np.zeros(len(signal))), net.signal(0)
    memory = net.signal(np.zeros(1 + 2 * len(signal)))
    net.act(Stage.BEFORE, net.plan.always, [ops.copy(before, signal)], signal)
    net.act(Stage.SAMPLE, ticks, [ops.copy(ticked, net.constant(1))])
    chord = [
        ops.chord(line, before + signal, memory, delay, dt),
        ops.copy(ticked, ops.ZERO),
    ]
    due = ops.if_different(before + ticked, signal + ops.ZERO, chord)
    net.act(Stage.AFTER, net.plan.always, [due], signal)


def _transport(net: Net, block: DelayLine, width: int) -> Iterator[None]:
    out, send = clockless_line(net, block.delay, width, block.history, block.tolerance)
    net.put(0, out)
    yield
    send(_signal(net, block, width))


def clockless_line(
    net: Net, delay: float, width: int = 1, history: Any = 0, tolerance: float = 1e-9
) -> tuple[Slots, Callable[[Slots], None]]:
    """A line's output, and a function to call with its input once that is known.

    It carries polynomial pieces if the present block is promoted, and else held values.
    """
    block, past = net.block, history_pieces(history, width, delay, "history")
    degree = polynomials.DEGREE if block in net.promoted else past.degree
    terms = past.terms_for(degree, delay)
    line, out = net.receives(Stage.RELEASE, past.starts + delay, terms, delay, 1)

    def send(signal: Slots) -> None:
        net.demand_flow(signal, "feeds a delay line that has no clock")
        is_mode = net.kind(signal) == Kind.STEPWISE and net.modes.issuperset(signal)
        if net.kind(signal) <= Kind.HELD or is_mode:
            _send_changes(net, line, signal, terms[0].size, delay)
        else:
            net.wanted.add(block)
            send_pieces(net, line, signal, delay, tolerance)

    return out, send


def _send_changes(net: Net, line: Rows, signal: Slots, size: int, delay: float) -> None:
    sent, flat = net.signal(np.full(len(signal), np.nan)), ops.ZERO * (size - len(signal))
    send = [ops.send(line, signal + flat, delay), ops.copy(sent, signal)]
    net.act(Stage.AFTER, net.plan.always, [ops.if_different(signal, sent, send)], signal)


def send_pieces(
    net: Net, line: Rows, signal: Slots, delay: float, tolerance: float
) -> None:
    """A piece may be longer than the delay, since each arrival has it checked again."""
    rest = np.zeros(len(signal) * (polynomials.DEGREE + 2))
    memory = net.signal(np.r_[0, 0, min(delay, net.span), 0, rest])
    follow = ops.follow(line, net.readout(signal), memory, delay, tolerance, net.span)

    def when(operations: list[Op]) -> None:
        net.plan.always(operations)
        net.plan.on_alarm(memory[:1], [])  # the end of a piece is an instant

    net.act(Stage.AHEAD, when, [follow])
