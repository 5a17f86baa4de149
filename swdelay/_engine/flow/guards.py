"""Where a state, or a tube of states, lies among the guards."""

from math import inf
from typing import Any

from ..._base import Array
from ..arrays.flow import (
    LARGEST,
    NONE,
    PLAIN,
    WIDENED,
    Flow,
    Guards,
    Work,
    is_taped,
    settle,
)
from ..arrays.regions import ROUNDING
from ..numba_internals.compiled import (
    ASK_LAW,
    BUILD_MODE,
    GAP,
    Halt,
    call_python,
    inlined,
    inner,
    on_demand,
)
from ..numba_internals.lanes import at_most, blocks, filled, lanes, larger, put, total
from ..tape.values import notice_changes, side_on_tape

# A FunctionLaw is asked whenever a state has moved by this fraction of its size.
PROBE_SPACING = 0.01
_STANDOFF = 1e-6
ALL_GUARDS = -1  # as a set of bits


@inlined
def is_curved(guards: Guards) -> bool:
    """Whether any guard has an S."""
    return guards.S.shape[1] > 0


@inlined
def side(flow: Flow, g: int) -> int:
    """-1 inside guard g, +1 beyond it, 0 on its surface to within rounding."""
    where = side_on_tape(flow, g) if is_taped(flow) else side_of(flow.guards, g, flow.x)
    return 1 if where == 0 and flow.guards.room[g] == -inf else where


@inlined
def side_of(guards: Guards, g: int, x: Array) -> int:
    """The same for any state, in a flow of matrices."""
    values, sizes = filled(0.0), filled(0.0)
    for i in range(blocks(x)):
        row = lanes(guards.c, g, i)
        row_size = abs(row)
        if is_curved(guards):
            for j in range(len(x)):
                term = lanes(guards.S, g, j, i) * x[j]
                row += term
                row_size += abs(term)
        values += row * lanes(x, i)
        sizes += row_size * abs(lanes(x, i))
    value, size = guards.d[g] + total(values), abs(guards.d[g]) + total(sizes)
    return int(value > ROUNDING * size) - int(value < -ROUNDING * size)


@inlined
def contains(flow: Flow, kind: int, mode: int, part: int) -> bool:
    """Whether the state is in the WIDENED or PLAIN region of one part of a mode.

    Regions list their guards alike, so it starts at the place that last said no.
    """
    guards, cursor = flow.guards, flow.cursor
    first = guards.first[kind, mode, part]
    count, place = guards.first[kind, mode, part + 1] - first, cursor.refusal
    for _ in range(count):
        place = place if place < count else 0
        if side(flow, first + place) > 0:
            cursor.refusal = place
            return False
        place += 1
    return True


@inner
def entered(flow: Flow, mode: int, part: int, choice: int) -> int:
    """The mode with one choice changed, or NONE if that choice cannot be entered here.

    A search goes on below cursor.choice, which Python lowers to skip most of a long table.
    """
    other, flow.cursor.choice = flow.guards.links[mode, choice], choice
    if other == NONE:
        flow.cursor.subject = mode
        other = call_python(flow.cursor.owner, BUILD_MODE)
    if other == NONE or not contains(flow, PLAIN, other, part):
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
        if fresh or not contains(flow, WIDENED, mode, part):
            other, choice = NONE, guards.choices[part + 1]
            while other == NONE and choice > guards.choices[part]:
                other = entered(flow, mode, part, choice - 1)
                choice = flow.cursor.choice
            if other == NONE:
                return NONE
            mode = other
    return mode


@inlined
def mode_at(flow: Flow, mode: int) -> int:
    """The law's mode at the flow's state, coming from `mode` or from NONE."""
    if flow.cursor.opaque:
        copy(flow.x, flow.work.end)
        return call_python(flow.cursor.owner, ASK_LAW)
    if is_taped(flow):
        notice_changes(flow)
    mode = choose(flow, mode, 0)
    if mode == NONE:
        raise Halt(GAP)
    return mode


@inlined
def clearance(flow: Flow, mode: int, suspects: int) -> tuple[float, float, int]:
    """How much of the tube from x to work.end, of work.width, provably stays in the mode.

    That is 1 for all of it. It also returns a guess at where the chord leaves, or 1, and
    the guards that are still suspect. Guard g is bit g % 64, and only suspects are tested.

    On the chord a guard is a parabola, which lies below its three Bezier points. A step e
    off the chord adds gradient . e + e' S e. Comparisons are such that NaN fails.
    """
    x, end, width, guards = flow.x, flow.work.end, flow.work.width, flow.guards
    for i in range(blocks(x)):
        if not at_most(abs(lanes(end, i)), LARGEST):
            return 0.0, 1.0, suspects
    if flow.cursor.opaque:
        clear = 1.0 if seems_clear(x, end, width, flow.cursor, mode) else 0.0
        return clear, 1.0, suspects
    clear, crossing, failed = 1.0, 1.0, 0
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        if not suspects >> (g & 63) & 1:
            continue
        starts, leads, rises, slacks = filled(0.0), filled(0.0), filled(0.0), filled(0.0)
        for i in range(blocks(x)):
            Sx, S_end, S_width = filled(0.0), filled(0.0), filled(0.0)
            if is_curved(guards):
                for j in range(len(x)):
                    column = lanes(guards.S, g, j, i)
                    Sx += column * x[j]
                    S_end += column * end[j]
                    S_width += abs(column) * width[j]
            c, chord = lanes(guards.c, g, i), lanes(end, i) - lanes(x, i)
            normal, last_normal = 2 * Sx + c, 2 * S_end + c
            starts += (Sx + c) * lanes(x, i)
            leads += normal * chord  # twice the rise to the middle Bezier point
            rises += (Sx + S_end + c) * chord
            slacks += (larger(abs(normal), abs(last_normal)) + S_width) * lanes(width, i)
        # A state that comes from afar stops short, so that a series sees it arrive.
        gap = (1 - _STANDOFF) * (guards.room[g] - total(starts))
        room, lead, rise = gap - total(slacks), total(leads), total(rises)
        if not (room >= 0 and rise <= room and lead <= 2 * room):
            part = room / max(lead, rise)  # the parabola is below a line of that slope
            clear = min(clear, part) if room > 0 and part > 0 else 0.0
            crossing = min(crossing, gap / rise) if rise > gap >= 0 else crossing
            failed |= 1 << (g & 63)
    return clear, crossing, failed


@inlined
def outlook(guards: Guards, g: int, x: Array, work: Work) -> tuple[float, float, float]:
    """Guard g along the series from x, which stays within work.reach.

    Returns a bound on its value, its first slope, and a bound on the change in that slope.
    """
    tops, slopes, changes = filled(0.0), filled(0.0), filled(0.0)
    for i in range(blocks(x)):
        Sx, S_reach = filled(0.0), filled(0.0)
        if is_curved(guards):
            for j in range(len(x)):
                column = lanes(guards.S, g, j, i)
                Sx += column * x[j]
                S_reach += abs(column) * work.reach[0, j]
        c, velocity = lanes(guards.c, g, i), lanes(work.terms, 1, i)
        normal, reach, swerve = 2 * Sx + c, lanes(work.reach, 0, i), lanes(work.reach, 1, i)
        tops += (Sx + c) * lanes(x, i) + (abs(normal) + S_reach) * reach
        slopes += normal * velocity
        changes += abs(normal) * swerve + 2 * S_reach * (abs(velocity) + swerve)
    return guards.d[g] + total(tops), total(slopes), total(changes)


@on_demand("Python laws")
def seems_clear(x: Array, end: Array, width: Array, cursor: Any, mode: int) -> bool:
    floor = probe_floor(x)
    for i in range(len(x)):
        if not abs(end[i] - x[i]) + width[i] <= PROBE_SPACING * (abs(x[i]) + floor):
            return False
    return call_python(cursor.owner, ASK_LAW) == mode


@inlined
def probe_floor(x: Array) -> float:
    """States smaller than this are too near rounding to set the pace of probing."""
    return 1e-9 * largest(x)


@inlined
def along(guards: Guards, g: int, x: Array, direction: Array) -> tuple[float, float]:
    """The value of guard g at x, and its slope in a direction."""
    values, slopes = filled(0.0), filled(0.0)
    for i in range(blocks(x)):
        Sx, c = filled(0.0), lanes(guards.c, g, i)
        if is_curved(guards):
            for j in range(len(x)):
                Sx += lanes(guards.S, g, j, i) * x[j]
        values += (Sx + c) * lanes(x, i)
        slopes += (2 * Sx + c) * lanes(direction, i)
    return guards.d[g] + total(values), total(slopes)


@inner
def project(guards: Guards, g: int, x: Array, direction: Array, limit: float) -> None:
    """Put x on a surface by a Newton step along a direction, if that is within limit."""
    value, slope = along(guards, g, x, direction)
    if abs(value) < limit * abs(slope):
        for i in range(len(x)):
            x[i] = settle(x[i] - value / slope * direction[i], x[i])


@on_demand("slides")
def keep_held(flow: Flow, mode: int) -> None:
    """Undo the drift of the inputs that relays hold at zero."""
    guards, x = flow.guards, flow.x
    for _ in range(2):  # mending one may leave a trace of rounding in another
        for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
            value = along(guards, g, x, x)[0] if guards.room[g] == inf else 0.0
            for i in range(len(x) if value else 0):
                if guards.back[g, i]:
                    x[i] = settle(x[i] - value * guards.back[g, i], x[i])


@inlined
def largest(x: Array) -> float:
    """The largest magnitude, or NaN if there is one."""
    size = 0.0
    for i in range(len(x)):
        if abs(x[i]) > size or x[i] != x[i]:
            size = abs(x[i])
    return size


@inlined
def copy(source: Array, target: Array) -> None:
    """One padded state into another."""
    for i in range(blocks(source)):
        put(lanes(source, i), target, i)
