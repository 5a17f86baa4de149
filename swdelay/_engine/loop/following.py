"""A delay line with no clock: the flow's signal, sent as polynomial pieces."""

from typing import Any

from ..._base import Array
from ..data import EPS, NONE
from ..flow import hold
from ..numba_internals.compiled import inlined, on_demand
from ..polynomials import DEGREE, NODES, TO_CHEBYSHEV, TO_POWERS
from ..series import evaluate, expand
from ..tables import SERIES_ORDER
from .instants import next_alarm, read_row, slack
from .layout import TIME, Loop
from .lines import send

_SHORTEST_PIECE = 1e-9  # of the delay
_FLOOR = 1e-4  # a peak is at least this part of the terms that cancel in its signal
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
        length = max(next_alarm(loop, memory[_END]) - now, shortest)
    while True:
        reached = _look_ahead(loop, length, numbers[4 : 4 + width], peaks)
        if reached < length:  # a switch comes first, and will be an instant
            length = 0.99 * reached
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
    memory[_START], memory[_END] = now, now + max(1.02 * length, shortest)
    growth = min(0.9 * max(error, EPS) ** (-1 / DEGREE), 4.0)
    memory[_GUESS] = min(max(growth * length, 0.25 * memory[_GUESS]), longest)
    memory[_BREAKS] = loop.status.breaks


@inlined
def _look_ahead(loop: Loop, length: float, rows: Array, peaks: Array) -> float:
    """Sample the signal at the nodes. Returns how far the present motion was followed.

    One series serves all nodes where it converges soon, and else the flow is run.
    """
    flow, cursor, now = loop.flow, loop.flow.cursor, loop.signals[TIME]
    mode, partner, share, burst = cursor.mode, cursor.partner, cursor.share, cursor.burst
    for k in range(len(rows)):
        peaks[k] = max(peaks[k], _FLOOR * _terms(loop, int(rows[k]), mode, length))
    order, reached = expand(flow, mode, length), length
    direct = partner == NONE and order < min(
        SERIES_ORDER + DEGREE, len(flow.work.terms) - 1
    )
    for node in range(DEGREE + 1):
        if direct:
            evaluate(flow.work.terms, order, NODES[node], flow.x, flow.work.velocity)
        elif node:
            step = length * (NODES[node] - NODES[node - 1])
            hold(flow, mode, now + length * NODES[node - 1], step)
            if cursor.left >= 0:
                reached = min(length * NODES[node] - cursor.left, length * (1 - EPS))
                break
        for k in range(len(rows)):
            loop.samples[node, k] = read_row(loop, int(rows[k]), mode)
    for k in range(len(rows)):
        peaks[k] = max(peaks[k], abs(loop.samples[0, k]))
    for i in range(len(flow.x)):
        flow.x[i] = loop.signals[loop.states[i]]
    cursor.mode, cursor.partner, cursor.share, cursor.burst = mode, partner, share, burst
    cursor.time = now
    return reached


@inlined
def _terms(loop: Loop, row: int, mode: int, length: float) -> float:
    """The size of all that goes into a signal within a step, which sets its rounding."""
    x, modes, total, row = loop.flow.x, loop.flow.modes, 0.0, max(row, ~row)
    step = min(length, modes.steps[modes.series_level[mode]])
    for i in range(len(x)):
        if loop.readout[mode, row, i]:
            speed = abs(modes.offsets[mode, i])
            for j in range(len(x)):
                speed += abs(modes.A[mode, j, i] * x[j])
            total += abs(loop.readout[mode, row, i]) * (abs(x[i]) + step * speed)
    return total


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
            fits &= abs(value - samples[node, k]) <= allowed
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
