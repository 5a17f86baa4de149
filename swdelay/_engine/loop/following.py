"""A delay line with no clock: the flow's signal, sent as polynomial pieces."""

from math import inf
from typing import Any

import numpy as np

from ..._base import Array
from ..arrays.flow import EPS, is_taped
from ..numba_internals.compiled import inlined, on_demand
from ..polynomials import DEGREE, LEBESGUE, NODES, OVERRUN, TO_CHEBYSHEV, TO_POWERS
from .instants import slack
from .layout import TIME, Loop
from .lines import send
from .looking_ahead import BETWEEN, look_ahead

_SHORTEST_PIECE = 1e-9  # of the delay
# The operation's memory. After these come each entry's peak, and the last piece.
_END, _START, _GUESS, _BREAKS, _PEAKS = range(5)


@on_demand("delay lines")
def follow(loop: Loop, op: Any) -> None:
    """Send pieces that are each as long as the tolerance allows.

    After a switch or a jump, the last piece stays in force if it still fits the signal up
    to the next instant. Otherwise, and when it ends, a new one is fitted to the flow ahead.
    """
    memory, now, numbers = loop.result, loop.signals[TIME], loop.numbers[op.numbers :]
    delay, tolerance, longest, width = numbers[0], numbers[1], numbers[2], int(numbers[3])
    for k in range(op.end - op.outs):
        memory[k] = loop.given[k]
    peaks, piece = (
        memory[_PEAKS : _PEAKS + width],
        memory[_PEAKS + width : op.end - op.outs],
    )
    shortest = max(_SHORTEST_PIECE * delay, 64 * slack(loop, now))
    checking, length = memory[_END] > now + shortest, memory[_GUESS]
    if checking:
        if memory[_BREAKS] == loop.status.breaks:
            return
        if not loop.status.upcoming > now:  # one look at the alarms serves all lines
            loop.status.upcoming = _next_event(loop)
        length = max(min(loop.status.upcoming, memory[_END]) - now, shortest)
    while True:
        reached, switches = look_ahead(loop, length, numbers[4 : 4 + width], peaks)
        if reached < length:  # a switch will be an instant, and a series' end must be one
            length = 0.99 * reached
            if not switches:
                memory[_END] = now + max(reached, shortest)
            if length >= shortest:
                continue
        elif checking:
            age = (now - memory[_START]) / delay
            if _fits(loop.samples, piece, age, length / delay, peaks, tolerance):
                return
            checking, length = False, memory[_GUESS]
            continue
        flat = length < shortest
        error = _fit(loop.samples, piece, length / delay, peaks, tolerance, flat)
        if error <= 1:
            break
        length *= min(0.9 * error ** (-1 / DEGREE), 0.8)
    send(loop, op.target, delay, piece)
    memory[_START], memory[_END] = now, now + max(OVERRUN * length, shortest)
    if is_taped(loop.flow) and not flat:  # lines that end pieces together share an instant
        grid = 2.0 ** np.floor(np.log2(length / 4))
        memory[_END] = max(np.floor(memory[_END] / grid) * grid, now + shortest)
    growth = min(0.9 * max(error, EPS) ** (-1 / DEGREE), 4.0)
    memory[_GUESS] = min(max(growth * length, 0.25 * memory[_GUESS]), longest)
    memory[_BREAKS] = loop.status.breaks


@inlined
def _next_event(loop: Loop) -> float:
    """The next instant that is sure to come. Another line may yet move its piece's end."""
    time = inf
    for k in range(len(loop.tasks)):
        task = loop.tasks[k]
        if (task.period or task.last > task.first) and loop.signals[task.alarm] > -inf:
            time = min(time, loop.signals[task.alarm])
    return time


@inlined
def _fits(
    samples: Array,
    piece: Array,
    start: float,
    length: float,
    peaks: Array,
    tolerance: float,
) -> bool:
    width, fits = len(peaks), True
    for node in range(DEGREE + 1):
        for k in range(width):
            value = 0.0
            for power in range(DEGREE, -1, -1):
                value = value * (start + length * NODES[node]) + piece[power * width + k]
            allowed = tolerance * max(peaks[k], abs(samples[node, k]))
            error = LEBESGUE * abs(value - samples[node, k]) + samples[BETWEEN, k]
            fits &= error <= allowed
    return fits


@inlined
def _fit(
    samples: Array, piece: Array, length: float, peaks: Array, tolerance: float, flat: bool
) -> float:
    """Fit a piece to the samples. Returns its error, in tolerances."""
    width, error = len(peaks), 0.0
    for k in range(width):
        allowed = 1e-300
        for node in range(DEGREE + 1):
            allowed = max(allowed, tolerance * max(peaks[k], abs(samples[node, k])))
            piece[node * width + k] = 0.0
        if not flat:  # a pulse between the nodes says little of how much shorter to go
            error = max(error, min(1e8, samples[BETWEEN, k] / allowed))
        for order in range(0 if flat else DEGREE + 1):
            term = 0.0
            for node in range(DEGREE + 1):
                term += TO_CHEBYSHEV[order, node] * (samples[node, k] - samples[0, k])
            if order >= DEGREE - 1:
                error = max(error, 4 * abs(term) / allowed)
            if abs(term) > 1e-4 * allowed:  # the rest is rounding, which would run wild
                for power in range(1, order + 1):
                    piece[power * width + k] += (
                        TO_POWERS[power, order] * term / length**power
                    )
        piece[k] = samples[0, k]
    return error
