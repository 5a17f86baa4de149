"""A loop's run: at each instant the tasks that are due, and between them the flow."""

from math import inf

from ..arrays.flow import NONE
from ..flow.stepping import spend
from ..numba_internals.compiled import entry
from .instants import flow_until, next_alarm, slack
from .layout import TIME, Loop
from .perform import perform


@entry
def run(loop: Loop, until: float) -> None:
    """Go on to a time, and do that instant's tasks too."""
    signals, status = loop.signals, loop.status
    while True:
        now = loop.flow.cursor.time = signals[TIME]
        due, status.upcoming, status.looked = now + slack(loop, now), -inf, False
        for k in range(0 if status.acted else len(loop.tasks)):
            task = loop.tasks[k]
            if signals[task.alarm] <= due:
                perform(loop, task.first, task.last)
                if task.period:
                    task.count += 1
                    signals[task.alarm] = task.origin + task.count * task.period
        status.acted, status.operation = True, NONE
        upcoming = next_alarm(loop, until if until > due else inf)
        if status.stopped or upcoming > max(until, due) + slack(loop, until):
            return
        spend(loop.flow.cursor, 4 + len(loop.operations))
        flow_until(loop, max(upcoming, now))
        status.acted = False
