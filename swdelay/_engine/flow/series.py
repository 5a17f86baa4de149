"""Taylor series of one short step, in a mode or sliding between two.

The step is scaled to s in [0, 1], so the state is the sum of work.terms[k] s^k. Every
guard is then a polynomial in s.
"""

from math import inf

from ..._base import Array
from ..arrays.flow import EPS, NONE, WIDENED, Flow, Guards, Work, is_strict
from ..arrays.regions import ROUNDING
from ..arrays.tables import SERIES_ORDER
from ..numba_internals.compiled import inlined, inner
from ..numba_internals.lanes import at_most, blocks, filled, lanes, put, total
from ..roots import LOOKOUT, first_rise
from .guards import along, copy, is_curved, outlook, side_of

# Rows of work.slide, and of work.polynomials.
NORMAL, OWN_FIELD, FIELD_JUMP = range(3)
GUARD, GUARD_SIZE, OWN_PUSH, JUMP_PUSH, SHARE = range(5)
# A guard is passed over if it is this amply out of reach, and far from rounding.
_AMPLY, _NEAR = 1.05, 1e-6
_STEADY = 8  # a guard rises steadily if its slope is this many times any change in it


@inlined
def set_drive(flow: Flow, mode: int, slot: int) -> None:
    """work.drives[slot] = B u + offset."""
    for i in range(blocks(flow.x)):
        drive = lanes(flow.modes.offsets, mode, i)
        for j in range(len(flow.u)):
            drive += lanes(flow.modes.B, mode, j, i) * flow.u[j]
        put(drive, flow.work.drives, slot, i)


@inlined
def set_velocity(flow: Flow, mode: int) -> None:
    """work.drives[0] as above, and work.velocity = A x + that."""
    x = flow.x
    set_drive(flow, mode, 0)
    for i in range(blocks(x)):
        rate = lanes(flow.work.drives, 0, i)
        for j in range(len(x)):
            rate += lanes(flow.modes.A, mode, j, i) * x[j]
        put(rate, flow.work.velocity, i)


@inlined
def expand(flow: Flow, mode: int, h: float) -> int:
    """The series in one mode, to rounding in every state. Returns its order.

    It leaves the sum of the terms' sizes in work.width.
    """
    A, terms, sums, x = flow.modes.A, flow.work.terms, flow.work.width, flow.x
    set_velocity(flow, mode)
    for i in range(blocks(x)):
        term = h * lanes(flow.work.velocity, i)
        put(lanes(x, i), terms, 0, i)
        put(term, terms, 1, i)
        put(abs(lanes(x, i)) + abs(term), sums, i)
    for k in range(2, len(terms)):
        converged, scale = True, h / k
        for i in range(blocks(x)):
            term = filled(0.0)
            for j in range(len(x)):
                term += scale * lanes(A, mode, j, i) * terms[k - 1, j]
            size = lanes(sums, i) + abs(term)
            put(term, terms, k, i)
            put(size, sums, i)
            converged &= at_most(abs(term), EPS * size)
        if converged:
            return k
    return len(terms) - 1


@inlined
def expand_slide(flow: Flow, mode: int, partner: int, g: int, h: float) -> bool:
    """Filippov's series on guard g of `mode`. Returns whether it converges over h.

    With f the mode's field, f + jump the partner's and n the normal, the state moves at
    f + share * jump, where share = -(n . f) / (n . jump) keeps it on the surface.
    """
    A, guards, work, n = flow.modes.A, flow.guards, flow.work, len(flow.x)
    terms, slide, scalars = work.terms, work.slide, work.polynomials
    copy(flow.x, terms[0])
    for k in range(SERIES_ORDER):
        first = 1.0 if k == 0 else 0.0  # constants belong to the first term alone
        for i in range(blocks(terms)):
            normal = first * lanes(guards.c, g, i)
            own, other = first * lanes(work.drives, 0, i), first * lanes(work.drives, 1, i)
            if is_curved(guards):
                for j in range(len(flow.x)):
                    normal += lanes(guards.S, g, j, i) * (2 * terms[k, j])
            for j in range(n):
                own += lanes(A, mode, j, i) * terms[k, j]
                other += lanes(A, partner, j, i) * terms[k, j]
            put(normal, slide, NORMAL, k, i)
            put(own, slide, OWN_FIELD, k, i)
            put(other - own, slide, FIELD_JUMP, k, i)
        own, jump = filled(0.0), filled(0.0)
        for i in range(blocks(terms)):
            for j in range(k + 1):
                normal = lanes(slide, NORMAL, j, i)
                own += normal * lanes(slide, OWN_FIELD, k - j, i)
                jump += normal * lanes(slide, FIELD_JUMP, k - j, i)
        own_push = total(own)
        scalars[OWN_PUSH, k], scalars[JUMP_PUSH, k] = own_push, total(jump)
        for j in range(k):
            own_push += scalars[SHARE, j] * scalars[JUMP_PUSH, k - j]
        scalars[SHARE, k] = -own_push / scalars[JUMP_PUSH, 0]
        for i in range(blocks(terms)):
            rate = lanes(slide, OWN_FIELD, k, i)
            for j in range(k + 1):
                rate += scalars[SHARE, j] * lanes(slide, FIELD_JUMP, k - j, i)
            put(h / (k + 1) * rate, terms, k + 1, i)
    tail = abs(scalars[SHARE, SERIES_ORDER - 1]) + abs(scalars[SHARE, SERIES_ORDER - 2])
    return tail <= 4 * EPS


@inlined
def slide_end(work: Work) -> float:
    """When the partner's share of the motion leaves [0, 1], or inf."""
    share, p, end = work.polynomials[SHARE], work.polynomials[GUARD], inf
    for sign in (-1.0, 1.0):  # -share > 0, then share - 1 > 0
        for k in range(SERIES_ORDER):
            p[k] = sign * share[k]
        p[0] -= max(sign, 0.0)
        end = min(end, first_rise(p, SERIES_ORDER - 1, 1.0))
    return end


@inner
def first_exit(
    guards: Guards,
    work: Work,
    A: Array,
    mode: int,
    order: int,
    h: float,
    skip: int,
) -> tuple[float, int, bool]:
    """When the series leaves the mode's region, by which guard, and if it crosses that.

    Guards on the surface `skip` do not count. With no exit in the step, it is inf.
    Most guards are out of reach, or only fall, or only rise. Those need no polynomial.
    """
    p, start = work.polynomials[GUARD], work.terms[0, : len(work.end)]
    for i in range(blocks(start)):
        reach, swerve = abs(lanes(work.terms, 1, i)), filled(0.0)
        for k in range(2, order + 1):
            reach += abs(lanes(work.terms, k, i))
            swerve += k * abs(lanes(work.terms, k, i))
        put(_AMPLY * reach + _NEAR * abs(lanes(start, i)), work.reach, 0, i)
        put(_AMPLY * swerve, work.reach, 1, i)
    first, culprit, rests = inf, NONE, NONE
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        top, slope, change = outlook(guards, g, start, work)
        if top < 0 or guards.surface[g] == skip:
            continue
        where, limit = side_of(guards, g, start), min(first, LOOKOUT)
        if where > 0 or (where == 0 and guards.room[g] == -inf):
            return 0.0, g, True
        if guards.room[g] == inf:  # a relay holds it
            continue
        if slope < -change and (where < 0 or not is_strict(guards, g)):
            continue
        if slope > _STEADY * change and where < 0:
            s = _only_crossing(guards, g, work, order, limit, order * change)
        else:
            degree = _guard_series(guards, g, work, order, False)
            p[0] = p[0] if where else 0.0
            s = first_rise(p, degree, limit)
            if where == 0 and (s < inf or is_strict(guards, g)):
                # On the surface, only a rise that rounding cannot explain is an exit.
                resting = _discount_rounding(guards, g, work, A, mode, order, h)
                if resting and is_strict(guards, g):
                    if not len(guards.is_relay):
                        return 0.0, g, False
                    rests = g  # perhaps only because another relay holds more than it can
                s = first_rise(p, degree, limit)
        if s == 0:
            return 0.0, g, True
        if s < first:
            first, culprit = s, g
    return (first, culprit, True) if rests == NONE else (0.0, rests, False)


@inlined
def _only_crossing(
    guards: Guards, g: int, work: Work, order: int, limit: float, bend: float
) -> float:
    """The usual case: a guard that rises so steadily that Newton's method cannot go wrong.

    `bend` is a bound on half of its second derivative.
    """
    value, slope = along(guards, g, work.terms[0, : len(work.end)], work.terms[1])
    s = min(-value / slope, limit)
    for _ in range(12):
        evaluate(work.terms, order, s, work.end, work.velocity)
        value, slope = along(guards, g, work.end, work.velocity)
        if s == limit and value < 0:
            return inf
        step = -value / slope
        s = min(max(s + step, s / 2), limit)
        if s < limit and bend * step * step <= 0.25 * EPS * slope * s:
            break
    return s


@inner
def _discount_rounding(
    guards: Guards, g: int, work: Work, A: Array, mode: int, order: int, h: float
) -> bool:
    """Lower a guard's series by its rounding errors. Returns whether it had no more."""
    p, size, sizes = work.polynomials[GUARD], work.polynomials[GUARD_SIZE], work.sizes
    for k in range(order + 1):
        for i in range(blocks(sizes)):
            rate = filled(0.0)
            for j in range(A.shape[1] if k else 0):
                rate += abs(lanes(A, mode, j, i)) * sizes[k - 1, j]
            put(h / max(k, 1) * rate + abs(lanes(work.terms, k, i)), sizes, k, i)
    resting = True
    for k in range(1, _guard_series(guards, g, work, order, True) + 1):
        resting &= abs(p[k]) <= ROUNDING * size[k]
        p[k] -= ROUNDING * size[k]
    return resting


@inlined
def _guard_series(guards: Guards, g: int, work: Work, order: int, absolute: bool) -> int:
    """Guard g along the series, or with `absolute` its terms' size. Returns the degree."""
    terms, normals = work.sizes if absolute else work.terms, work.normals
    p = work.polynomials[GUARD_SIZE if absolute else GUARD]
    for k in range(order + 1):
        products = filled(0.0)
        for i in range(blocks(terms)):
            c = lanes(guards.c, g, i)
            products += (abs(c) if absolute else c) * lanes(terms, k, i)
        p[k] = total(products)
    p[0] += guards.d[g]
    if not is_curved(guards):
        return order
    for k in range(order + 1):
        for i in range(blocks(terms)):
            row = filled(0.0)
            for j in range(len(work.end)):
                column = lanes(guards.S, g, j, i)
                row += (abs(column) if absolute else column) * terms[k, j]
            put(row, normals, k, i)
    for k in range(2 * order + 1):  # x' S x is a product of series, and S is symmetric
        products, half = filled(0.0), k >> 1
        for i in range(blocks(terms)):
            middle = 2.0 if k & 1 else 1.0
            products += middle * lanes(normals, half, i) * lanes(terms, k - half, i)
            for j in range(max(k - order, 0), half):
                products += 2 * lanes(normals, j, i) * lanes(terms, k - j, i)
        p[k] = total(products) + (p[k] if k <= order else 0.0)
    return 2 * order


@inlined
def evaluate(terms: Array, order: int, s: float, x: Array, velocity: Array) -> None:
    """The series and its derivative at s."""
    for i in range(blocks(x)):
        value, slope = filled(0.0), filled(0.0)
        for k in range(order, -1, -1):
            slope = slope * s + value
            value = value * s + lanes(terms, k, i)
        put(value, x, i)
        put(slope, velocity, i)
