"""A flow's equations as data: a list of instructions over numbered signals.

The first signals are the states and the inputs. Each instruction makes one more from
earlier ones, and knows how to find its Taylor coefficients from theirs. Linear
combinations are sparse rows, so the work grows only as the equations do, and a switch just
picks another row. There are two banks of signals, for the two modes of a slide.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._base import Array, Indices
from ..numba_internals.pinning import pin, record

ORDER = 20  # about the cheapest for each unit of time, at the accuracy of rounding

# The kinds of instruction. A CHAIN is a function of a, whose derivative is the signal b.
# A CALL is made in Python, and a RESULT is one more of its outputs.
ROW, PRODUCT, QUOTIENT, POWER, CHAIN, CALL, RESULT = range(7)
EXP, LOG, SIN, COS, TAN, TANH, ARCTAN, ARCSIN, ERF, FLOOR = range(10)

INSTRUCTION = record(
    [
        ("kind", "i8"),
        ("out", "u8"),  # unsigned, which spares the test for counting from the end
        ("a", "u8"),  # the operands
        ("b", "u8"),
        ("row", "i8"),  # of a ROW, or the one that lists the arguments of a CALL
        ("part", "i8"),  # whose choice is added to that row; -1 for none
        ("function", "i8"),  # of a CHAIN
        ("exponent", "f8"),  # of a POWER
        ("moves", "i8"),  # if not, it has a value and no further coefficients
    ]
)

# Something that takes whatever value keeps a row at zero: relays, or a slide's share.
UNKNOWN = record([("group", "i8"), ("row", "i8"), ("sign", "f8"), ("solvable", "i8")])

RELAY = record(
    [
        ("part", "i8"),
        ("free", "i8"),  # its output while it holds
        ("row", "i8"),  # its input
        ("unknown", "i8"),  # which it follows at present, or -1
        ("sign", "f8"),
    ]
)

PIECE = record([("first", "i8"), ("unit", "f8")])  # its terms are states from `first` on

BANK = record([("mode", "i8"), ("count", "i8"), ("moving", "i8"), ("nonlinear", "i8")])

STATUS = record(
    [
        ("moving", "i8"),  # the states that have a rate; row i is that of state i
        ("time", "i8"),  # the signal that is the time, or -1
        ("share", "i8"),  # the signal that is the partner's share in a slide
        ("guards_per_mode", "i8"),
        ("sampled", "i8"),  # whether some CALL moves, and so must be fitted
        ("by_law", "i8"),  # whether others know a mode only by its first part's choice
        ("place", "i8"),  # and then, the whole mode when the flow last ran
        ("mode", "i8"),  # what the signals' values are for; -1 if they are out of date
        ("partner", "i8"),
        ("surface", "i8"),
        ("unknowns", "i8"),
        ("finite", "i8"),  # whether the values are
        ("singular", "i8"),  # whether a root is leaving zero, where it has no series
        ("order", "i8"),  # of the series
        ("unit", "f8"),  # the time to which they are scaled
        ("length", "f8"),  # the time for which they hold; 0 if there are none
        ("limited", "i8"),  # whether accuracy sets that length
        ("shifted", "i8"),  # whether they are what is left of those of an earlier step
        ("resumed", "i8"),  # whether nothing but the flow has changed the state of late
        ("failed", "i8"),  # whether there is no way on
        ("guess", "f8"),  # at the next length
        ("rough", "f8"),  # the length of the last step if it was Euler's, or 0
        ("short_steps", "i8"),  # in a row
        ("stiff_steps", "i8"),  # in a row, and the time that they have covered
        ("stiff_time", "f8"),
        ("span", "f8"),  # of the run, or 0 if that is not known
        ("asks_slopes", "i8"),  # of a CALL, from this owner of the flow; 0 if it does not
        ("subject", "i8"),  # the signal and the bank that a request is about
        ("bank", "i8"),
    ]
)


class Tape(NamedTuple):
    """Row r is offsets[r] plus weights times the signals `columns`, from starts[r] on."""

    instructions: Any  # records of INSTRUCTION
    starts: Indices
    columns: Any  # unsigned
    weights: Array
    offsets: Array
    part_rows: Indices  # (part, 2) the range of each part's rows: inputs, then guards
    always: Indices  # (part,) whether it follows its inputs even while nothing reads it
    readout: Indices  # the rows that a loop may read
    guard_rows: Indices  # (guard,) for all modes, as in Guards
    relays: Any  # records of RELAY
    pieces: Any  # records of PIECE
    ties: Indices  # (mode, relay) +-(1 + its group) if it holds, or else 0
    banks: Any  # two records of BANK
    used: Indices  # (bank, signal) whether the bank's mode needs it
    used_parts: Indices  # (bank, part)
    steps: Any  # (bank, 3, instruction) those in use: all, the moving, the nonlinear
    series: Array  # (bank, signal, ORDER + 2)
    sizes: Array  # (bank, signal) of all that went into a value, which sets its rounding
    jumps: Array  # (state, ORDER + 2) series of the partner's rates less the mode's
    unknowns: Any  # records of UNKNOWN
    gains: Array  # (unknown, unknown) of each on the slope of each row, once factored
    directions: Array  # (unknown, state) in which each pushes
    residuals: Array  # (unknown,)
    status: Any  # one record of STATUS


ALL_STEPS, MOVING_STEPS, NONLINEAR_STEPS = range(3)


def new_tape(
    program: tuple[Any, ...],
    relays: Any,
    pieces: Any,
    signals: int,
    states: int,
    modes: int,
    guards: int,
) -> Tape:
    """A tape with room to work. `program` is its first eight fields."""
    instructions, unknowns = program[0], len(relays) + 1
    status, banks = np.zeros(1, STATUS), np.zeros(2, BANK)
    status["mode"] = banks["mode"] = status["time"] = -1
    status["guess"], status["guards_per_mode"] = np.inf, max(guards, 1)
    tape = Tape._make(
        (
            *program,
            np.zeros(modes * guards, dtype=np.int64),
            relays,
            pieces,
            np.zeros((modes, len(relays)), dtype=np.int64),
            banks,
            np.zeros((2, signals), dtype=np.int64),
            np.zeros((2, len(program[5])), dtype=np.int64),
            np.zeros((2, 3, len(instructions)), INSTRUCTION),
            np.zeros((2, signals, ORDER + 2)),
            np.zeros((2, signals)),
            np.zeros((states, ORDER + 2)),
            np.zeros(unknowns, UNKNOWN),
            np.zeros((unknowns, unknowns)),
            np.zeros((unknowns, states)),
            np.zeros(unknowns),
            status[0],
        )
    )
    return pin(tape)


@cache
def no_tape() -> Tape:
    """What a flow of matrices holds, since compiled code wants one type for all flows."""
    none, empty = np.zeros(0, dtype=np.int64), np.zeros(0)
    rows = none, none.astype(np.uint64), empty, empty
    program = np.zeros(0, INSTRUCTION), *rows, none.reshape(0, 2), none, none
    return new_tape(program, np.zeros(0, RELAY), np.zeros(0, PIECE), 0, 0, 0, 0)
