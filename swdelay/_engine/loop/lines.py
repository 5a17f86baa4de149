"""Delay lines: pieces of a signal in transit, each with its time of arrival."""

from math import inf
from typing import Any

from ..._base import Array
from ..numba_internals.compiled import MAKE_ROOM, call_python, inlined, inner, on_demand
from .instants import slack
from .layout import TIME, Loop, Table


@inlined
def append(loop: Loop, item: int, values: Array) -> None:
    """Add a row to a table, with these values at its end."""
    if loop.tables[item].ends[1] == len(loop.tables[item].rows):
        loop.status.subject = item
        call_python(loop.status.owner, MAKE_ROOM)
    table = loop.tables[item]
    row = table.rows[table.ends[1]]
    table.ends[1] += 1
    for k in range(len(values)):
        row[len(row) - len(values) + k] = values[k]


@inner
def send(loop: Loop, item: int, delay: float, piece: Array) -> None:
    """A piece overtakes those that would arrive no sooner. With no end, it is lost."""
    if delay == inf:
        return
    table, arrival = loop.tables[item], loop.signals[TIME] + delay
    while table.ends[1] > table.ends[0] and table.rows[table.ends[1] - 1, 0] >= arrival:
        table.ends[1] -= 1
    append(loop, item, piece)
    table = loop.tables[item]
    table.rows[table.ends[1] - 1, 0] = arrival
    loop.signals[table.alarm[0]] = table.rows[table.ends[0], 0]


@inlined
def receive(loop: Loop, table: Table, width: int) -> None:
    """The newest piece that has arrived, or the oldest alone if it holds only a time."""
    rows, ends, now = table.rows, table.ends, loop.signals[TIME]
    ends[0] += 1
    while width and ends[0] < ends[1] and rows[ends[0], 0] <= now + slack(loop, now):
        ends[0] += 1
    for k in range(width):
        loop.result[k] = rows[ends[0] - 1, 1 + k]
    loop.signals[table.alarm[0]] = rows[ends[0], 0] if ends[0] < ends[1] else inf


@inlined
def seek(loop: Loop, table: Table, oldest: float, width: int) -> None:
    """The start, the end and the numbers of the piece that holds a given time."""
    rows, ends, time = table.rows, table.ends, loop.given[0]
    while ends[0] + 1 < ends[1] and rows[ends[0] + 1, 0] < loop.signals[TIME] + oldest:
        ends[0] += 1
    low, high = ends[0], ends[1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if rows[middle, 0] <= time else (low, middle)
    loop.result[0], loop.result[1] = rows[low, 0], rows[high, 0] if high < ends[1] else inf
    for k in range(2, width):
        loop.result[k] = rows[low, k - 1]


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
