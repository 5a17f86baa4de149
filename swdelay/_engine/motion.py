"""How the state goes on from where it is: in which mode, or sliding between which two."""

from math import ceil, inf
from typing import NamedTuple

from .._base import Indices
from .data import EPS, NONE, WIDENED, Flow
from .guards import PROBE_SPACING, choose, entered, mode_at, probe_floor, side
from .numba_internals.compiled import (
    ASK_LAW,
    GAP,
    Halt,
    call_python,
    inlined,
    inner,
    on_demand,
    prepare,
)
from .series import evaluate, expand, expand_slide, first_exit, set_drive, slide_end
from .surfaces import AGAINST, ALONG, cross_together, facing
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
    crosses: bool  # that guard; if not, it rests on it, and the guard is strict


@inlined
def next_motion(flow: Flow, mode: int, arrived: int) -> Motion:
    """A motion that can start here, or else the mode's own with exit 0.

    A mode that cannot start names the part at fault, whose other choices are tried in
    turn. If the last motion has just ended, at the guard `arrived`, those come first.
    A slide is the last resort, as in Filippov's rule.
    """
    tried, turn = flow.work.tried, 0
    tried[0] = NONE
    if flow.cursor.opaque:
        mode = mode_at(flow, mode)
    elif arrived != NONE:
        _add_neighbours(flow, mode, arrived, True)
    _add(tried, mode)
    while True:
        while tried[turn] != NONE:
            motion = _free_motion(flow, tried[turn])
            if motion.exit > 0:
                return motion
            _add_neighbours(flow, tried[turn], motion.guard, motion.crosses)
            turn += 1
        if turn == 1:
            raise Halt(GAP)
        motion = _any_slide(flow, mode, turn)
        if motion.exit > 0 or tried[turn] == NONE:
            return motion


def prepare_motions(flow: Flow, *, may_slide: bool) -> None:
    """Compile what `next_motion` might otherwise stop to compile."""
    if flow.cursor.opaque:
        prepare(_probed_exit, flow, 0, 0)
    elif may_slide:
        prepare(_any_slide, flow, 0, 0)


@inner
def _add_neighbours(flow: Flow, mode: int, g: int, crosses: bool) -> None:
    """Add the modes in which guard g's part has chosen otherwise, and the rest follow."""
    guards, part = flow.guards, flow.guards.part[g]
    choice = guards.choices[part + 1]
    while choice > guards.choices[part]:
        choice -= 1
        if choice != guards.chosen[mode, part]:
            other, choice = entered(flow, mode, part, choice), flow.cursor.choice
            if other != NONE:
                other = choose(flow, other, part + 1)
                if other != NONE and crosses and len(guards.choices) > 2:
                    other = cross_together(flow, g, other)
                _add(flow.work.tried, other)


@inlined
def _add(tried: Indices, mode: int) -> None:
    k = 0
    while tried[k] != mode and tried[k] != NONE:
        k += 1
    if tried[k] == NONE and k + 1 < len(tried):
        tried[k], tried[k + 1] = mode, NONE


@inlined
def _free_motion(flow: Flow, mode: int) -> Motion:
    h = flow.modes.steps[flow.modes.series_level[mode]]
    order = expand(flow, mode, h)
    if flow.cursor.opaque:
        end, guard, crosses = _probed_exit(flow, mode, order), NONE, True
    else:
        end, guard, crosses = first_exit(
            flow.guards, flow.work, flow.modes.A, mode, order, h, NONE
        )
    return Motion(mode, NONE, NONE, h, order, end, guard, crosses)


@on_demand("slides")
def _any_slide(flow: Flow, mode: int, count: int) -> Motion:
    """A slide between two of the first `count` modes tried. It may add more to try."""
    guards, tried = flow.guards, flow.work.tried
    for second in range(1, count):
        for first in range(second):
            one, other = max(tried[first], tried[second]), min(tried[first], tried[second])
            for g in range(guards.first[WIDENED, one, 0], guards.first[WIDENED, one, -1]):
                if not _divides(flow, g, one, other):
                    continue
                motion = _slide(flow, one, other, g)
                if motion.exit > 0:
                    return motion
                if motion.guard != NONE:
                    _add_neighbours(flow, one, motion.guard, motion.crosses)
                    _add_neighbours(flow, other, motion.guard, motion.crosses)
    h = flow.modes.steps[flow.modes.series_level[mode]]
    return Motion(mode, NONE, NONE, h, expand(flow, mode, h), 0.0, NONE, True)


@inlined
def _divides(flow: Flow, g: int, one: int, other: int) -> bool:
    """Whether the state is on guard g of one mode, and the other mode lies across it.

    Chatter spends no time in a mode that has no width, or whose parts disagree on the side.
    """
    guards = flow.guards
    part, last = guards.part[g], len(guards.choices) - 2
    if guards.chosen[one, part] == guards.chosen[other, part] or side(guards, g, flow.x):
        return False
    return (
        facing(flow, g, one, 0, last) == ALONG
        and facing(flow, g, other, 0, last) == AGAINST
    )


@inlined
def _slide(flow: Flow, mode: int, partner: int, g: int) -> Motion:
    modes, work = flow.modes, flow.work
    h = modes.steps[min(modes.series_level[mode], modes.series_level[partner])]
    set_drive(flow, mode, 0)
    set_drive(flow, partner, 1)
    end, guard, crosses = 0.0, NONE, True
    for _ in range(40):
        if expand_slide(flow, mode, partner, g, h):
            end = slide_end(work)
            break
        h /= 4
    for each in (mode, partner):
        if end > 0:
            skip = flow.guards.surface[g]
            found = first_exit(flow.guards, work, modes.A, each, SERIES_ORDER, h, skip)
            if found[0] < end:
                end, guard, crosses = found
    return Motion(mode, partner, g, h, SERIES_ORDER, end, guard, crosses)


@on_demand("Python laws")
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
