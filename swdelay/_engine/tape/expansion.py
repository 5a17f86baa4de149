"""The series of one step along a tape, and how long a step they allow.

They are scaled to status.unit, a guess at that length. They end early if their terms have
died out by then, and otherwise their last two terms say how far they are good to rounding.
"""

from math import inf

from ..._base import Array
from ..arrays import tape as kinds
from ..arrays.flow import EPS, NONE, Flow
from ..arrays.regions import ROUNDING
from ..arrays.tape import NONLINEAR_STEPS, ORDER, Tape
from ..numba_internals.compiled import FIT, call_python, inlined, inner, on_demand
from ..polynomials import DEGREE
from ..roots import first_rise
from .holding import hold_terms
from .known import expand_known
from .recurrences import find_terms, find_values, integrate, rate_term
from .values import refresh

# A signal that starts from zero has no size yet, and gets this part of the largest state's.
_FLOOR = 1e-20
_LONGEST_STRETCH = 2.0
_LONGEST_ROUGH_STEP = 1e5  # in instants; Euler's error is then still rounding


@inlined
def instant(flow: Flow) -> float:
    """A time too short to matter."""
    return 1e-13 * (abs(flow.cursor.time) + flow.modes.steps[0])


@on_demand("large or nonlinear flows")
def expand_tape(flow: Flow, mode: int, partner: int, surface: int, wanted: float) -> float:
    """The series of a mode or a slide. Returns how long they hold; `wanted` will do."""
    tape, status = flow.tape, flow.tape.status
    refresh(flow, mode, partner, surface)
    is_longest = status.limited and not status.shifted
    if status.length > 0 and (status.length >= wanted or is_longest):
        return status.length
    if status.sampled and status.resumed:  # a fit is dear, and may outlast many instants
        wanted = flow.cursor.reach = max(wanted, status.span)
    # Over too short a step, rounding would hide which way a guard is going.
    status.unit = min(max(wanted, 1e-3 * flow.modes.steps[0]), status.guess)
    status.failed, status.shifted, status.limited, stretch = False, False, True, 0.0
    for bank in range((1 if partner == NONE else 2) if status.sampled else 0):
        find_values(flow, bank)  # which drops the last fit
    while status.finite and status.unit > 1e-300:
        stretch = _find_series(tape, status.unit, instant(flow))
        if status.singular:
            break
        if stretch < 0.25 and not (status.sampled and stretch > 0):
            status.unit *= max(stretch, 1e-3)
            continue
        status.length = stretch * status.unit
        if status.sampled and not call_python(flow.cursor.owner, FIT):
            continue
        if not status.sampled and (status.order == ORDER or status.unit == status.guess):
            status.guess = status.length * (1 if status.order == ORDER else 4)
        status.length *= _before_roots_vanish(flow)
        if status.singular:
            break
        status.limited, status.rough = status.length < wanted, 0.0
        return status.length
    _rough_step(flow)
    return status.length


@inlined
def _find_series(tape: Tape, unit: float, shortest: float) -> float:
    """Returns for how many units the series hold."""
    status, quiet = tape.status, 0
    status.singular, least = False, DEGREE + 2 if status.sampled else 3
    if status.time != NONE or len(tape.pieces):
        least = max(least, expand_known(tape, unit) + 1)
    for i in range(status.moving):
        tape.series[0, i, 2] = 0.0
    integrate(tape, 0, unit)
    for k in range(1, ORDER + 1):
        if status.unknowns:
            small = hold_terms(tape, k, unit)
        else:
            find_terms(tape, 0, k)
            small = integrate(tape, k, unit)
        status.order, quiet = k, quiet + 1 if small else 0
        if k == ORDER or (quiet >= 3 and k >= least):
            stretch = _stretch(tape, k)
            if k < ORDER and (stretch < 1 or _has_gap(tape, k)):
                continue
            if stretch > 1.5 and unit > shortest and _has_gap(tape, k):
                return 0.1
            return _limit_swings(tape, stretch if k == ORDER else 1.0)
    return 0.0


@inner
def _stretch(tape: Tape, k: int) -> float:
    """The s at which terms k - 1 and k of every signal are still rounding."""
    status, series, floor = tape.status, tape.series[0], 1e-280
    for i in range(status.moving):
        floor = max(floor, _FLOOR * (abs(series[i, 0]) + abs(series[i, 1])))
    worst = 0.0, 0.0
    for i in range(status.moving):
        worst = _worse(worst, series[i], k, floor)
    for bank in range(1 if status.partner == NONE else 2):
        for i in range(tape.banks[bank].nonlinear):
            out = tape.steps[bank, NONLINEAR_STEPS, i].out
            if abs(tape.series[bank, out, 0]) < inf:
                size = floor + tape.sizes[bank, out]
                worst = _worse(worst, tape.series[bank, out], k, size)
    if status.unknowns:
        for r in range(len(tape.relays)):
            worst = _worse(worst, series[tape.relays[r].free], k, floor)
        if status.partner != NONE:
            worst = _worse(worst, series[status.share], k, 1.0)
    if not worst[0] + worst[1] < inf:
        return 0.0
    if k < ORDER:
        return 1.0 if max(worst) <= EPS else 0.0
    # One root serves both terms, since the stretch is near 1 when it counts.
    return min((EPS / max(worst[0], worst[1], 1e-300)) ** (1 / k), _LONGEST_STRETCH) * 0.97


@inlined
def _worse(
    worst: tuple[float, float], terms: Array, k: int, floor: float
) -> tuple[float, float]:
    """The larger of two ratios and those of a signal's last terms. NaN becomes inf."""
    size = floor + abs(terms[0]) + abs(terms[1]) + abs(terms[2])
    before, last = abs(terms[k - 1]) / size, abs(terms[k]) / size
    return max(worst[0], before), max(worst[1], last) if last == last else inf


@inner
def _has_gap(tape: Tape, k: int) -> bool:
    """Whether a product may have terms beyond k after some that vanish, as t^5 t^5 has."""
    for bank in range(1 if tape.status.partner == NONE else 2):
        series = tape.series[bank]
        for i in range(tape.banks[bank].nonlinear):
            step = tape.steps[bank, NONLINEAR_STEPS, i]
            if step.kind < kinds.CALL:
                degree = _degree(series[step.a], k)
                other = degree if step.kind == kinds.CHAIN else _degree(series[step.b], k)
                if step.kind != kinds.PRODUCT:
                    degree = other = max(degree, other)
                if degree + other > k:
                    return True
    return False


@inlined
def _degree(terms: Array, k: int) -> int:
    """The last term that makes up a good part of a signal."""
    size, degree = 0.0, 0
    for j in range(k + 1):
        size += abs(terms[j])
        degree = j if abs(terms[j]) > 1e-4 * size else degree
    return degree


@inlined
def _limit_swings(tape: Tape, stretch: float) -> float:
    """Far out on its flat tail, a function's series know nothing of its rise ahead."""
    for bank in range(1 if tape.status.partner == NONE else 2):
        for i in range(tape.banks[bank].nonlinear):
            step = tape.steps[bank, NONLINEAR_STEPS, i]
            function = step.function if step.kind == kinds.CHAIN else NONE
            if function == kinds.EXP or function == kinds.TANH or function == kinds.ERF:
                a, swing = tape.series[bank, step.a], 0.0
                for k in range(tape.status.order, 0, -1):
                    swing = (swing + abs(a[k])) * stretch
                stretch *= min(1.0, (3 + abs(a[0]) / 8) / max(swing, 1e-300))
    return stretch


@inlined
def _before_roots_vanish(flow: Flow) -> float:
    """The part of the step to take. A root's series would run on below zero.

    Steps close in on that point, and when it is at hand the step is marked singular.
    """
    tape, status, part = flow.tape, flow.tape.status, 1.0
    stretch, p = status.length / status.unit, flow.work.polynomials[0]
    for bank in range(1 if status.partner == NONE else 2):
        for i in range(tape.banks[bank].nonlinear):
            step = tape.steps[bank, NONLINEAR_STEPS, i]
            a, w = tape.series[bank, step.a], tape.series[bank, step.out]
            if step.kind == kinds.POWER and step.exponent > 0 and w[0] > 0:
                status.singular |= a[0] * status.unit < -10 * instant(flow) * a[1]
                for k in range(status.order + 1):
                    p[k] = -w[k]
                part = min(part, 0.9 * first_rise(p, status.order, 1.1 * stretch) / stretch)
    return part


@inlined
def _rough_step(flow: Flow) -> None:
    """Where there are no series, Euler's rule over an instant, up to a domain's edge.

    The signals go straight to their values at its end. If that cannot be done, the step is
    marked as failed; a guard may yet show that it is not needed.
    """
    tape, status = flow.tape, flow.tape.status
    series, banks = tape.series, 1 if status.partner == NONE else 2
    h = min(max(2 * status.rough, instant(flow)), _LONGEST_ROUGH_STEP * instant(flow))
    status.rough = status.unit = status.length = status.guess = h
    status.order, status.limited = 1, True
    status.failed = not (status.finite and status.singular)
    for i in range(status.moving):
        series[0, i, 1] = h * rate_term(tape, i, 0)
    expand_known(tape, h)
    for bank in range(banks):  # the last column keeps the values while others are tried
        for i in range(series.shape[1]):
            series[bank, i, ORDER + 1] = series[bank, i, 0]
    inside = _part_in_domain(flow)
    status.failed |= inside == 0
    status.unit = status.length = h * (inside if inside else 1.0)
    _try_part(flow, inside if inside else 1.0)
    for bank in range(banks):
        for i in range(series.shape[1]):
            terms = series[bank, i]
            terms[0], terms[1] = terms[ORDER + 1], terms[0] - terms[ORDER + 1]
            terms[ORDER + 1] = 0.0
        for i in range(len(tape.instructions)):  # those that stand still must stay so
            step = tape.instructions[i]
            if not step.moves or not tape.used[bank, step.out]:
                series[bank, step.out, 1] = 0.0


@inlined
def _part_in_domain(flow: Flow) -> float:
    """How much of a rough step keeps all values finite."""
    inside = 1.0
    while not _try_part(flow, inside):
        inside /= 2
        if inside * flow.tape.status.rough < 1e-290:
            return 0.0
    outside = 2 * inside
    for _ in range(0 if inside == 1 else 53):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if _try_part(flow, middle) else (inside, middle)
    return inside


@inner
def _try_part(flow: Flow, part: float) -> bool:
    """The values after a part of a rough step. Returns whether they are finite."""
    tape, status, finite = flow.tape, flow.tape.status, True
    for bank in range(1 if status.partner == NONE else 2):
        series = tape.series[bank]
        for i in range(status.moving):
            end = flow.x[i] + part * tape.series[0, i, 1]
            series[i, 0] = 0.0 if abs(end) <= 2 * ROUNDING * abs(flow.x[i]) else end
        for p in range(len(tape.pieces)):
            i = tape.pieces[p].first
            end = flow.x[i] + part * tape.series[0, i, 1]
            series[i, 0] = 0.0 if abs(end) <= 2 * ROUNDING * abs(flow.x[i]) else end
        if status.time != NONE:
            series[status.time, 0] = series[status.time, ORDER + 1] + part * status.rough
        finite &= find_values(flow, bank)
    return finite
