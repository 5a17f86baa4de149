"""Delay lines: pieces of a signal in transit, each with its time of arrival."""

from math import inf
from typing import Any

from ..._base import Array
from ..numba_internals.compiled import MAKE_ROOM, call_python, inlined, inner, on_demand
from .instants import slack
from .layout import TIME, Loop, Tape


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
