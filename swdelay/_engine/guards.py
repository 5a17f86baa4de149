"""Where a state, or a tube of states, lies among the guards."""

from typing import Any

from .._base import Array
from .data import EPS, LARGEST, NONE, PLAIN, WIDENED, Flow, Guards
from .numba_internals.compiled import (
    ASK_LAW,
    BUILD_MODE,
    GAP,
    Halt,
    call_python,
    inlined,
    inner,
    on_demand,
)
from .regions import ROUNDING

# A FunctionLaw is asked whenever a state has moved by this fraction of its size.
PROBE_SPACING = 0.01
_STANDOFF = 1e-6


@inlined
def side(guards: Guards, g: int, x: Array) -> int:
    """-1 inside guard g, +1 beyond it, 0 on its surface to within rounding."""
    value, size = guards.d[g], abs(guards.d[g])
    for i in range(len(x)):
        row, row_size = guards.c[g, i], abs(guards.c[g, i])
        for j in range(guards.S.shape[2]):
            term = guards.S[g, i, j] * x[j]
            row += term
            row_size += abs(term)
        value += row * x[i]
        size += row_size * abs(x[i])
    return int(value > ROUNDING * size) - int(value < -ROUNDING * size)


@inlined
def is_strict(guards: Guards, g: int) -> bool:
    """Whether a state that rests on guard g is outside."""
    return guards.room[g] < -guards.d[g]


@inner
def contains(guards: Guards, kind: int, mode: int, part: int, x: Array) -> bool:
    """Whether x is in the WIDENED or PLAIN region of one part of a mode."""
    beyond = False
    for g in range(guards.first[kind, mode, part], guards.first[kind, mode, part + 1]):
        beyond = side(guards, g, x) > 0
        if beyond:
            break
    return not beyond


@inner
def entered(flow: Flow, mode: int, part: int, choice: int) -> int:
    """The mode with one choice changed, or NONE if that choice cannot be entered here."""
    other = flow.guards.links[mode, choice]
    if other == NONE:
        flow.cursor.subject, flow.cursor.choice = mode, choice
        other = call_python(flow.cursor.owner, BUILD_MODE)
    if other == NONE or not contains(flow.guards, PLAIN, other, part, flow.x):
        return NONE
    return other


@inner
def choose(flow: Flow, mode: int, first_part: int) -> int:
    """Let each part from `first_part` on follow the state. NONE if one has a gap there.

    Coming from NONE, no choice lasts by hysteresis.
    """
    guards, fresh = flow.guards, mode == NONE
    mode = max(mode, 0)
    for part in range(first_part, len(guards.choices) - 1):
        if fresh or not contains(guards, WIDENED, mode, part, flow.x):
            other, choice = NONE, guards.choices[part + 1]
            while other == NONE and choice > guards.choices[part]:
                choice -= 1
                other = entered(flow, mode, part, choice)
            if other == NONE:
                return NONE
            mode = other
    return mode


@inlined
def mode_at(flow: Flow, mode: int) -> int:
    """The law's mode at the flow's state, coming from `mode` or from NONE."""
    if flow.cursor.opaque:
        copy(flow.x, flow.work.end, len(flow.x))
        return call_python(flow.cursor.owner, ASK_LAW)
    mode = choose(flow, mode, 0)
    if mode == NONE:
        raise Halt(GAP)
    return mode


@inlined
def is_clear(flow: Flow, mode: int, n: int) -> bool:
    """Whether the tube from x to work.end, of work.width, is proved to stay in the mode.

    On the chord a guard is a parabola, which lies below its three Bezier points. A step
    e off the chord adds gradient . e + e' S e. Comparisons are such that NaN fails.
    """
    x, end, width, guards = flow.x, flow.work.end, flow.work.width, flow.guards
    extent = 0.0
    for i in range(n):
        extent += abs(end[i])
    if not extent < LARGEST:
        return False
    if flow.cursor.opaque:
        return _seems_clear(x, end, width, flow.cursor, mode)
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        start = middle = finish = slack = 0.0
        for i in range(n):
            Sx = S_end = S_width = 0.0
            if guards.S.shape[2]:
                for j in range(n):
                    Sx += guards.S[g, i, j] * x[j]
                    S_end += guards.S[g, i, j] * end[j]
                    S_width += abs(guards.S[g, i, j]) * width[j]
            c = guards.c[g, i]
            start += (Sx + c) * x[i]
            finish += (S_end + c) * end[i]
            middle += Sx * end[i] + 0.5 * c * (x[i] + end[i])
            slack += (max(abs(2 * Sx + c), abs(2 * S_end + c)) + S_width) * width[i]
        # A state that comes from afar stops short, so that a series sees it arrive.
        room = guards.room[g] - _STANDOFF * (guards.room[g] - start)
        if not max(start, middle, finish) + slack <= room:
            return False
    return True


@on_demand("Python laws")
def _seems_clear(x: Array, end: Array, width: Array, cursor: Any, mode: int) -> bool:
    floor = probe_floor(x)
    for i in range(len(x)):
        if not abs(end[i] - x[i]) + width[i] <= PROBE_SPACING * (abs(x[i]) + floor):
            return False
    return call_python(cursor.owner, ASK_LAW) == mode


@inlined
def probe_floor(x: Array) -> float:
    """States smaller than this are too near rounding to set the pace of probing."""
    return 1e-9 * largest(x)


@inner
def project(guards: Guards, g: int, x: Array, direction: Array, limit: float) -> None:
    """Put x on a surface by a Newton step along a direction, if that is within limit."""
    value, slope = guards.d[g], 0.0
    for i in range(len(x)):
        Sx = 0.0
        for j in range(guards.S.shape[2]):
            Sx += guards.S[g, i, j] * x[j]
        value += (Sx + guards.c[g, i]) * x[i]
        slope += (2 * Sx + guards.c[g, i]) * direction[i]
    if abs(value) < limit * abs(slope):
        for i in range(len(x)):
            x[i] = settle(x[i] - value / slope * direction[i], x[i])


@inlined
def settle(value: float, before: float) -> float:
    """Zero if the value is all that rounding left of `before`.

    A surface such as x[0] = 0 has no terms to cancel, so only a true zero is on it.
    """
    return 0.0 if abs(value) <= 8 * EPS * abs(before) else value


@inlined
def largest(x: Array) -> float:
    """The largest magnitude, or NaN if there is one."""
    size = 0.0
    for i in range(len(x)):
        if abs(x[i]) > size or x[i] != x[i]:
            size = abs(x[i])
    return size


@inlined
def copy(source: Array, target: Array, n: int) -> None:
    """target[:n] = source[:n], which numba would route through a temporary."""
    for i in range(n):
        target[i] = source[i]
