"""Feedback of the predicted state, when each input may have a delay of its own.

Input j is computed from the state at its own delay from now. On the way to a longer
delay, the faster inputs have run out of commands in transit, so their feedback is run
too. With one delay for all, this is one prediction and one command.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._engine import Dynamics, Model, Op, Slots, ops
from .transit import Transit


def look_ahead(
    transit: Transit,
    dynamics: Dynamics,
    euler: bool,
    now: Slots,
    ahead: Slots,
    feedback: Callable[[Slots, Slots], list[Op]],
    command: Slots,
) -> list[Op]:
    """Carry a mode and a state from `now` to `ahead`, and find the command on the way.

    `feedback` gives the operations that write the command for `ahead` into some signals.
    It is also given the command before that one, or no signals for the last that was sent.
    """
    plan, whole, fraction = transit.plan, transit.whole, transit.fraction
    phases, start = np.unique(fraction), 0
    if len(phases) == 1:  # up to the shortest delay, the horizon can jump
        start, steps = whole.min(), transit.predict(dynamics, euler, ahead, now)
        if start == whole.max():
            return steps + feedback(command, ())
    model = Model(dynamics, transit.dt)
    u, fed, ages, count = (plan.signal(size) for size in [len(command)] * 3 + [1])
    if len(phases) > 1:
        steps = [ops.copy(ahead, now), *transit.acting(u)]
        steps += [ops.hold(model, ahead, u, phases[0])] if phases[0] else []
    else:
        steps.append(transit.newest(u))
    steps.append(ops.copy(ages, plan.constant(whole - start + 1)))
    end = whole.max(), fraction[whole == whole.max()].max()

    def period(k: int) -> list[Op]:
        """The k-th sample time from now."""
        body = []
        for phase, until in pairwise([*phases, phases[0] + transit.dt]):
            changing = fraction == phase
            if len(past := np.flatnonzero(changing & (k < whole))):
                age = _some(ages, past)
                body.append(ops.affine(age, (1, age), offset=-1))
                body.append(transit.recall(_some(u, past), age, past.tolist()))
            if len(future := np.flatnonzero(changing & (k >= whole))):
                due = future[whole[future] == k]
                outs = _some(u, future) + _some(command, due)
                body += [*feedback(fed, u), ops.copy(outs, _some(fed, np.r_[future, due]))]
            if (k, phase) == end:
                break
            body.append(ops.hold(model, ahead, u, until - phase))
        return body

    for first, stop in pairwise(sorted({start, *whole, *(whole + 1)})):
        counted = [*period(first), ops.affine(count, (1, count), offset=-1)]
        steps.append(ops.copy(count, plan.constant(stop - first)))
        steps.append(ops.while_different(count, ops.ZERO, counted))
    return steps


def _some(slots: Slots, which: np.ndarray) -> Slots:
    return tuple(slots[k] for k in which)
