"""RATELIMIT and BACKLASH: a state that follows the input, driven by relays on the gap.

While a relay holds the gap still, the state moves as the input does. A side with no bound
on its rate must also follow a jump, so there the gap is closed whenever the flow settles.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from swdelay._base import Array
from swdelay._engine import Op, Slots, ops

from ...backlash import Backlash
from ...ratelimit import RateLimit
from ..net import Net
from ..nodes import Kind
from ..rules import lowers
from .guarding import copy_at_time_zero


@lowers(RateLimit)
def rate_limit(net: Net, block: RateLimit) -> Iterator[None]:
    y = net.signal(np.ravel(net.form(0).example), Kind.FLOWING)
    net.put(0, y)
    yield
    u = net.input(0, len(y), "signal")
    rising, falling = block._levels(len(y))
    rates = []
    for pair, up, down in zip(zip(u, y, strict=True), rising, falling, strict=True):
        below, above = (None if abs(r) == inf else net.constant(r)[0] for r in (down, up))
        rates.append(net.relay(net.affine([[1, -1]], pair)[0], below, above))
    net.flows(y, tuple(rates))
    steps = []
    if np.isinf([rising, falling]).any():
        low, high = np.where(falling == -inf, 0, -inf), np.where(rising == inf, 0, inf)
        steps += _close_gap(net, u, y, net.initial(y), low, high)
    if block.x0 is None:
        steps += copy_at_time_zero(net, y, u)
    if steps:
        net.on_settle(steps, u, y)


@lowers(Backlash)
def backlash(net: Net, block: Backlash) -> None:
    u = net.input(0)
    widths, x0 = block._levels(len(u))
    out, (still,) = list(u), net.constant(0)
    for k in np.flatnonzero(widths):  # with no play, an entry is a wire
        y = net.signal(np.ravel(net.form(0).example)[k], Kind.FLOWING)
        half = widths[k : k + 1] / 2
        ahead, behind = net.affine([[1, -1], [1, -1]], (u[k], *y), np.r_[-half, half])
        pushes = net.relay(ahead, still, None), net.relay(behind, None, still)
        net.flows(y, net.affine([[1, 1]], pushes))
        net.on_settle(_close_gap(net, (u[k],), y, x0[k], -half, half), (u[k],), y)
        out[k] = y[0]
    net.put(0, tuple(out))


def _close_gap(
    net: Net, u: Slots, y: Slots, x0: Array, low: Array, high: Array
) -> list[Op]:
    """Move y as little as will bring u - y within two bounds.

    It moves from where the instant found it, so a value of u that lasts no time is lost.
    """
    before, when = net.plan.constant(x0), net.plan.constant(0)
    remember = ops.if_different(when, ops.TIME, [ops.copy(before + when, y + ops.TIME)])
    gap, allowed = net.plan.signal(len(y)), net.plan.signal(len(y))
    steps = [remember, ops.copy(y, before)]
    steps += [ops.affine(gap, (1, u), (-1, y)), ops.clip(allowed, gap, low, high)]
    for k in range(len(y)):
        entry = slice(k, k + 1)
        move = ops.affine(y[entry], (1, u[entry]), (-1, allowed[entry]))
        steps.append(ops.if_different(gap[entry], allowed[entry], [move]))
    return steps
