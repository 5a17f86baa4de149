"""The flow under a held input: long jumps where proved safe, short series elsewhere."""

from typing import Any

from ..._base import Array
from ..arrays.flow import (
    LARGEST,
    NONE,
    SMALLEST,
    Flow,
    Guards,
    is_taped,
    settle,
    shown_mode,
)
from ..arrays.regions import ROUNDING
from ..arrays.tables import SERIES_ORDER
from ..numba_internals.compiled import (
    BUILD_TABLES,
    DRAIN_LOG,
    GAP,
    NOT_UNIQUE,
    NUDGED,
    OVERFLOW,
    PILE_UP,
    PULSE,
    SINGULAR,
    UNDEFINED,
    Halt,
    by_size,
    call_python,
    inlined,
    inner,
    on_demand,
)
from ..numba_internals.lanes import blocks, filled, lanes, put
from ..tape.crossing import move_on_tape
from ..tape.values import notice_changes, readout_term, refresh
from .forks import forks
from .guards import (
    ALL_GUARDS,
    choose,
    clearance,
    copy,
    keep_held,
    largest,
    project,
    side,
)
from .motion import Motion, next_motion
from .series import FIELD_JUMP, SHARE, evaluate, set_drive, set_velocity

# This many steps in a row, each this small a part of a series, mean that time has stopped.
_STALL, _MOST_STALLS = 1e-13, 200
# A state can slide or chatter into a cone's apex, where there is no normal and no band,
# and leave on the other side. A nudge gets it through; one that falls back is stuck.
_NUDGE, _MOST_NUDGES = 1e-9, 3


@inlined
def hold(flow: Flow, mode: int, start: float, duration: float) -> int:
    """Flow for `duration` under flow.u, through every switch. Returns the last mode.

    With cursor.pausing it stops at the first new motion, and sets cursor.left. With no
    duration it only takes up the motion that starts here.
    """
    return hold_from_level(flow, mode, start, duration, len(flow.modes.steps) - 1)


@by_size
def hold_from_level(
    flow: Flow, mode: int, start: float, duration: float, level: int
) -> int:
    """The same, where the first jump that is worth trying has this level."""
    modes, steps, cursor, left = flow.modes, flow.modes.steps, flow.cursor, duration
    arrived, sliding, nudges, stalls = NONE, False, 0, 0
    cursor.left = NONE
    if is_taped(flow):
        cursor.time = start
        mode = _enter_tape(flow, mode)
    while left > 0 or arrived != NONE or duration == 0:
        cursor.time = start + (duration - left)
        shortest = modes.series_level[mode]
        level = NONE if is_taped(flow) or modes.wait[mode] else level
        while level >= shortest and steps[level] > left:
            level -= 1
        if level >= shortest:
            spend(cursor, 1)
            if _jump(flow, mode, level):
                note(flow, mode, NONE)
                _keep_held(flow, mode)
                left -= steps[level]
                level, sliding = min(level + 1, len(steps) - 1), False
            else:
                level -= 1
            continue

        if is_taped(flow):
            cursor.reach = left if left > 0 else steps[0]
        elif left > 0 and _at_rest(flow, mode, left):
            note(flow, mode, NONE)
            break
        motion = next_motion(flow, mode, arrived)
        entering = arrived != NONE and not sliding
        sliding = motion.partner != NONE
        if left == 0 and duration > 0 and not (sliding or cursor.pausing):
            break  # only a slide is taken up now: the next call could not tell its entry
        mode = _reported_mode(flow.guards, motion, mode, entering)
        partner = motion.mode + motion.partner - mode if sliding else NONE
        paused = cursor.pausing and (mode != cursor.mode or partner != cursor.partner)
        note(flow, mode, partner)
        if paused:
            cursor.left = left
        if sliding:
            cursor.surface = motion.surface
            _note_share(flow, motion, mode, 0.0)
        if paused or left == 0:
            break
        spend(cursor, 200 if sliding else 20)
        stuck = motion.exit == 0 or stalls > _MOST_STALLS
        nudges += stuck
        if nudges > _MOST_NUDGES:
            if motion.exit == 0:
                raise Halt(UNDEFINED)
            raise Halt(PILE_UP)

        s = min(_NUDGE if stuck else motion.exit, 1.0, left / motion.h)
        _move(flow, motion, s)
        if sliding:
            _note_share(flow, motion, mode, s)
        arrived = _guard_reached(flow, motion, s)
        left = 0.0 if s == left / motion.h else left - s * motion.h
        if not is_taped(flow) and modes.wait[mode] and not sliding:
            _wait_for_tables(flow, mode)
        level = NONE if arrived != NONE or sliding else modes.series_level[mode]
        stalled = s * motion.h < _STALL * steps[shortest]
        if is_taped(flow):  # near a singular point, steps are short with no guard in sight
            stalled &= s < 1
        stalls = stalls + 1 if stalled else 0
        met = sliding and arrived != NONE and arrived == motion.guard  # a second surface
        if met and _is_watched(cursor) and forks(flow, motion, arrived):
            call_python(cursor.owner, NOT_UNIQUE)
        if arrived != NONE and _piles_up(cursor):
            raise Halt(PILE_UP)
    if nudges and _is_watched(cursor):
        call_python(cursor.owner, NUDGED)
    if is_taped(flow):
        flow.tape.status.place = mode
    return shown_mode(flow, mode)


@on_demand("large or nonlinear flows")
def observe(flow: Flow, mode: int, outputs: Array) -> None:
    """The outputs of a plant on a tape, at flow.x and flow.u."""
    mode = flow.tape.status.place = _enter_tape(flow, max(mode, 0))
    refresh(flow, mode, NONE, NONE)
    for k in range(len(outputs)):
        outputs[k] = readout_term(flow.tape, k, mode, 0)
    if not largest(outputs) < LARGEST:
        raise Halt(SINGULAR)


@inlined
def _enter_tape(flow: Flow, mode: int) -> int:
    """The whole mode that goes with one as others know it."""
    notice_changes(flow)
    status = flow.tape.status
    if not status.by_law:
        return mode
    mode = choose(flow, status.place if shown_mode(flow, status.place) == mode else mode, 1)
    if mode == NONE:
        raise Halt(GAP)
    return mode


@inlined
def _is_watched(cursor: Any) -> bool:
    """Whether a user sees this flow, and not only a controller whose model it is."""
    return cursor.logging != 0 or cursor.pausing != 0


@inlined
def _keep_held(flow: Flow, mode: int) -> None:
    if len(flow.guards.back):
        keep_held(flow, mode)


@inlined
def _wait_for_tables(flow: Flow, mode: int) -> None:
    """A mode that is only passed through never needs its tables."""
    flow.modes.wait[mode] -= 1
    if flow.modes.wait[mode] == 0:
        flow.cursor.subject = mode
        call_python(flow.cursor.owner, BUILD_TABLES)


@inlined
def _jump(flow: Flow, mode: int, level: int) -> bool:
    """Take a whole step of one level, if it provably stays in the mode."""
    modes, work, x = flow.modes, flow.work, flow.x
    set_velocity(flow, mode)
    # A short step's Phi is next to I, and its rounding would add up from step to step.
    short = level == modes.series_level[mode]
    for i in range(blocks(x)):
        moved, width = filled(0.0), filled(0.0)
        for j in range(len(x)):
            push = work.velocity[j] if short else work.drives[0, j]
            moved += lanes(modes.Gamma, mode, level, j, i) * push
            width += lanes(modes.bend, mode, level, j, i) * abs(work.velocity[j])
        if short:
            moved += lanes(x, i)
        else:
            for j in range(len(x)):
                moved += lanes(modes.Phi, mode, level, j, i) * x[j]
        put(moved, work.end, i)
        put(width, work.width, i)
    clear = clearance(flow, mode, ALL_GUARDS)[0] == 1
    if clear:
        copy(work.end, x)
    return clear


@inlined
def _at_rest(flow: Flow, mode: int, duration: float) -> bool:
    """Whether the state is, and stays, too small for the guards to see. If so, zero it."""
    if not largest(flow.x) < SMALLEST:
        return False
    set_drive(flow, mode, 0)
    if not largest(flow.work.drives[0]) * duration < SMALLEST:
        return False
    for i in range(len(flow.x)):
        flow.x[i] = 0.0
    return True


@inlined
def _reported_mode(guards: Guards, motion: Motion, mode: int, entering: bool) -> int:
    """In a slide, the mode that was being entered when it began."""
    if motion.partner != NONE:
        part = guards.part[motion.surface]
        for own, other in ((motion.mode, motion.partner), (motion.partner, motion.mode)):
            if guards.chosen[own, part] == guards.chosen[mode, part]:
                return other if entering else own
    return motion.mode


@inlined
def _note_share(flow: Flow, motion: Motion, reported: int, s: float) -> None:
    share = 0.0
    for k in range(SERIES_ORDER - 1, -1, -1):
        share = share * s + flow.work.polynomials[SHARE, k]
    flow.cursor.share = share if reported == motion.mode else 1 - share


@inlined
def _move(flow: Flow, motion: Motion, s: float) -> None:
    """Follow the series to s, and land exactly on the surfaces that it is on."""
    work, x = flow.work, flow.x
    if is_taped(flow):
        if not flow.cursor.opaque:
            lands = s == motion.exit and motion.crosses
            move_on_tape(flow, s, motion.guard if lands else NONE)
            return
        flow.tape.status.mode = NONE
    evaluate(work.terms, motion.order, s, work.end, work.velocity)
    if not largest(work.end) < LARGEST:
        raise Halt(OVERFLOW)
    exact = flow.cursor.opaque or s != motion.exit
    for i in range(len(x)):
        x[i] = work.end[i] if exact else settle(work.end[i], x[i])
    if motion.partner != NONE:
        # Drift off the surface is an error in the share, so it is undone along the jump.
        evaluate(work.slide[FIELD_JUMP], SERIES_ORDER - 1, s, work.end, work.width)
        project(flow.guards, motion.surface, x, work.end, motion.h)
        for i in range(len(x)):  # or the step onto a guard would leave the surface again
            if abs(work.velocity[i]) <= ROUNDING * motion.h * abs(work.end[i]):
                work.velocity[i] = 0.0
    if s == motion.exit and motion.guard != NONE:
        project(flow.guards, motion.guard, x, work.velocity, 1e-3 * s)
    _keep_held(flow, motion.mode)


@inlined
def _guard_reached(flow: Flow, motion: Motion, s: float) -> int:
    """The guard that ends the motion at s, if only to rounding, or NONE.

    A FunctionLaw has no guards, and any number but NONE stands for its border.
    """
    if motion.guard != NONE:
        there = (s == motion.exit and motion.crosses) or side(flow, motion.guard) >= 0
        return motion.guard if there else NONE
    return max(motion.surface, 0) if s == motion.exit else NONE


@inlined
def _piles_up(cursor: Any) -> bool:
    cursor.burst += 1
    if cursor.burst < cursor.burst_limit:
        return False
    took = cursor.time - cursor.burst_start
    cursor.burst, cursor.burst_start = 0, cursor.time
    return took < cursor.burst_window


@inlined
def note(flow: Flow, mode: int, partner: int) -> None:
    """Log the motion that starts at cursor.time, if it is a new one."""
    mode, partner = shown_mode(flow, mode), shown_mode(flow, partner)
    if is_taped(flow) and partner == mode:  # it slides on a corner within one mode
        partner = NONE
    if mode != flow.cursor.mode or partner != flow.cursor.partner:
        _append(flow.log, flow.cursor, mode, partner)


@inner
def _append(log: Array, cursor: Any, mode: int, partner: int) -> None:
    cursor.mode, cursor.partner = mode, partner
    if cursor.logging:
        if cursor.logged == len(log):
            call_python(cursor.owner, DRAIN_LOG)
        row = cursor.logged
        log[row, 0], log[row, 1], log[row, 2] = cursor.time, mode, partner
        cursor.logged += 1


@inlined
def spend(cursor: Any, steps: int) -> None:
    """Count work, and now and then let Python show progress and see Ctrl-C."""
    cursor.until_pulse -= steps
    if cursor.until_pulse < 0:
        cursor.until_pulse = cursor.between_pulses
        call_python(cursor.owner, PULSE)
