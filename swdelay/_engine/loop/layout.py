"""A loop as compiled code sees it."""

from typing import Any, NamedTuple

from ..._base import Array, Indices
from ..arrays.flow import EPS, Flow
from ..flow.horizon import Horizon
from ..numba_internals.pinning import record

# Times this close, relative to their size, differ only by rounding: 0.3 / 0.1 is 3.
TIME_ROUNDING = 16 * EPS

# The signals that every loop has. The mode is the flow's.
ZERO, TIME, MODE, FIXED_SIGNALS = range(4)

# The kinds of operation. ops.py says what each does.
COPY, AFFINE, CLIP, FLOOR, JUMP = range(5)
SELECT, PREDICT, PUSH, HOLD, OBSERVE = range(5, 10)
PLAY, RECORD, REMEMBER, RECALL, SEND, RECEIVE, SEEK, CHORD, FOLLOW = range(10, 19)
SETTLE, READ, CALL = range(19, 22)

OPERATION = record(
    [
        ("kind", "i8"),
        ("target", "i8"),  # its model or its table, or where a JUMP goes
        ("maps", "i8"),  # how many an AFFINE picks from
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
        ("subject", "i8"),  # the table or the operation that a request is about
        ("operation", "i8"),  # the one under way, or NONE while flowing
        ("acted", "i8"),  # whether the tasks of the present instant are done
        ("stopped", "i8"),
        ("breaks", "i8"),  # how often the flow has switched, or its state has jumped
        ("looked", "i8"),  # whether a line has looked ahead along the tape in this instant
        ("upcoming", "f8"),  # the next alarm, once a line has asked for it
        ("peak", "f8"),  # the largest value that any line has carried
        ("origin", "f8"),  # what the user calls time 0; times round as if that large
        ("dt", "f8"),  # the step that the flow's tables hold exactly
    ]
)


class Table(NamedTuple):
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
    tables: list[Table]
    samples: Array  # room for following a signal
    path: Array  # and the states along with it
    status: Any  # one record of STATUS
