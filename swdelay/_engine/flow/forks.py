"""Whether a slide that has met a second surface can go on in more than one way.

It may have two ways out, or one way out while chatter could also keep it on both surfaces.
A small step would take one of them by the luck of its chatter, so the user is told.
"""

from math import inf

from ..._base import Array
from ..arrays.flow import NONE, WIDENED, Flow, is_taped
from ..numba_internals.compiled import inlined, on_demand
from ..tape.recurrences import row_term
from .guards import along
from .motion import Motion, add_mode, add_neighbours, divides, other_motion, slide
from .series import OWN_PUSH


@on_demand("slides")
def forks(flow: Flow, last: Motion, arrived: int) -> bool:
    """Try each mode around the guard at which the last slide arrived, and each pair."""
    guards, tried = flow.guards, flow.work.tried
    tried[0] = NONE
    for mode in (last.mode, last.partner):
        add_neighbours(flow, mode, arrived, True)
        add_mode(tried, mode)
    count, low, high, size = 0, inf, -inf, 0.0
    pushes = flow.work.polynomials[OWN_PUSH : OWN_PUSH + 2]  # which only a slide overwrites
    while tried[count] != NONE and count < pushes.shape[1]:
        motion = other_motion(flow, tried[count])
        pushes[0, count] = _slope(flow, last.surface) / _unit(flow, motion)
        pushes[1, count] = _slope(flow, arrived) / _unit(flow, motion)
        if motion.exit > 0:
            heading, speed = _heading(flow, motion)
            low, high, size = min(low, heading), max(high, heading), max(size, speed)
        count += 1
    may_stay = _surround_zero(pushes, count)
    for second in range(count):
        for first in range(second):
            one, other = tried[first], tried[second]
            for g in range(guards.first[WIDENED, one, 0], guards.first[WIDENED, one, -1]):
                if divides(flow, g, one, other):
                    motion = slide(flow, one, other, g)
                    if motion.exit > 0:
                        heading, speed = _heading(flow, motion)
                        low, high, size = (
                            min(low, heading),
                            max(high, heading),
                            max(size, speed),
                        )
    return high - low > 1e-9 * size or (may_stay and size > 0)


@inlined
def _surround_zero(pushes: Array, count: int) -> bool:
    """Whether some mix of the modes moves across neither surface."""
    for i in range(count):
        left = right = False
        for j in range(count):
            one, other = pushes[0, i] * pushes[1, j], pushes[1, i] * pushes[0, j]
            margin = 1e-9 * (abs(one) + abs(other))
            left, right = left or one - other > margin, right or other - one > margin
        if not (left and right):
            return False
    return True


@inlined
def _unit(flow: Flow, motion: Motion) -> float:
    return flow.tape.status.unit if is_taped(flow) else motion.h


@inlined
def _slope(flow: Flow, g: int) -> float:
    """The first term of a guard along the last series."""
    if is_taped(flow):
        return row_term(flow.tape, flow.tape.series[0], flow.tape.guard_rows[g], 1)
    return along(flow.guards, g, flow.x, flow.work.terms[1])[1]


@inlined
def _heading(flow: Flow, motion: Motion) -> tuple[float, float]:
    """A number that tells velocities apart, and the size of its terms."""
    total = size = 0.0
    for i in range(flow.tape.status.moving if is_taped(flow) else len(flow.x)):
        term = flow.tape.series[0, i, 1] if is_taped(flow) else flow.work.terms[1, i]
        rate = term / _unit(flow, motion)
        total += rate / (i + 3.14159)
        size += abs(rate)
    return total, size
