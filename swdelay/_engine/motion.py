"""How the state goes on from where it is: in which mode, or sliding between which two."""

from math import ceil, inf
from typing import NamedTuple

from .data import EPS, NONE, PLAIN, WIDENED, Flow
from .guards import PROBE_SPACING, contains, mode_at, probe_floor, side
from .numba_internals.compiled import ASK_LAW, GAP, Halt, call_python, inlined, inner
from .series import evaluate, expand, expand_slide, first_exit, set_drive, slide_end
from .tables import SERIES_ORDER


class Motion(NamedTuple):
    """A step whose series is in work.terms."""

    mode: int
    partner: int  # the other mode of a slide, or NONE
    surface: int  # the guard that it slides on, or NONE
    h: float  # the time that s = 1 stands for
    order: int
    exit: float  # the s at which the motion ends: 0 if it cannot start, inf if it lasts
    guard: int  # the guard reached there, or NONE


@inlined
def next_motion(flow: Flow, mode: int, arrived: bool) -> Motion:
    """A motion that can start here, or else the mode's own with exit 0.

    `arrived` says that the last motion has just ended, so the other modes come first.
    A slide is the last resort, as in Filippov's rule.
    """
    if flow.cursor.opaque:
        mode = mode_at(flow, mode)
    nmodes, alone = len(flow.modes.A), True
    own_turn = nmodes if arrived and not flow.cursor.opaque else -1
    for turn in range(-1, nmodes + 1):
        candidate = mode if turn == own_turn else nmodes - 1 - turn
        if turn != own_turn:
            if not 0 <= turn < nmodes or candidate == mode:
                continue
            if not contains(flow.guards, PLAIN, candidate, flow.x):
                continue
            alone = False
        motion = _free_motion(flow, candidate)
        if motion.exit > 0:
            return motion
    if alone:
        raise Halt(GAP)
    return _any_slide(flow, mode)


@inlined
def _free_motion(flow: Flow, mode: int) -> Motion:
    h = flow.modes.steps[flow.modes.series_level[mode]]
    order = expand(flow, mode, h)
    if flow.cursor.opaque:
        return Motion(mode, NONE, NONE, h, order, _probed_exit(flow, mode, order), NONE)
    end, guard = first_exit(flow.guards, flow.work, flow.modes.A, mode, order, h, NONE)
    return Motion(mode, NONE, NONE, h, order, end, guard)


@inner
def _any_slide(flow: Flow, mode: int) -> Motion:
    guards, x = flow.guards, flow.x
    for one in range(len(flow.modes.A) - 1, 0, -1):
        if not contains(guards, WIDENED, one, x):
            continue
        for g in range(guards.first[WIDENED, one], guards.first[WIDENED, one + 1]):
            if side(guards, g, x) != 0:
                continue
            for other in range(one - 1, -1, -1):
                if _shares(flow, other, g) and contains(guards, WIDENED, other, x):
                    motion = _slide(flow, one, other, g)
                    if motion.exit > 0:
                        return motion
    h = flow.modes.steps[flow.modes.series_level[mode]]
    return Motion(mode, NONE, NONE, h, expand(flow, mode, h), 0.0, NONE)


@inlined
def _shares(flow: Flow, mode: int, g: int) -> bool:
    """Whether the mode ends on the surface of guard g."""
    guards, shared = flow.guards, False
    for own in range(guards.first[WIDENED, mode], guards.first[WIDENED, mode + 1]):
        shared |= guards.surface[own] == guards.surface[g]
    return shared


@inlined
def _slide(flow: Flow, mode: int, partner: int, g: int) -> Motion:
    modes, work = flow.modes, flow.work
    h = modes.steps[min(modes.series_level[mode], modes.series_level[partner])]
    set_drive(flow, mode, 0)
    set_drive(flow, partner, 1)
    end, guard = 0.0, NONE
    for _ in range(40):
        if expand_slide(flow, mode, partner, g, h):
            end = slide_end(work)
            break
        h /= 4
    for each in (mode, partner):
        if end > 0:
            skip = flow.guards.surface[g]
            s, reached = first_exit(flow.guards, work, modes.A, each, SERIES_ORDER, h, skip)
            if s < end:
                end, guard = s, reached
    return Motion(mode, partner, g, h, SERIES_ORDER, end, guard)


@inlined
def _probed_exit(flow: Flow, mode: int, order: int) -> float:
    """The first s at which a FunctionLaw is seen to give another mode, or inf."""
    work, floor, moved = flow.work, probe_floor(flow.x), 0.0
    for i in range(len(flow.x)):
        size = work.width[i]  # as expand left it: the sum of the terms' sizes
        if size > 0:
            moved = max(moved, (size - abs(flow.x[i])) / (size + floor))
    spacing = 1 / max(ceil(moved / PROBE_SPACING), 1)
    inside, outside = 0.0, inf
    while inside < 1 and outside - inside > 2 * EPS:
        s = min(inside + spacing, 1.0) if outside == inf else (inside + outside) / 2
        evaluate(work.terms, order, s, work.end, work.velocity)
        if call_python(flow.cursor.owner, ASK_LAW) == mode:
            inside = s
        else:
            outside = s
    return outside
