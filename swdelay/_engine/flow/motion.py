"""How the state goes on from where it is: in which mode, or sliding between which two."""

from math import ceil, inf
from typing import NamedTuple

from ..._base import Indices
from ..arrays.flow import ABOVE, BELOW, EPS, HOLDING, NONE, WIDENED, Flow, is_taped
from ..arrays.tables import SERIES_ORDER
from ..numba_internals.compiled import (
    ASK_LAW,
    GAP,
    Halt,
    call_python,
    inlined,
    inner,
    on_demand,
    prepare,
)
from ..tape.crossing import count_step, exit_on_tape, scaled_series
from ..tape.expansion import expand_tape
from .guards import PROBE_SPACING, choose, entered, mode_at, probe_floor, seems_clear, side
from .series import (
    FIELD_JUMP,
    SHARE,
    evaluate,
    expand,
    expand_slide,
    first_exit,
    set_drive,
    slide_end,
)
from .surfaces import AGAINST, ALONG, cross_together, facing

_MOMENT = 1e-10  # of a step: a relay that could hold no longer has just let go


class Motion(NamedTuple):
    """A step whose series is in work.terms, or on the tape."""

    mode: int
    partner: int  # the other mode of a slide, or NONE
    surface: int  # the guard that it slides on, or NONE
    h: float  # the time that s = 1 stands for
    order: int
    exit: float  # the s at which the motion ends: 0 if it cannot start, inf if it lasts
    guard: int  # the guard reached there, or NONE
    crosses: bool  # that guard; if not, it stops short, or rests on one that is strict


@inlined
def next_motion(flow: Flow, mode: int, arrived: int) -> Motion:
    """A motion that can start here, or else the mode's own with exit 0.

    A mode that cannot start names the part at fault, whose other choices are tried in
    turn. If the last motion has just ended, at the guard `arrived`, those come first.
    For relays, that is the pivoting which solves their complementarity problem. A slide
    is the last resort, as in Filippov's rule.
    """
    tried, turn = flow.work.tried, 0
    tried[0], seeded = NONE, False
    if flow.cursor.opaque:
        mode = mode_at(flow, mode)
    elif len(flow.guards.is_relay):  # their pivoting runs to its end before all else
        if arrived != NONE and flow.guards.leads_to[arrived] != NONE:
            add_neighbours(flow, mode, arrived, True)
        else:
            _try_holding(flow, mode)
    while True:
        while tried[turn] != NONE:
            motion = _free_motion(flow, tried[turn])
            if motion.exit > (0.0 if seeded else _MOMENT):
                return motion
            add_neighbours(flow, tried[turn], motion.guard, motion.crosses)
            turn += 1
        if not seeded:
            tried[0], turn = NONE, 0
            if arrived != NONE and not flow.cursor.opaque:
                add_neighbours(flow, mode, arrived, True)
            add_mode(tried, mode)
            seeded = True
            continue
        if turn == 1:
            raise Halt(GAP)
        motion = _any_slide(flow, mode, turn)
        if motion.exit > 0 or tried[turn] == NONE:
            return motion


@on_demand("slides")
def _try_holding(flow: Flow, mode: int) -> None:
    """Relays whose input is zero first try to hold it, which their static levels may."""
    guards, held = flow.guards, mode
    for part in range(len(guards.is_relay)):
        choice = guards.chosen[held, part] - guards.choices[part]
        slips = guards.is_relay[part] and BELOW <= choice <= ABOVE
        if slips and side(flow, guards.first[WIDENED, held, part]) == 0:
            other = entered(flow, held, part, guards.choices[part] + HOLDING)
            held = held if other == NONE else other
            flow.work.tried[0], flow.work.tried[1] = held, NONE


def prepare_motions(flow: Flow, *, may_slide: bool) -> None:
    """Compile what `next_motion` might otherwise stop to compile."""
    if flow.cursor.opaque:
        prepare(_probed_exit, flow, 0, 0)
        prepare(seems_clear, flow.x, flow.x, flow.x, flow.cursor, 0)
    elif may_slide:
        prepare(_any_slide, flow, 0, 0)
        prepare(slide, flow, 0, 0, 0)


@inner
def add_neighbours(flow: Flow, mode: int, g: int, crosses: bool) -> None:
    """Add the modes in which guard g's part has chosen otherwise, and the rest follow."""
    guards, part = flow.guards, flow.guards.part[g]
    lowest, choice = guards.choices[part], guards.choices[part + 1]
    if len(guards.is_relay) and guards.is_relay[part]:
        lowest += BELOW  # only its guards lead to a bound
        if guards.leads_to[g] != NONE:
            lowest, choice, crosses = guards.leads_to[g], guards.leads_to[g] + 1, False
    while choice > lowest:
        choice -= 1
        if choice != guards.chosen[mode, part]:
            other, choice = entered(flow, mode, part, choice), flow.cursor.choice
            if other != NONE:
                other = choose(flow, other, part + 1)
                if other != NONE and crosses and len(guards.choices) > 2:
                    other = cross_together(flow, g, other)
                add_mode(flow.work.tried, other)


@inlined
def add_mode(tried: Indices, mode: int) -> None:
    k = 0
    while tried[k] != mode and tried[k] != NONE:
        k += 1
    if tried[k] == NONE and k + 1 < len(tried):
        tried[k], tried[k + 1] = mode, NONE


@inlined
def _free_motion(flow: Flow, mode: int) -> Motion:
    h, order = _expand(flow, mode)
    if flow.cursor.opaque:
        end, guard, crosses = _probed_exit(flow, mode, order), NONE, True
    else:
        end, guard, crosses = _first_exit(flow, 0, mode, order, h, NONE)
    return Motion(mode, NONE, NONE, h, order, end, guard, crosses)


@inlined
def _expand(flow: Flow, mode: int) -> tuple[float, int]:
    """A mode's series. Returns the length of its step, and its order."""
    if is_taped(flow):
        h = expand_tape(flow, mode, NONE, NONE, flow.cursor.reach)
        return h, flow.tape.status.order
    h = flow.modes.steps[flow.modes.series_level[mode]]
    return h, expand(flow, mode, h)


@inlined
def _first_exit(
    flow: Flow, bank: int, mode: int, order: int, h: float, skip: int
) -> tuple[float, int, bool]:
    if not is_taped(flow):
        return first_exit(flow.guards, flow.work, flow.modes.A, mode, order, h, skip)
    if len(flow.guards.d) == 0:
        return inf, NONE, True
    return exit_on_tape(flow, bank, skip)


@on_demand("slides")
def _any_slide(flow: Flow, mode: int, count: int) -> Motion:
    """A slide between two of the first `count` modes tried. It may add more to try."""
    guards, tried = flow.guards, flow.work.tried
    for second in range(1, count):
        for first in range(second):
            one, other = max(tried[first], tried[second]), min(tried[first], tried[second])
            for g in range(guards.first[WIDENED, one, 0], guards.first[WIDENED, one, -1]):
                if not divides(flow, g, one, other):
                    continue
                motion = slide(flow, one, other, g)
                if motion.exit > 0 and _step_inside(flow, motion):
                    resting = other if flow.work.polynomials[SHARE, 0] > 0.5 else one
                    motion = other_motion(flow, resting)
                if motion.exit > 0:
                    return motion
                if motion.guard != NONE:
                    add_neighbours(flow, one, motion.guard, motion.crosses)
                    add_neighbours(flow, other, motion.guard, motion.crosses)
    motion = other_motion(flow, mode)
    return Motion(mode, NONE, NONE, motion.h, motion.order, 0.0, NONE, True)


@inner
def other_motion(flow: Flow, mode: int) -> Motion:
    """As `_free_motion`, where speed matters less than the time to compile."""
    return _free_motion(flow, mode)


@inlined
def _step_inside(flow: Flow, motion: Motion) -> bool:
    """If one mode of a slide merely rests on the surface, move the state into that mode.

    The other mode pushes it there, so any small step would end inside, and stay.
    """
    share, x = flow.work.polynomials[SHARE], flow.x
    end = 1.0 if share[0] > 0.5 else 0.0
    for k in range(SERIES_ORDER):
        if not abs(share[k] - (0.0 if k else end)) <= 8 * EPS:
            return False
    for i in range(len(x)):
        jump = (
            flow.tape.jumps[i, 0] if is_taped(flow) else flow.work.slide[FIELD_JUMP, 0, i]
        )
        flow.work.velocity[i] = (1 - 2 * end) * jump
    step = EPS * motion.h
    while side(flow, motion.surface) == 0 and step < 1e-3 * motion.h:
        for i in range(len(x)):
            x[i] += step * flow.work.velocity[i]
        if is_taped(flow):
            flow.tape.status.mode = NONE
        step *= 4
    return True


@inlined
def divides(flow: Flow, g: int, one: int, other: int) -> bool:
    """Whether the state is on guard g of one mode, and the other mode lies across it.

    Chatter spends no time in a mode that has no width, or whose parts disagree on the side.
    """
    guards = flow.guards
    part, last = guards.part[g], len(guards.choices) - 2
    if guards.chosen[one, part] == guards.chosen[other, part] or side(flow, g):
        return False
    return (
        facing(flow, g, one, 0, last) == ALONG
        and facing(flow, g, other, 0, last) == AGAINST
    )


@on_demand("slides")
def slide(flow: Flow, mode: int, partner: int, g: int) -> Motion:
    """Filippov's motion on guard g of `mode`. The share's series is left in work."""
    h, order, converged = _expand_slide(flow, mode, partner, g)
    end, guard, crosses = slide_end(flow.work) if converged else 0.0, NONE, True
    for bank in range(2):
        if end > 0:
            each, skip = partner if bank else mode, flow.guards.surface[g]
            found = _first_exit(flow, bank, each, order, h, skip)
            if found[0] < end:
                end, guard, crosses = found
    return Motion(mode, partner, g, h, order, end, guard, crosses)


@inlined
def _expand_slide(flow: Flow, mode: int, partner: int, g: int) -> tuple[float, int, bool]:
    if is_taped(flow):
        tape, h = flow.tape, expand_tape(flow, mode, partner, g, flow.cursor.reach)
        scaled_series(tape, tape.status.share, flow.work.polynomials[SHARE], SERIES_ORDER)
        solved = tape.status.finite and tape.unknowns[tape.status.unknowns - 1].solvable
        return h, tape.status.order, solved != 0
    modes = flow.modes
    h = modes.steps[min(modes.series_level[mode], modes.series_level[partner])]
    set_drive(flow, mode, 0)
    set_drive(flow, partner, 1)
    for _ in range(40):
        if expand_slide(flow, mode, partner, g, h):
            return h, SERIES_ORDER, True
        h /= 4
    return h, SERIES_ORDER, False


@on_demand("Python laws")
def _probed_exit(flow: Flow, mode: int, order: int) -> float:
    """The first s at which a FunctionLaw is seen to give another mode, or inf."""
    work, floor, moved = flow.work, probe_floor(flow.x), 0.0
    if is_taped(flow):  # asking the law uses the tape, so the series move to work.terms
        count_step(flow, flow.tape.status.length)
        for i in range(len(flow.x)):
            scaled_series(flow.tape, i, work.polynomials[0], order + 1)
            work.width[i] = 0.0
            for k in range(order + 1):
                work.terms[k, i] = work.polynomials[0, k]
                work.width[i] += abs(work.terms[k, i])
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
