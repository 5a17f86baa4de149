"""Whether a slide that has met a second surface can go on in more than one way.

A small step would take one of them by the luck of its chatter, so the user is told.
"""

from ..arrays.flow import NONE, WIDENED, Flow, is_taped
from ..numba_internals.compiled import inlined, on_demand
from .motion import Motion, add_mode, add_neighbours, divides, other_motion, slide


@on_demand("slides")
def forks(flow: Flow, last: Motion, arrived: int) -> bool:
    """Try each mode around the guard at which the last slide arrived, and each pair."""
    guards, tried = flow.guards, flow.work.tried
    tried[0] = NONE
    for mode in (last.mode, last.partner):
        add_neighbours(flow, mode, arrived, True)
        add_mode(tried, mode)
    count, ways, low, high, size = 0, 0, 0.0, 0.0, 0.0
    while tried[count] != NONE:
        count += 1
    for second in range(count):
        for first in range(second + 1):
            one, other = tried[first], tried[second]
            motion = other_motion(flow, one) if first == second else last
            found = first == second and motion.exit > 0
            for g in range(guards.first[WIDENED, one, 0], guards.first[WIDENED, one, -1]):
                if first != second and not found and divides(flow, g, one, other):
                    motion = slide(flow, one, other, g)
                    found = motion.exit > 0
            if found:
                heading, speed = _heading(flow, motion)
                low, high = (
                    (min(low, heading), max(high, heading)) if ways else (heading, heading)
                )
                ways, size = ways + 1, max(size, speed)
    return high - low > 1e-9 * size


@inlined
def _heading(flow: Flow, motion: Motion) -> tuple[float, float]:
    """A number that tells velocities apart, and the size of its terms."""
    total = size = 0.0
    for i in range(flow.tape.status.moving if is_taped(flow) else len(flow.x)):
        if is_taped(flow):
            rate = flow.tape.series[0, i, 1] / flow.tape.status.unit
        else:
            rate = flow.work.terms[1, i] / motion.h
        total += rate / (i + 3.14159)
        size += abs(rate)
    return total, size
