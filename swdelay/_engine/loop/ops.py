"""The operations that a loop's tasks are made of. Each function here makes one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array
from ..equations.nodes import Slots
from ..runners.dynamics import Dynamics
from . import layout

NO_SLOTS: Slots = ()
ZERO: Slots = (layout.ZERO,)
TIME: Slots = (layout.TIME,)
MODE: Slots = (layout.MODE,)  # the mode of the loop's flow


class Op(NamedTuple):
    """One operation. It reads all of `ins` before it writes `outs`."""

    kind: int
    outs: Slots = ()
    ins: Slots = ()
    numbers: Any = ()
    model: "Model | None" = None  # what it works on, if anything
    rows: "Rows | None" = None
    function: Callable[[Array], None] | None = None
    body: Sequence["Op"] = ()  # of a JUMP
    repeats: bool = False  # whether it jumps back after that body
    label: str = ""  # who is to blame if it fails


@dataclass(frozen=True, eq=False)
class Model:
    """A system that operations run, whose input may come whole * dt + fraction late."""

    dynamics: Dynamics
    dt: float
    whole: int = 0
    fraction: float = 0.0
    euler: bool = False
    history: Array | None = None  # (sample, input) in transit at the start, oldest first


@dataclass(frozen=True, eq=False)
class Rows:
    """A table to play, a record, a ring or a line: its first rows, and room for more."""

    first: Array  # (row, column); a line's first column is the time of arrival
    room: int = 0
    alarm: Slots = field(default=ZERO)  # a line keeps its next arrival here


def copy(outs: Slots, ins: Slots) -> Op:
    """outs = ins"""
    assert len(outs) == len(ins)
    return Op(layout.COPY, outs, ins)


def affine(
    outs: Slots, *terms: tuple[Any, Slots], offset: ArrayLike = 0, mode: Slots = ZERO
) -> Op:
    """outs = offset + the sum of matrix @ signals, where a number scales the signals.

    With a `mode`, the matrices and the offset may have a first axis, which it picks from.
    """
    blocks = [np.atleast_1d(offset)[..., None]]
    for matrix, _ in terms:
        blocks.append(np.asarray(matrix) if np.ndim(matrix) else matrix * np.eye(len(outs)))
    count = max(len(block) if block.ndim == 3 else 1 for block in blocks)
    ins = sum((slots for _, slots in terms), mode if count > 1 else ZERO)
    table, column = np.empty((count, len(outs), len(ins))), 0
    for block in blocks:
        table[..., column : column + block.shape[-1]] = block
        column += block.shape[-1]
    assert column == len(ins)
    return Op(layout.AFFINE, outs, ins, table)


def clip(outs: Slots, ins: Slots, low: Array, high: Array) -> Op:
    """outs = ins, kept between two bounds."""
    return Op(layout.CLIP, outs, ins, np.array([low, high]))


def floor(outs: Slots, ins: Slots) -> Op:
    """outs = ins, rounded down."""
    return Op(layout.FLOOR, outs, ins)


def if_different(these: Slots, those: Slots, body: Sequence[Op]) -> Op:
    """Do the body unless two lists of signals are equal."""
    return Op(layout.JUMP, (), sum(zip(these, those, strict=True), ()), body=body)


def while_different(these: Slots, those: Slots, body: Sequence[Op]) -> Op:
    """Do the body until two lists of signals are equal."""
    return if_different(these, those, body)._replace(repeats=True)


def select(model: Model, mode: Slots, x: Slots, previous: Slots | None = None) -> Op:
    """mode = what the model's law gives x, coming from that mode or another; -1 is none."""
    return Op(layout.SELECT, mode, (previous or mode) + x, model=model)


def predict(model: Model, outs: Slots, mode_and_state: Slots) -> Op:
    """outs = the mode and the state after the commands in transit have acted."""
    return Op(layout.PREDICT, outs, mode_and_state, model=model)


def push(model: Model, command: Slots) -> Op:
    """Add a command to those in transit to a model."""
    return Op(layout.PUSH, (), command, model=model)


def hold(model: Model, mode_and_state: Slots, u: Slots, duration: float | Slots) -> Op:
    """Move a model's mode and state on under a held input, for a time or for a signal."""
    fixed, varying = (0.0, duration) if isinstance(duration, tuple) else (duration, ZERO)
    return Op(layout.HOLD, mode_and_state, mode_and_state + u + varying, [fixed], model)


def observe(model: Model, outs: Slots, mode_and_state: Slots, u: Slots) -> Op:
    """outs = the outputs of a model that has a field."""
    return Op(layout.OBSERVE, outs, mode_and_state + u, model=model)


def play(table: Rows, outs: Slots) -> Op:
    """outs = the table's next row, and its last row from then on."""
    return Op(layout.PLAY, outs, rows=table)


def record(table: Rows, ins: Slots) -> Op:
    """Add a row to a table."""
    return Op(layout.RECORD, (), ins, rows=table)


def remember(ring: Rows, ins: Slots) -> Op:
    """Put a row in place of a ring's oldest."""
    return Op(layout.REMEMBER, (), ins, rows=ring)


def recall(ring: Rows, outs: Slots, ages: Slots, columns: Sequence[int]) -> Op:
    """outs[k] = one column of the row that is ages[k] old; the newest has age 1."""
    return Op(layout.RECALL, outs, ages, columns, rows=ring)


def send(line: Rows, piece: Slots, delay: float, extra: Slots = ZERO) -> Op:
    """Send signals down a line, to arrive after delay + extra, or never if that is inf."""
    return Op(layout.SEND, (), extra + piece, [delay], rows=line)


def receive(line: Rows, outs: Slots) -> Op:
    """outs = the newest piece that has arrived. Its task takes the line's alarm."""
    return Op(layout.RECEIVE, outs, rows=line)


def seek(line: Rows, time: Slots, outs: Slots, oldest: float) -> Op:
    """outs = the start, the end (or inf) and the numbers of the piece that holds a time.

    Pieces that ended before the present time plus `oldest` are dropped.
    """
    return Op(layout.SEEK, outs, time, [oldest], rows=line)


def chord(line: Rows, values: Slots, memory: Slots, delay: float, unit: float) -> Op:
    """Send a signal as straight pieces, from its values before and after this instant."""
    return Op(layout.CHORD, memory, values + memory, [delay, unit], rows=line)


def follow(
    line: Rows,
    rows: Sequence[int],
    memory: Slots,
    delay: float,
    tolerance: float,
    longest: float,
) -> Op:
    """Send rows of the readout as polynomial pieces. It must come last in its instant."""
    numbers = [delay, tolerance, longest, len(rows), *rows]
    return Op(layout.FOLLOW, memory, memory, numbers, rows=line)


def settle(deferred: Slots = ()) -> Op:
    """Let the flow's mode follow signals that have jumped.

    With a signal `deferred`, a sign that is just leaving zero stays 0, and sets that.
    """
    return Op(layout.SETTLE, deferred)


def read(outs: Slots, rows: Sequence[int]) -> Op:
    """outs = rows of the readout, at the flow's state and mode as last settled.

    In a slide a row gives the average of both modes, and ~row that of the reported one.
    """
    return Op(layout.READ, outs, (), rows)


def call(function: Callable[[Array], None]) -> Op:
    """Call Python with the vector of signals, which it may change."""
    return Op(layout.CALL, function=function)


def blame(label: str, operations: Sequence[Op]) -> list[Op]:
    """The operations, with a label for their errors where they have none."""
    return [
        op._replace(label=op.label or label, body=blame(label, op.body))
        for op in operations
    ]
