"""A loop as compiled code sees it."""

from typing import Any, NamedTuple

from ..._base import Array, Indices
from ..data import EPS, Flow
from ..horizon import Horizon
from ..numba_internals.pinning import record

# Times this close, relative to their size, differ only by rounding: 0.3 / 0.1 is 3.
TIME_ROUNDING = 16 * EPS

# The signals that every loop has. The mode is the flow's.
ZERO, TIME, MODE, FIXED_SIGNALS = range(4)

# The kinds of operation. ops.py says what each does.
COPY, AFFINE, CLIP, JUMP = range(4)
SELECT, PREDICT, PUSH, HOLD = range(4, 8)
PLAY, RECORD, REMEMBER, RECALL, SEND, RECEIVE, CHORD, FOLLOW = range(8, 16)
SETTLE, READ, CALL = range(16, 19)

OPERATION = record(
    [
        ("kind", "i8"),
        ("target", "i8"),  # which model, tape or row; for a JUMP, where to
        ("ins", "i8"),  # it reads the signals slots[ins:outs]
        ("outs", "i8"),  # and writes slots[outs:end]
        ("end", "i8"),
        ("numbers", "i8"),  # where its constants start
    ]
)

TASK = record(
    [
        ("alarm", "i8"),  # the signal that says when it is next due; -inf for always
        ("period", "f8"),  # if not zero, the alarm is kept at origin + count * period
        ("origin", "f8"),
        ("count", "i8"),
        ("first", "i8"),  # its operations
        ("last", "i8"),
    ]
)

STATUS = record(
    [
        ("owner", "i8"),  # key of the Python object that answers requests
        ("subject", "i8"),  # the tape or the function that a request is about
        ("operation", "i8"),  # the one under way, or NONE while flowing
        ("acted", "i8"),  # whether the tasks of the present instant are done
        ("stopped", "i8"),
        ("breaks", "i8"),  # how often the flow has switched, or its state has jumped
        ("dt", "f8"),  # the step that the flow's tables hold exactly
        ("scale", "f8"),  # times are rounded as if they were at least this large
    ]
)


class Tape(NamedTuple):
    """Rows of numbers, of which rows[ends[0] : ends[1]] are in use."""

    rows: Array
    ends: Indices
    alarm: Indices  # (1,) for a line, the signal that holds its next time of arrival


class Loop(NamedTuple):
    """Everything that a run works on."""

    signals: Array
    tasks: Any  # records of TASK, in the order in which they act within an instant
    operations: Any  # records of OPERATION
    slots: Indices
    numbers: Array
    given: Array  # the inputs of the present operation
    result: Array  # and its outputs
    flow: Flow
    states: Indices  # the signals that are the flow's state
    inputs: Indices  # and those that drive it
    readout: Array  # (mode, row, state + 1) signals that depend on the flow
    models: list[Flow]  # flows that the operations run
    horizons: list[Horizon]  # one for each model
    tapes: list[Tape]
    samples: Array  # room for following a signal
    status: Any  # one record of STATUS
