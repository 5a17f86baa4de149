"""Delay lines: pieces of a signal in transit, each with its time of arrival."""

from math import inf
from typing import Any

from ..._base import Array
from ..data import EPS, NONE
from ..flow import hold
from ..numba_internals.compiled import MAKE_ROOM, call_python, inlined, inner, on_demand
from ..polynomials import DEGREE, NODES, TO_CHEBYSHEV, TO_POWERS
from .instants import next_alarm, read_row, slack
from .layout import TIME, Loop, Tape

_SHORTEST_PIECE = 1e-9  # of the delay


@inlined
def append(loop: Loop, item: int, values: Array) -> None:
    """Add a row to a tape, with these values at its end."""
    if loop.tapes[item].ends[1] == len(loop.tapes[item].rows):
        loop.status.subject = item
        call_python(loop.status.owner, MAKE_ROOM)
    tape = loop.tapes[item]
    row = tape.rows[tape.ends[1]]
    tape.ends[1] += 1
    for k in range(len(values)):
        row[len(row) - len(values) + k] = values[k]


@inner
def send(loop: Loop, item: int, delay: float, piece: Array) -> None:
    """A piece overtakes those that would arrive no sooner. With no end, it is lost."""
    if delay == inf:
        return
    tape, arrival = loop.tapes[item], loop.signals[TIME] + delay
    while tape.ends[1] > tape.ends[0] and tape.rows[tape.ends[1] - 1, 0] >= arrival:
        tape.ends[1] -= 1
    append(loop, item, piece)
    tape = loop.tapes[item]
    tape.rows[tape.ends[1] - 1, 0] = arrival
    loop.signals[tape.alarm[0]] = tape.rows[tape.ends[0], 0]


@inlined
def receive(loop: Loop, tape: Tape, width: int) -> None:
    """The newest piece that has arrived, or the oldest alone if it holds only a time."""
    rows, ends, now = tape.rows, tape.ends, loop.signals[TIME]
    ends[0] += 1
    while width and ends[0] < ends[1] and rows[ends[0], 0] <= now + slack(loop, now):
        ends[0] += 1
    for k in range(width):
        loop.result[k] = rows[ends[0] - 1, 1 + k]
    loop.signals[tape.alarm[0]] = rows[ends[0], 0] if ends[0] < ends[1] else inf


@on_demand("delay lines")
def chord(loop: Loop, op: Any) -> None:
    """Mend the slope of the last straight piece, and start the next with that slope.

    It reads the values before and after this instant, and its memory: when the last piece
    began, and its values and slopes.
    """
    given, memory, now = loop.given, loop.result, loop.signals[TIME]
    width = (op.end - op.outs) >> 1
    delay, unit = loop.numbers[op.numbers], loop.numbers[op.numbers + 1]
    before, after, old = given, given[width:], given[2 * width :]
    age, piece = now - old[0], memory[1 : 1 + 2 * width]
    for k in range(width):
        piece[width + k] = old[1 + width + k]
    if age > slack(loop, now):
        late = max(age - delay, 0.0)  # how much of the last piece is already out
        for k in range(width):
            piece[width + k] = (before[k] - old[1 + k]) / age * unit
            piece[k] = old[1 + k] + piece[width + k] * late / unit
        send(loop, op.target, delay - age + late, piece)
    for k in range(width):
        piece[k] = after[k]
    send(loop, op.target, delay, piece)
    memory[0] = now


@on_demand("delay lines")
def follow(loop: Loop, op: Any) -> None:
    """Send a flowing signal as polynomial pieces, each as long as the tolerance allows.

    The last piece stays in force if it fits the signal up to the next instant. Otherwise
    a new one is fitted to the flow ahead. The memory is when the piece ends, when it
    began, a guess of the next one's length, each entry's peak, and the piece.
    """
    memory, now, numbers = loop.result, loop.signals[TIME], loop.numbers[op.numbers :]
    delay, tolerance, width = numbers[0], numbers[1], int(numbers[2])
    for k in range(op.end - op.outs):
        memory[k] = loop.given[k]
    peaks, piece = memory[3 : 3 + width], memory[3 + width : op.end - op.outs]
    shortest = max(_SHORTEST_PIECE * delay, 64 * slack(loop, now))
    checking = memory[0] > now + shortest
    length = max(next_alarm(loop, memory[0]) - now, shortest) if checking else memory[2]
    while True:
        reached = _look_ahead(loop, length, numbers[3 : 3 + width], peaks)
        if reached < length:  # a switch comes first, and will be an instant
            length = 0.99 * reached
            if length >= shortest:
                continue
        elif checking:
            if _fits(
                loop.samples,
                piece,
                (now - memory[1]) / delay,
                length / delay,
                peaks,
                tolerance,
            ):
                return
            checking, length = False, memory[2]
            continue
        error = _fit(
            loop.samples, piece, length / delay, peaks, tolerance, length < shortest
        )
        if error <= 1:
            break
        length *= min(0.9 * error ** (-1 / DEGREE), 0.8)
    send(loop, op.target, delay, piece)
    memory[0], memory[1] = now + max(1.02 * length, shortest), now
    growth = min(0.9 * max(error, EPS) ** (-1 / DEGREE), 4.0)
    memory[2] = min(max(growth * length, 0.25 * memory[2]), numbers[3 + width])


@inlined
def _look_ahead(loop: Loop, length: float, rows: Array, peaks: Array) -> float:
    """Sample the signal at the nodes. Returns how far the present motion lasted."""
    flow, cursor, now = loop.flow, loop.flow.cursor, loop.signals[TIME]
    mode, partner, share, burst = cursor.mode, cursor.partner, cursor.share, cursor.burst
    reached = length
    for node in range(DEGREE + 1):
        if node:
            step = length * (NODES[node] - NODES[node - 1])
            hold(flow, mode, now + length * NODES[node - 1], step)
            if cursor.left >= 0:
                reached = min(length * NODES[node] - cursor.left, length * (1 - EPS))
                break
        for k in range(len(rows)):
            value = read_row(loop, int(rows[k]), mode)
            if partner != NONE:  # a line carries the average of a slide's chatter
                value += cursor.share * (read_row(loop, int(rows[k]), partner) - value)
            loop.samples[node, k] = value
    for k in range(len(rows)):  # the peak so far, and never less than its own rounding
        terms = 0.0
        for i in range(len(flow.x)):
            terms += abs(loop.readout[mode, int(rows[k]), i] * loop.signals[loop.states[i]])
        peaks[k] = max(peaks[k], abs(loop.samples[0, k]), 1e-4 * terms)
    for i in range(len(flow.x)):
        flow.x[i] = loop.signals[loop.states[i]]
    cursor.mode, cursor.partner, cursor.share, cursor.burst = mode, partner, share, burst
    cursor.time = now
    return reached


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
