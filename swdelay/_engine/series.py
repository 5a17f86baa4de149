"""Taylor series of one short step, in a mode or sliding between two.

The step is scaled to s in [0, 1], so the state is the sum of work.terms[k] s^k. Every
guard is then a polynomial in s.
"""

from math import inf

from .._base import Array
from .data import EPS, NONE, WIDENED, Flow, Guards, Work
from .guards import is_strict, side
from .numba_internals.compiled import inlined, inner
from .regions import ROUNDING
from .roots import first_rise
from .tables import SERIES_ORDER

# Rows of work.slide, and of work.polynomials.
NORMAL, OWN_FIELD, FIELD_JUMP = range(3)
GUARD, GUARD_SIZE, OWN_PUSH, JUMP_PUSH, SHARE = range(5)
_LOOKOUT = 1.001  # a little past the step, to see an exit that rounding puts at its end


@inlined
def set_drive(flow: Flow, mode: int, slot: int) -> None:
    """work.drives[slot] = B u + offset."""
    for i in range(len(flow.x)):
        drive = flow.modes.offsets[mode, i]
        for j in range(len(flow.u)):
            drive += flow.modes.B[mode, i, j] * flow.u[j]
        flow.work.drives[slot, i] = drive


@inlined
def expand(flow: Flow, mode: int, h: float) -> int:
    """The series in one mode, to rounding in every state. Returns its order."""
    A, terms, total, n = flow.modes.A, flow.work.terms, flow.work.width, len(flow.x)
    set_drive(flow, mode, 0)
    for i in range(n):
        terms[0, i], total[i] = flow.x[i], abs(flow.x[i])
    for k in range(1, len(terms)):
        converged, scale = True, h / k
        for i in range(n):
            rate = flow.work.drives[0, i] if k == 1 else 0.0
            for j in range(n):
                rate += A[mode, i, j] * terms[k - 1, j]
            terms[k, i] = scale * rate
            total[i] += abs(terms[k, i])
            converged &= abs(terms[k, i]) <= EPS * total[i]
        if converged and k > 1:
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
    for i in range(n):
        terms[0, i] = flow.x[i]
    for k in range(SERIES_ORDER):
        for i in range(n):
            normal = guards.c[g, i] if k == 0 else 0.0
            own = work.drives[0, i] if k == 0 else 0.0
            other = work.drives[1, i] if k == 0 else 0.0
            for j in range(guards.S.shape[2]):
                normal += 2 * guards.S[g, i, j] * terms[k, j]
            for j in range(n):
                own += A[mode, i, j] * terms[k, j]
                other += A[partner, i, j] * terms[k, j]
            slide[NORMAL, k, i] = normal
            slide[OWN_FIELD, k, i], slide[FIELD_JUMP, k, i] = own, other - own
        own_push = jump_push = 0.0
        for j in range(k + 1):
            for i in range(n):
                own_push += slide[NORMAL, j, i] * slide[OWN_FIELD, k - j, i]
                jump_push += slide[NORMAL, j, i] * slide[FIELD_JUMP, k - j, i]
        scalars[OWN_PUSH, k], scalars[JUMP_PUSH, k] = own_push, jump_push
        for j in range(k):
            own_push += scalars[SHARE, j] * scalars[JUMP_PUSH, k - j]
        scalars[SHARE, k] = -own_push / scalars[JUMP_PUSH, 0]
        for i in range(n):
            rate = slide[OWN_FIELD, k, i]
            for j in range(k + 1):
                rate += scalars[SHARE, j] * slide[FIELD_JUMP, k - j, i]
            terms[k + 1, i] = h * rate / (k + 1)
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
    guards: Guards, work: Work, A: Array, mode: int, order: int, h: float, skip: int
) -> tuple[float, int]:
    """When the series first leaves the mode's region, and by which guard.

    Guards on the surface `skip` do not count. With no exit in the step: (inf, NONE).
    """
    p, size = work.polynomials[GUARD], work.polynomials[GUARD_SIZE]
    first, culprit = inf, NONE
    for g in range(guards.first[WIDENED, mode, 0], guards.first[WIDENED, mode, -1]):
        if guards.surface[g] == skip:
            continue
        where = side(guards, g, work.terms[0])
        if where > 0:
            return 0.0, g
        degree = _guard_series(guards, g, work.terms, order, False, p)
        if where == 0:
            # On the surface, only a rise that rounding cannot explain is an exit.
            _expand_sizes(work, A, mode, order, h)
            _guard_series(guards, g, work.sizes, order, True, size)
            resting = True
            for k in range(degree + 1):
                resting &= abs(p[k]) <= ROUNDING * size[k]
                p[k] -= ROUNDING * size[k]
            if resting and is_strict(guards, g):
                return 0.0, g
            p[0] = 0.0
        s = first_rise(p, degree, min(first, _LOOKOUT))
        if s == 0:
            return 0.0, g
        if s < first:
            first, culprit = s, g
    return first, culprit


@inlined
def _expand_sizes(work: Work, A: Array, mode: int, order: int, h: float) -> None:
    sizes, n = work.sizes, A.shape[1]
    for i in range(n):
        sizes[0, i] = abs(work.terms[0, i])
    for k in range(1, order + 1):
        for i in range(n):
            rate = 0.0
            for j in range(n):
                rate += abs(A[mode, i, j]) * sizes[k - 1, j]
            sizes[k, i] = h * rate / k + abs(work.terms[k, i])


@inlined
def _guard_series(
    guards: Guards, g: int, terms: Array, order: int, absolute: bool, p: Array
) -> int:
    """Guard g along a series, or with `absolute` its terms' size. Returns the degree."""
    curved, n = guards.S.shape[2], terms.shape[1]
    degree = 2 * order if curved else order
    for k in range(degree + 1):
        p[k] = 0.0
    p[0] = guards.d[g]
    for k in range(order + 1):
        for i in range(n):
            row = 0.0
            for j in range(curved):
                S = guards.S[g, i, j]
                row += (abs(S) if absolute else S) * terms[k, j]
            p[k] += (abs(guards.c[g, i]) if absolute else guards.c[g, i]) * terms[k, i]
            if curved:
                p[2 * k] += row * terms[k, i]
                for j in range(k):
                    p[k + j] += 2 * row * terms[j, i]
    return degree


@inlined
def evaluate(terms: Array, order: int, s: float, x: Array, velocity: Array) -> None:
    """The series and its derivative at s."""
    for i in range(len(x)):
        value = slope = 0.0
        for k in range(order, -1, -1):
            slope = slope * s + value
            value = value * s + terms[k, i]
        x[i], velocity[i] = value, slope
