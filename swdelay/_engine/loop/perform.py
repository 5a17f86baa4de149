"""The operations, compiled. Each reads loop.given and leaves loop.result."""

from math import inf
from typing import Any

import numpy as np

from ..._base import Array
from ..arrays.flow import NONE, Flow, is_taped, shown_mode
from ..flow.guards import mode_at
from ..flow.horizon import predict, push
from ..flow.stepping import hold, observe
from ..numba_internals.compiled import (
    CALL_BACK,
    NO_SUCH_MODE,
    OVERFLOW,
    Halt,
    call_python,
    entry,
    inlined,
)
from ..tape.values import read_tape
from . import layout
from .following import follow
from .instants import read_row, settle
from .layout import MODE, TIME, Loop, Table
from .lines import append, chord, receive, seek, send


@entry
def perform(loop: Loop, first: int, last: int) -> None:
    """Do a range of operations. Each reads all its inputs before it writes."""
    signals, slots, given, result = loop.signals, loop.slots, loop.given, loop.result
    at = first
    while at < last:
        op = loop.operations[at]
        loop.status.operation, at = at, at + 1
        kind, reads, writes = op.kind, op.outs - op.ins, op.end - op.outs
        for k in range(reads):
            given[k] = signals[slots[op.ins + k]]
        if kind == layout.COPY:
            for k in range(writes):
                result[k] = given[k]
        elif kind == layout.AFFINE:
            _affine(loop, op, reads, writes)
        elif kind == layout.CLIP:
            bounds = loop.numbers[op.numbers :]
            for k in range(writes):
                result[k] = min(max(given[k], bounds[k]), bounds[writes + k])
        elif kind == layout.FLOOR:
            for k in range(writes):
                result[k] = np.floor(given[k])
        elif kind == layout.JUMP:
            same = True
            for k in range(reads >> 1):
                same &= given[2 * k] == given[2 * k + 1]
            at = op.target if same else at
        elif kind == layout.SELECT:
            model, mode = _loaded_model(loop, op)
            result[0] = shown_mode(model, mode_at(model, mode))
        elif kind == layout.PREDICT:
            model, mode = _loaded_model(loop, op)
            _put_state(loop, model, predict(model, loop.horizons[op.target], mode), writes)
        elif kind == layout.PUSH:
            push(loop.models[op.target], loop.horizons[op.target], given[:reads])
        elif kind == layout.HOLD:
            model, mode = _loaded_model(loop, op)
            _load_input(loop, model)
            duration = given[reads - 1] + loop.numbers[op.numbers]
            _put_state(loop, model, hold(model, mode, 0.0, duration), writes)
        elif kind == layout.OBSERVE:
            model, mode = _loaded_model(loop, op)
            _load_input(loop, model)
            observe(model, mode, result[:writes])
        elif kind == layout.PLAY:
            _play(loop, loop.tables[op.target], writes)
        elif kind == layout.RECORD:
            append(loop, op.target, given[:reads])
        elif kind == layout.REMEMBER:
            _remember(loop, loop.tables[op.target], reads)
        elif kind == layout.RECALL:
            ring = loop.tables[op.target]
            for k in range(writes):
                column = int(loop.numbers[op.numbers + k])
                result[k] = ring.rows[ring.ends[0] - int(given[k]), column]
        elif kind == layout.SEND:
            send(loop, op.target, loop.numbers[op.numbers] + given[0], given[1:reads])
        elif kind == layout.RECEIVE:
            receive(loop, loop.tables[op.target], writes)
        elif kind == layout.SEEK:
            seek(loop, loop.tables[op.target], loop.numbers[op.numbers], writes)
        elif kind == layout.CHORD:
            chord(loop, op)
        elif kind == layout.FOLLOW:
            follow(loop, op)
        elif kind == layout.SETTLE:
            result[0] = settle(loop, writes == 0)
        elif kind == layout.READ:
            _read(loop, loop.numbers[op.numbers : op.numbers + writes])
        elif kind == layout.CALL:
            loop.status.subject = loop.status.operation
            call_python(loop.status.owner, CALL_BACK)
        else:
            raise NotImplementedError("an operation of no known kind")
        for k in range(writes):
            signals[slots[op.outs + k]] = result[k]


@inlined
def _affine(loop: Loop, op: Any, reads: int, writes: int) -> None:
    """The first input picks one of the maps. Its column holds the offsets."""
    given, numbers, mode = loop.given, loop.numbers, loop.given[0]
    if not 0 <= mode < op.maps or mode != int(mode):
        raise Halt(NO_SUCH_MODE)
    row = op.numbers + int(mode) * reads * writes
    for k in range(writes):
        total = numbers[row]
        for j in range(1, reads):
            total += numbers[row + j] * given[j]
        if not abs(total) < inf:
            raise Halt(OVERFLOW)
        loop.result[k], row = total, row + reads


@inlined
def _loaded_model(loop: Loop, op: Any) -> tuple[Flow, int]:
    """The operation's model at the given state, and the given mode."""
    model, given, mode = loop.models[op.target], loop.given, int(loop.given[0])
    if not NONE <= mode < model.guards.choices[1] or mode != given[0]:
        raise Halt(NO_SUCH_MODE)
    for i in range(len(model.x)):
        model.x[i] = given[1 + i]
    model.cursor.time = model.cursor.burst = 0
    model.cursor.origin = loop.status.origin + loop.signals[TIME]
    return model, mode


@inlined
def _load_input(loop: Loop, model: Flow) -> None:
    for j in range(len(model.u)):
        model.u[j] = loop.given[1 + len(model.x) + j]


@inlined
def _put_state(loop: Loop, model: Flow, mode: int, writes: int) -> None:
    loop.result[0] = mode
    for i in range(writes - 1):
        loop.result[1 + i] = model.x[i]


@inlined
def _play(loop: Loop, table: Table, writes: int) -> None:
    for k in range(writes):
        loop.result[k] = table.rows[table.ends[0], k]
    table.ends[0] = min(table.ends[0] + 1, table.ends[1] - 1)


@inlined
def _remember(loop: Loop, ring: Table, reads: int) -> None:
    """A ring's oldest row is at ends[0]."""
    for k in range(reads):
        ring.rows[ring.ends[0], k] = loop.given[k]
    ring.ends[0] = ring.ends[0] + 1 if ring.ends[0] + 1 < len(ring.rows) else 0


@inlined
def _read(loop: Loop, rows: Array) -> None:
    mode = int(loop.signals[MODE])
    if is_taped(loop.flow):
        read_tape(loop.flow, mode, rows, loop.result)
        return
    for k in range(len(rows)):
        loop.result[k] = read_row(loop, int(rows[k]), mode)
