"""The guards along a tape's step, and the move along it."""

from math import inf

from ..._base import Array
from ..arrays.flow import LARGEST, NONE, WIDENED, Flow, is_strict, settle
from ..arrays.tape import Tape
from ..numba_internals.compiled import OVERFLOW, SINGULAR, STIFF, Halt, inlined, on_demand
from ..roots import LOOKOUT, first_rise
from .expansion import instant
from .holding import undo_drift
from .known import shift, shift_pieces
from .recurrences import row_term
from .values import refresh, side_in

_MOST_SHORT_STEPS = 10_000  # enough to leave 1e-300 behind, in steps that grow
# Work is counted in instructions times steps. A run is too stiff if, at the pace of the
# last tenth of a second, it would take about a minute.
_STIFF_WINDOW, _STIFF_BUDGET = 1e6, 6e8


@on_demand("large or nonlinear flows")
def exit_on_tape(flow: Flow, bank: int, skip: int) -> tuple[float, int, bool]:
    """As `first_exit`, for the mode of one bank."""
    tape, guards, status = flow.tape, flow.guards, flow.tape.status
    mode, p = tape.banks[bank].mode, flow.work.polynomials[0]
    first, culprit, crosses, rests = inf, NONE, True, NONE
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        if guards.surface[g] == skip or not tape.used_parts[bank, guards.part[g]]:
            continue
        where = side_in(flow, bank, g)
        if where > 0 or (where == 0 and guards.room[g] == -inf):
            return 0.0, g, True
        if not status.finite or (guards.room[g] == inf and _is_held(tape, guards.part[g])):
            continue
        swing = _guard_series(tape, bank, g, p)
        if where == 0:
            if swing == 0 and is_strict(guards, g) and rests == NONE:
                rests = g  # perhaps only because another relay holds more than it can
            p[0] = 0.0
            for k in range(1, min(status.order, 4)):  # a tangent start, but for rounding
                if abs(p[k]) > _blur(flow, g) * swing:
                    break
                p[k] = 0.0
        elif not p[0] + 1.1 * swing >= 0:
            continue
        s, reaches = _first_root(flow, p, min(first, LOOKOUT))
        if s == 0:
            return 0.0, g, True
        if s < first:
            first, culprit, crosses = s, g, reaches
    return (first, culprit, crosses) if rests == NONE else (0.0, rests, False)


@inlined
def _blur(flow: Flow, g: int) -> float:
    """A guard that turns back within this part of the step has not really left zero."""
    status, guards = flow.tape.status, flow.guards
    if status.sampled and len(guards.is_relay) and guards.is_relay[guards.part[g]]:
        return 1e-4  # the slope that it held against came from differences
    return min(1e-11 + instant(flow) / status.length, 1e-3)


@inlined
def _first_root(flow: Flow, p: Array, limit: float) -> tuple[float, bool]:
    """Where p first rises through zero, or else a point short of that; and which it is.

    Rounding blurs a multiple root, which is seen better from nearer by.
    """
    status, start = flow.tape.status, p[0]
    if start < 0:
        p[0] = (1 - 1e-4) * start
        near, slope, size = first_rise(p, status.order, limit), 0.0, 0.0
        p[0] = start
        if near == inf:
            return inf, True
        for k in range(status.order, 0, -1):
            slope, size = slope * near + k * p[k], size * near + abs(p[k])
        if abs(slope) < 1e-2 * size:
            at_hand = near * status.length < 1e-2 * instant(flow)
            return (2 * near if at_hand else near), at_hand
    return first_rise(p, status.order, limit), True


@inlined
def _is_held(tape: Tape, part: int) -> bool:
    for r in range(len(tape.relays)):
        relay = tape.relays[r]
        if relay.part == part:
            return relay.unknown != NONE and tape.unknowns[relay.unknown].solvable != 0
    return False


@inlined
def _guard_series(tape: Tape, bank: int, g: int, p: Array) -> float:
    """A guard over the step, scaled to [0, 1]. Returns a bound on how far it moves."""
    status, series, row = tape.status, tape.series[bank], tape.guard_rows[g]
    stretch, power, swing = status.length / status.unit, 1.0, 0.0
    p[0] = row_term(tape, series, row, 0)
    for k in range(1, status.order + 1):
        power *= stretch
        p[k] = power * row_term(tape, series, row, k)
        swing += abs(p[k])
    return swing if swing == swing else inf


@inlined
def scaled_series(tape: Tape, signal: int, p: Array, count: int) -> None:
    """The first terms of a signal over the step, scaled to [0, 1]."""
    stretch, power = tape.status.length / tape.status.unit, 1.0
    for k in range(count):
        p[k] = power * tape.series[0, signal, k] if k <= tape.status.order else 0.0
        power *= stretch


@on_demand("large or nonlinear flows")
def move_on_tape(flow: Flow, s: float, reached: int) -> None:
    """Follow the series to s, and land exactly on the guard `reached`, if there is one."""
    tape, status, x = flow.tape, flow.tape.status, flow.x
    count_step(flow, s * status.length)
    at, velocity = s * (status.length / status.unit), flow.work.velocity
    slope, unit = 0.0, status.unit
    if reached != NONE:
        series = tape.series[int(reached // status.guards_per_mode != status.mode)]
        for k in range(status.order, 0, -1):
            slope = slope * at + k * row_term(tape, series, tape.guard_rows[reached], k)
    for i in range(status.moving):
        terms, value, rate = tape.series[0, i], 0.0, 0.0
        for k in range(status.order, -1, -1):
            rate = rate * at + value
            value = value * at + terms[k]
        if not abs(value) < LARGEST:
            raise Halt(OVERFLOW)
        flow.work.end[i], velocity[i] = value, rate
    for i in range(status.moving):
        x[i] = flow.work.end[i] if reached == NONE else settle(flow.work.end[i], x[i])
    shift_pieces(flow, s * status.length)
    flow.cursor.time += s * status.length
    if status.sampled and reached == NONE and s < 0.9 and not status.unknowns:
        _shift_series(flow, at)
        return
    if status.unknowns:
        if status.time != NONE:
            tape.series[0, status.time, 0] += s * status.length
        undo_drift(flow)
    mode, partner, surface = status.mode, status.partner, status.surface
    status.mode = NONE
    for _ in range(0 if reached == NONE else 3):  # only a fitted function needs a second
        refresh(flow, mode, partner, surface)
        bank = int(reached // status.guards_per_mode != mode)
        value = row_term(tape, tape.series[bank], tape.guard_rows[reached], 0)
        if not 0 < abs(value) < (1e-6 if status.sampled else 1e-9) * at * abs(slope):
            break
        for i in range(status.moving):
            x[i] = settle(x[i] - value / slope * velocity[i], x[i])
        shift_pieces(flow, -value / slope * unit)
        status.mode = NONE


@inlined
def _shift_series(flow: Flow, at: float) -> None:
    """Keep the rest of the series for the next step, written about the new state."""
    tape, status = flow.tape, flow.tape.status
    for signal in range(tape.series.shape[1]):
        terms = tape.series[0, signal]
        shift(terms, status.order, at)
        terms[0] = flow.x[signal] if signal < len(flow.x) else terms[0]
        tape.sizes[0, signal] = max(tape.sizes[0, signal], abs(terms[0]))
    status.length, status.shifted = status.length - at * status.unit, True


@inlined
def count_step(flow: Flow, duration: float) -> None:
    """Halt if the step has failed, or if steps like it will not get to the end."""
    tape, status = flow.tape, flow.tape.status
    short = status.limited and status.length < 10 * instant(flow)
    status.short_steps = status.short_steps + 1 if short else 0
    if status.failed or status.short_steps > _MOST_SHORT_STEPS:
        status.short_steps = 0
        raise Halt(SINGULAR)
    if not status.limited or short or status.sampled:
        return
    # A stiff flow goes almost straight, and yet its steps must be short.
    straight = True
    for i in range(status.moving):
        terms = tape.series[0, i]
        straight &= abs(terms[2]) <= 1e-3 * (abs(terms[0]) + abs(terms[1]))
    status.stiff_steps = max(status.stiff_steps + (1 if straight else -3), 0)
    status.stiff_time = status.stiff_time + duration if status.stiff_steps else 0.0
    work = status.stiff_steps * (status.moving + tape.banks[0].moving + 5)
    if work > _STIFF_WINDOW:
        ahead = max(status.span - flow.cursor.time, flow.cursor.reach)
        hopeless = work * ahead > _STIFF_BUDGET * status.stiff_time
        status.stiff_steps = 0
        if hopeless:
            raise Halt(STIFF)
