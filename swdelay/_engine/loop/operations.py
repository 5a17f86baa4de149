"""The operations, compiled. Each reads loop.given and leaves loop.result."""

from math import inf
from typing import Any

from ..data import NONE
from ..flow import hold
from ..guards import mode_at
from ..horizon import predict, push
from ..numba_internals.compiled import (
    CALL_BACK,
    NO_SUCH_MODE,
    OVERFLOW,
    Halt,
    call_python,
    entry,
    inlined,
)
from . import layout
from .following import follow
from .instants import read_row, settle
from .layout import MODE, Loop
from .lines import append, chord, receive, send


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
            for k in range(writes):
                low, high = (
                    loop.numbers[op.numbers + k],
                    loop.numbers[op.numbers + writes + k],
                )
                result[k] = min(max(given[k], low), high)
        elif kind == layout.JUMP:
            same = True
            for k in range(reads >> 1):
                same &= given[2 * k] == given[2 * k + 1]
            at = op.target if same else at
        elif kind <= layout.HOLD:
            _on_model(loop, op, writes)
        elif kind <= layout.FOLLOW:
            _on_tape(loop, op, reads, writes)
        elif kind == layout.SETTLE:
            settle(loop)
        elif kind == layout.READ:
            for k in range(writes):
                row = int(loop.numbers[op.numbers + k])
                result[k] = read_row(loop, row, int(signals[MODE]))
        else:
            loop.status.subject = op.target
            call_python(loop.status.owner, CALL_BACK)
        for k in range(writes):
            signals[slots[op.outs + k]] = result[k]


@inlined
def _affine(loop: Loop, op: Any, reads: int, writes: int) -> None:
    """The first input picks one of op.target maps. Its column holds the offsets."""
    given, numbers, mode = loop.given, loop.numbers, loop.given[0]
    if not 0 <= mode < op.target or mode != int(mode):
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
def _on_model(loop: Loop, op: Any, writes: int) -> None:
    """All but PUSH read a mode and a state, and write a mode and perhaps a state."""
    model, given = loop.models[op.target], loop.given
    if op.kind == layout.PUSH:
        push(model, loop.horizons[op.target], given[: len(model.u)])
        return
    mode, n = int(given[0]), len(model.x)
    if not NONE <= mode < len(model.modes.A) or mode != given[0]:
        raise Halt(NO_SUCH_MODE)
    for i in range(n):
        model.x[i] = given[1 + i]
    model.cursor.time = model.cursor.burst = 0
    if op.kind == layout.SELECT:
        mode = mode_at(model, mode)
    elif op.kind == layout.PREDICT:
        mode = predict(model, loop.horizons[op.target], mode)
    else:
        for j in range(len(model.u)):
            model.u[j] = given[1 + n + j]
        mode = hold(model, mode, 0.0, loop.numbers[op.numbers])
    loop.result[0] = mode
    for i in range(writes - 1):
        loop.result[1 + i] = model.x[i]


@inlined
def _on_tape(loop: Loop, op: Any, reads: int, writes: int) -> None:
    tape, given, result = loop.tapes[op.target], loop.given, loop.result
    rows, ends = tape.rows, tape.ends
    if op.kind == layout.PLAY:
        for k in range(writes):
            result[k] = rows[ends[0], k]
        ends[0] = min(ends[0] + 1, ends[1] - 1)
    elif op.kind == layout.RECORD:
        append(loop, op.target, given[:reads])
    elif op.kind == layout.REMEMBER:  # on a ring, whose oldest row is at ends[0]
        for k in range(reads):
            rows[ends[0], k] = given[k]
        ends[0] = ends[0] + 1 if ends[0] + 1 < len(rows) else 0
    elif op.kind == layout.RECALL:
        for k in range(writes):
            column = int(loop.numbers[op.numbers + k])
            result[k] = rows[ends[0] - int(given[k]), column]
    elif op.kind == layout.SEND:
        send(loop, op.target, loop.numbers[op.numbers] + given[0], given[1:reads])
    elif op.kind == layout.RECEIVE:
        receive(loop, tape, writes)
    elif op.kind == layout.CHORD:
        chord(loop, op)
    else:
        follow(loop, op)
