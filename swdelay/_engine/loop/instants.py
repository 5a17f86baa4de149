"""When the next instant is, and the flow that leads to it."""

from math import inf

from ..arrays.flow import NONE, WIDENED, is_strict
from ..flow.guards import mode_at, side
from ..flow.stepping import hold
from ..numba_internals.compiled import inlined, inner, on_demand
from .layout import MODE, TIME, TIME_ROUNDING, Loop


@inlined
def slack(loop: Loop, time: float) -> float:
    """How far from a time another may be, and still be the same instant."""
    return TIME_ROUNDING * (abs(time) + abs(loop.status.origin))


@inlined
def next_alarm(loop: Loop, limit: float) -> float:
    """The earliest alarm, or `limit`. Within one instant, a clock's time is the truest."""
    best = limit
    for k in range(len(loop.tasks)):
        time = loop.signals[loop.tasks[k].alarm]
        if -inf < time < inf:
            margin = slack(loop, time)
            if time < best + (margin if loop.tasks[k].period else -margin):
                best = time
    return best


@inlined
def flow_until(loop: Loop, until: float) -> None:
    """Move on to that time, or to where a pausing flow changes its motion."""
    flow, signals, dt = loop.flow, loop.signals, loop.status.dt
    now, left = signals[TIME], 0.0
    duration = until - now
    if abs(duration - dt) <= slack(loop, until):
        duration = dt  # which is one jump
    if duration > 0 and len(flow.x):
        _load(loop)
        slid = flow.cursor.partner != NONE
        mode = hold(flow, flow.cursor.mode, now, duration)
        for i in range(len(flow.x)):
            signals[loop.states[i]] = flow.x[i]
        left = flow.cursor.left
        # At a pause the signals keep the old mode until SETTLE. A slide's share is gone by
        # then, so they take the new one.
        if left == NONE or slid:
            signals[MODE] = mode
        loop.status.breaks += left != NONE
    signals[TIME] = now + (duration - left) if left > slack(loop, until) else until


@on_demand("diagrams")
def settle(loop: Loop, onward: bool) -> bool:
    """Take up the motion that goes with the signals as they are now.

    A sign whose input is just leaving zero is still 0 at this instant. Unless `onward`,
    that choice is kept, and it returns True to say that it must be called again.
    """
    flow, cursor, guards = loop.flow, loop.flow.cursor, loop.flow.guards
    for i in range(len(flow.x)):
        loop.status.breaks += flow.x[i] != loop.signals[loop.states[i]]
    _load(loop)
    mode = mode_at(flow, cursor.mode)
    unsure, borders, thin, deferred = cursor.partner != NONE, 0, False, False
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        where = side(flow, g)
        unsure |= where + is_strict(guards, g) > 0
        # A region with no width has two guards on one surface.
        twin = (
            g > guards.first[WIDENED, mode, 0]
            and guards.surface[g] == guards.surface[g - 1]
        )
        borders += where == 0
        thin |= where == 0 and twin and guards.part[g] == guards.part[g - 1]
    if unsure or borders > 1:  # where the state is going decides
        at_instant, mode = mode, hold(flow, mode, loop.signals[TIME], 0.0)
        deferred = (
            thin
            and not (onward or unsure)
            and mode != at_instant
            and cursor.partner == NONE
        )
        mode = at_instant if deferred else mode
    loop.status.breaks += mode != loop.signals[MODE]
    cursor.mode = loop.signals[MODE] = mode
    return deferred


@inlined
def _load(loop: Loop) -> None:
    flow = loop.flow
    for i in range(len(flow.x)):
        flow.x[i] = loop.signals[loop.states[i]]
    for j in range(len(flow.u)):
        flow.u[j] = loop.signals[loop.inputs[j]]


@inner
def read_row(loop: Loop, row: int, mode: int) -> float:
    """One signal at flow.x. In a slide it is the average, and ~row is the mode's own."""
    cursor = loop.flow.cursor
    value = _row_in(loop, max(row, ~row), mode)
    if row >= 0 and cursor.partner != NONE and cursor.mode == mode:
        value += cursor.share * (_row_in(loop, row, cursor.partner) - value)
    return value


@inlined
def _row_in(loop: Loop, row: int, mode: int) -> float:
    x = loop.flow.x
    total = loop.readout[mode, row, len(x)]
    for i in range(len(x)):
        total += loop.readout[mode, row, i] * x[i]
    return total
