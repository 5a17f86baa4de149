"""What compiled code works on: a law's guards, a cursor and room for results."""

from typing import Any, NamedTuple

import numpy as np

from .._base import Array, Indices
from .numba_internals.pinning import pin
from .regions import Region
from .tables import SERIES_ORDER, Modes

EPS = float(np.finfo(float).eps)
# Guards square the state, so states must stay well inside the square root of the range.
SMALLEST, LARGEST = 1e-120, 1e150
NONE = -1  # no mode, no guard
WIDENED, PLAIN = 0, 1


class Guards(NamedTuple):
    """The guards x' S x + c . x + d of all regions, end to end."""

    S: Array  # (guard, state, state), or (guard, 0, 0) if all are flat
    c: Array
    d: Array
    first: Indices  # (WIDENED or PLAIN, mode + 1): where each region's guards start
    surface: Indices  # (guard,) equal for guards that are multiples of each other


class Work(NamedTuple):
    """Room for intermediate results."""

    end: Array  # (state,) where a jump would end; also the state shown to a FunctionLaw
    width: Array  # (state,) how far the jump may stray from its chord
    velocity: Array  # (state,)
    drives: Array  # (2, state) B u + offset of a mode, and of its partner in a slide
    terms: Array  # (order, state) Taylor series of the state, over a step scaled to [0, 1]
    sizes: Array  # (order, state) the same with no cancellation, for rounding errors
    slide: Array  # (3, order, state) series of the normal and of the two fields
    polynomials: Array  # (5, 2 order)


CURSOR = np.dtype(
    [
        ("owner", "i8"),  # key of the Python object that answers requests
        ("opaque", "i8"),  # whether the law is a Python function
        ("logging", "i8"),
        ("logged", "i8"),  # rows of the log in use
        ("mode", "i8"),  # the last motion, as in the log
        ("partner", "i8"),
        ("time", "f8"),  # start of the step being taken
        ("fuel", "i8"),  # steps until the next pulse
        ("tank", "i8"),  # steps between pulses
        ("burst", "i8"),  # switches since burst_start
        ("burst_start", "f8"),
        ("burst_limit", "i8"),  # this many switches within burst_window are a pile-up
        ("burst_window", "f8"),
    ]
)


class Flow(NamedTuple):
    """A switched system on its way."""

    x: Array  # (state,)
    u: Array  # (input,) the input being held
    modes: Modes
    guards: Guards
    work: Work
    log: Array  # rows of (time, mode, sliding partner or NONE), one per change
    cursor: Any  # one record of CURSOR


def pack_guards(widened: tuple[Region, ...], plain: tuple[Region, ...]) -> Guards:
    """Lay the regions end to end, the plain ones only once if there is no band."""
    regions = widened if plain is widened else widened + plain
    ends = np.cumsum([0] + [len(region.d) for region in regions], dtype=np.int64)
    first = np.array([ends[: len(widened) + 1], ends[-len(plain) - 1 :]])
    size = None if any(region.S.any() for region in regions) else 0
    S = np.concatenate([region.S[:, :size, :size] for region in regions])
    c = np.concatenate([region.c for region in regions])
    d = np.concatenate([region.d for region in regions])
    names: dict[int, int] = {}
    surface = [
        names.setdefault(_surface_key(np.r_[S[k].ravel(), c[k], d[k]]), k)
        for k in range(len(d))
    ]
    S, c = np.ascontiguousarray(S), np.ascontiguousarray(c)
    return Guards(S, c, d, first, np.array(surface, dtype=np.int64))


def _surface_key(coefficients: Array) -> int:
    """Equal for proportional guards, to nine digits."""
    leading = coefficients[np.argmax(coefficients != 0)] or 1.0
    mantissa, exponent = np.frexp(coefficients / leading * np.pi)  # off the round numbers
    return hash((np.round(mantissa, 9) + 0.0).tobytes() + exponent.tobytes())


def new_flow(modes: Modes, guards: Guards) -> Flow:
    """A flow at the origin, with a blank cursor."""
    _, n, m = modes.B.shape
    order = SERIES_ORDER + n + 1
    shapes = [n, n, n, (2, n), (order, n), (order, n), (3, order, n), (5, 2 * order)]
    work = Work(*(np.zeros(shape) for shape in shapes))
    cursor = np.zeros(1, CURSOR).view(np.recarray)[0]
    log = np.zeros((1024, 3))
    return pin(Flow(np.zeros(n), np.zeros(m), modes, guards, work, log, cursor))
