"""What compiled code works on: a law's guards, a cursor and room for results."""

from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._base import Array, Indices
from ..numba_internals.compiled import inlined
from ..numba_internals.lanes import padded, zeros
from ..numba_internals.pinning import pin, record
from .regions import ROUNDING, Region
from .tables import SERIES_ORDER, Modes, State, States
from .tape import Tape, no_tape

EPS = float(np.finfo(float).eps)
# Guards square the state, so states must stay well inside the square root of the range.
SMALLEST, LARGEST = 1e-120, 1e150
NONE = -1  # no mode, no guard
WIDENED, PLAIN = 0, 1
# A relay's choices. At a bound it gives all that it can, and others keep its input at zero.
AT_LOW, AT_HIGH, BELOW, ABOVE, HOLDING = range(5)
MOST_TRIED = 256  # modes at one switch


class Guards(NamedTuple):
    """The guards x' S x + c . x + d of all regions, end to end.

    A mode is one choice for each switching part, such as a law or a saturation. A system
    has a single part. A diagram may have many, and then only some of its modes are built.
    On a tape, a guard is one of its rows, and c only tells which guards are alike.
    """

    S: States  # (guard, state), or (guard, 0) if all are flat
    c: States  # (guard,)
    d: Array
    room: Array  # (guard,) what a jump may reach of x' S x + c . x; see `room_of`
    surface: Indices  # (guard,) equal for guards that are multiples of each other
    part: Indices  # (guard,)
    first: Indices  # (WIDENED or PLAIN, mode, part + 1): where each part's guards start
    choices: Indices  # (part + 1,) where each part's choices start
    chosen: Indices  # (mode, part)
    links: Indices  # (mode, choice) the mode that differs by that choice; NONE if unbuilt
    # These three are empty with no relays. With some, the room of an input that is held is
    # inf, and that of a guard whose surface is outside is -inf.
    is_relay: Indices  # (part,)
    leads_to: Indices  # (guard,) the only choice that can follow beyond it, or NONE
    back: States  # (guard,) the change of state that takes 1 off an input that is held


class Work(NamedTuple):
    """Room for intermediate results."""

    end: State  # where a jump would end; also the state shown to a FunctionLaw
    width: State  # how far the jump may stray from its chord
    velocity: State
    drives: States  # (2,) B u + offset of a mode, and of its partner in a slide
    terms: States  # (order,) Taylor series of the state, over a step scaled to [0, 1]
    reach: States  # (2,) how far the state, and its derivative, move along that series
    sizes: States  # (order,) the same with no cancellation, for rounding errors
    normals: States  # (order,) series of a guard's S x
    slide: States  # (3, order) series of the normal and of the two fields
    polynomials: Array  # (5, 2 order)
    tried: Indices  # the modes that might go on from here, then NONE


CURSOR = record(
    [
        ("owner", "i8"),  # key of the Python object that answers requests
        ("opaque", "i8"),  # whether the law is a Python function
        ("logging", "i8"),
        ("logged", "i8"),  # rows of the log in use
        ("mode", "i8"),  # the last motion, as in the log
        ("partner", "i8"),
        ("surface", "i8"),  # the guard that it slides on
        ("share", "f8"),  # the partner's share of the motion
        ("time", "f8"),  # start of the step being taken
        ("origin", "f8"),  # what a tape's equations call time 0
        ("reach", "f8"),  # how long a step along a tape is wanted
        ("pausing", "i8"),  # whether to stop where the motion changes
        ("left", "f8"),  # the time that was left there, or NONE if it did not
        ("subject", "i8"),  # the mode that a request is about
        ("choice", "i8"),
        ("refusal", "i8"),  # the place in its region of the last guard found exceeded
        ("until_pulse", "i8"),  # steps of work until Python is next let in
        ("between_pulses", "i8"),
        ("burst", "i8"),  # switches since burst_start
        ("burst_start", "f8"),
        ("burst_limit", "i8"),  # this many switches within burst_window are a pile-up
        ("burst_window", "f8"),
    ]
)


class Flow(NamedTuple):
    """A switched system on its way."""

    x: State
    u: Array  # (input,) the input being held
    modes: Modes
    guards: Guards
    work: Work
    log: Array  # rows of (time, mode, sliding partner or NONE), one per change
    cursor: Any  # one record of CURSOR
    tape: Tape
    taped: Annotated[Array, "taped"]  # has one entry if the tape takes the place of `modes`


@inlined
def is_taped(flow: Flow) -> bool:
    """Code that is compiled `by_size` knows the answer, and drops the other branch."""
    return len(flow.taped) > 0


@inlined
def is_strict(guards: Guards, g: int) -> bool:
    """Whether a state that rests on guard g is outside."""
    return guards.room[g] < -guards.d[g]


@inlined
def shown_mode(flow: Flow, mode: int) -> int:
    """A mode as others know it. A plant's number leaves out the corners in its field."""
    if is_taped(flow) and flow.tape.status.by_law and mode != NONE:
        return flow.guards.chosen[mode, 0]
    return mode


@inlined
def settle(value: float, before: float) -> float:
    """Zero if the value is all that rounding left of `before`.

    A surface such as x[0] = 0 has no terms to cancel, so only a true zero is on it. The
    floor ends switches that close in on a point, before they reach the denormal numbers.
    """
    return 0.0 if abs(value) <= 8 * EPS * abs(before) + SMALLEST**2 else value


def pack_guards(widened: tuple[Region, ...], plain: tuple[Region, ...]) -> Guards:
    """Lay the regions end to end, the plain ones only once if there is no band."""
    regions = widened if plain is widened else widened + plain
    ends = np.cumsum([0] + [len(region.d) for region in regions], dtype=np.int64)
    spans, count = np.c_[ends[:-1], ends[1:]], len(widened)
    first = np.array([spans[:count], spans[-count:]])
    size = None if any(region.S.any() for region in regions) else 0
    S = np.concatenate([region.S[:, :size, :size] for region in regions])
    c = np.concatenate([region.c for region in regions])
    d = np.concatenate([region.d for region in regions])
    modes = np.arange(count)
    return Guards(
        padded(S),
        padded(c),
        d,
        room=room_of(d, False),
        surface=name_surfaces(np.c_[S.reshape(len(d), S.shape[1] ** 2), c, d]),
        part=np.zeros(len(d), dtype=np.int64),
        first=first,
        choices=np.array([0, count]),
        chosen=modes[:, None].copy(),
        links=np.tile(modes, (count, 1)),
        is_relay=modes[:0],
        leads_to=modes[:0],
        back=np.zeros((0, 0)),
    )


def room_of(d: Array, strict: Any) -> Array:
    """Allowing for rounding lets a state rest on a surface, unless its guard is strict."""
    return np.where(strict, -ROUNDING * abs(d) - 1e-300, 0.5 * ROUNDING * abs(d)) - d


def name_surfaces(rows: Array) -> Indices:
    """For each row of coefficients, a number that its multiples share, to nine digits."""
    leading = rows[np.arange(len(rows)), np.argmax(rows != 0, axis=1)]
    scaled = rows / np.where(leading, leading, 1)[:, None] * np.pi  # off the round numbers
    mantissa, exponent = np.frexp(scaled)
    keys = (np.rint(1e9 * mantissa).astype(np.int64) << 12) + exponent
    return (keys @ _multipliers(rows.shape[1])) & (2**62 - 1)


@cache
def _multipliers(count: int) -> Indices:
    """Odd numbers for a hash, whose sums wrap around."""
    return np.random.default_rng(0).integers(2**62, size=count) | 1


def new_flow(modes: Modes, guards: Guards, tape: Tape | None = None) -> Flow:
    """A flow at the origin, with a blank cursor."""
    n, m = modes.A.shape[1], modes.B.shape[1]
    order = SERIES_ORDER + 1 + (n if tape is None else 0)
    series, polynomials = zeros(7, order, n), np.zeros((5, 2 * order))
    x, end, width, velocity = series[6, :4, :n]
    drives, reach = series[6, 4:6], series[6, 6:8]
    tried = np.full(min(len(modes.A), MOST_TRIED) + 1, NONE)
    terms, sizes, normals, slide = *series[:3], series[3:6]
    work = Work(
        end,
        width,
        velocity,
        drives,
        terms,
        reach,
        sizes,
        normals,
        slide,
        polynomials,
        tried,
    )
    cursor = np.zeros(1, CURSOR)[0]
    log, taped = np.zeros((1024, 3)), np.zeros(0 if tape is None else 1)
    return pin(
        Flow(x, np.zeros(m), modes, guards, work, log, cursor, tape or no_tape(), taped)
    )
