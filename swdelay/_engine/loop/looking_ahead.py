"""A line's signal over the piece ahead: its values at the nodes, and a bound between them.

Values alone would miss a pulse that comes and goes between two nodes. Where one series
covers the piece, its high terms bound the distance from the polynomial through the nodes.
A stiff flow needs many series, and there the bound comes from how badly that polynomial
meets the differential equation.
"""

from ..._base import Array
from ..arrays.flow import EPS, NONE, WIDENED, Flow, is_taped
from ..arrays.regions import ROUNDING
from ..arrays.tables import SERIES_ORDER
from ..flow.motion import slide
from ..flow.series import SHARE, expand
from ..flow.stepping import hold
from ..numba_internals.compiled import BUILD_TABLES, call_python, inlined, on_demand
from ..polynomials import DEGREE, LEBESGUE, MISFITS, NODES, TO_SLOPES
from ..tape.expansion import expand_tape
from ..tape.recurrences import row_size
from ..tape.values import notice_changes, readout_term
from .instants import read_row
from .layout import TIME, Loop

BETWEEN = DEGREE + 1  # the row of loop.samples, and of loop.path, that holds the bound
_FLOOR = 1e-4  # a peak is at least this part of the terms that cancel in its signal
# Far down a chain, a signal sets in through hundreds of decades. They are not worth pieces,
# so a peak is also at least this part of the largest in any line.
_FAINT = 1e-16


@inlined
def look_ahead(loop: Loop, length: float, rows: Array, peaks: Array) -> tuple[float, bool]:
    """Fill loop.samples. Returns how far it could see, and whether a switch comes there."""
    flow, cursor = loop.flow, loop.flow.cursor
    cursor.time, reached, switches = loop.signals[TIME], length, False
    if is_taped(flow):
        reached = _along_tape(loop, length, rows, peaks)
    else:
        for k in range(len(rows)):
            peaks[k] = max(
                peaks[k], _FLOOR * _terms(loop, int(rows[k]), cursor.mode, length)
            )
        if cursor.partner != NONE:
            reached = _along_slide(loop, length, rows)
        elif not _along_series(loop, length, rows):
            reached, switches = _along_jumps(loop, length, rows), True
    for k in range(len(rows)):
        loop.status.peak = max(loop.status.peak, abs(loop.samples[0, k]))
        peaks[k] = max(peaks[k], abs(loop.samples[0, k]), _FAINT * loop.status.peak)
    return reached, switches


@inlined
def _sample(samples: Array, k: int, p: Array, order: int) -> None:
    """Signal k is the polynomial p over [0, 1]."""
    for node in range(DEGREE + 1):
        samples[node, k] = p[order]
    for power in range(order - 1, -1, -1):
        for node in range(DEGREE + 1):
            samples[node, k] = samples[node, k] * NODES[node] + p[power]
    samples[BETWEEN, k] = 0.0
    for power in range(DEGREE + 1, order + 1):
        samples[BETWEEN, k] += MISFITS[power] * abs(p[power])


@inlined
def _owner(flow: Flow) -> tuple[int, int]:
    """The mode whose guard the flow slides on, and the other."""
    cursor, first = flow.cursor, flow.guards.first[WIDENED, flow.cursor.mode]
    if cursor.partner == NONE or first[0] <= cursor.surface < first[-1]:
        return cursor.mode, cursor.partner
    return cursor.partner, cursor.mode


@on_demand("large or nonlinear flows")
def _along_tape(loop: Loop, length: float, rows: Array, peaks: Array) -> float:
    """All lines share the tape's series, and the flow then goes on along them too."""
    flow, tape, p = loop.flow, loop.flow.tape, loop.flow.work.polynomials[0]
    mode, partner = _owner(flow)
    if not loop.status.looked:
        notice_changes(flow)
    loop.status.looked, flow.cursor.reach = True, length
    surface = NONE if partner == NONE else flow.cursor.surface
    reached = min(expand_tape(flow, mode, partner, surface, length), length)
    for k in range(len(rows)):
        row, power = int(rows[k]), 1.0
        for j in range(tape.status.order + 1):
            p[j] = power * readout_term(tape, row, flow.cursor.mode, j)
            power *= reached / tape.status.unit
        _sample(loop.samples, k, p, 0 if tape.status.failed else tape.status.order)
        size = row_size(tape, tape.sizes[0], tape.readout[max(row, ~row)])
        peaks[k] = max(peaks[k], _FLOOR * size)
    return reached


@inlined
def _along_series(loop: Loop, length: float, rows: Array) -> bool:
    """Returns whether one series converges over the whole length."""
    flow, p = loop.flow, loop.flow.work.polynomials[0]
    order = expand(flow, flow.cursor.mode, length)
    if order >= min(SERIES_ORDER + DEGREE, len(flow.work.terms) - 1):
        return False
    for k in range(len(rows)):
        for j in range(order + 1):
            p[j] = _row_term(loop, flow.cursor.mode, int(rows[k]), j)
        _sample(loop.samples, k, p, order)
    return True


@inlined
def _row_term(loop: Loop, mode: int, row: int, k: int) -> float:
    weights, n = loop.readout[mode, max(row, ~row)], len(loop.flow.x)
    total = weights[n] if k == 0 else 0.0
    for i in range(n):
        total += weights[i] * loop.flow.work.terms[k, i]
    return total


@on_demand("slides")
def _along_slide(loop: Loop, length: float, rows: Array) -> float:
    flow, polynomials = loop.flow, loop.flow.work.polynomials
    mode, partner = _owner(flow)
    motion = slide(flow, mode, partner, flow.cursor.surface)
    reached, p, jump = min(motion.h, length), polynomials[0], polynomials[1]
    for k in range(len(rows)):
        row, power = int(rows[k]), 1.0
        for j in range(SERIES_ORDER):
            p[j] = _row_term(loop, mode if row >= 0 else flow.cursor.mode, row, j)
            jump[j] = _row_term(loop, partner, row, j) - p[j] if row >= 0 else 0.0
            for i in range(j + 1):
                p[j] += polynomials[SHARE, j - i] * jump[i]
            p[j] *= power
            power *= reached / motion.h
        _sample(loop.samples, k, p, SERIES_ORDER - 1)
    return reached


@on_demand("delay lines")
def _along_jumps(loop: Loop, length: float, rows: Array) -> float:
    """Run the flow from node to node, as far as its motion lasts, and put it back."""
    flow, cursor, now, states = loop.flow, loop.flow.cursor, loop.signals[TIME], loop.path
    mode, burst, reached = cursor.mode, cursor.burst, length
    if flow.modes.wait[mode]:
        flow.modes.wait[mode], cursor.subject = 0, mode
        call_python(cursor.owner, BUILD_TABLES)
    for node in range(DEGREE + 1):
        if node:
            step = length * (NODES[node] - NODES[node - 1])
            hold(flow, mode, now + length * NODES[node - 1], step)
            if cursor.left >= 0:
                reached = min(length * NODES[node] - cursor.left, length * (1 - EPS))
                break
        for k in range(len(rows)):
            loop.samples[node, k] = read_row(loop, int(rows[k]), mode)
        for i in range(len(flow.x)):
            states[node, i] = flow.x[i]
    for i in range(len(flow.x)):
        flow.x[i] = states[0, i]
    cursor.mode, cursor.partner, cursor.burst, cursor.time = mode, NONE, burst, now
    if reached == length:
        _bound_path(loop, mode, length)
        errors = loop.path[BETWEEN]
        for k in range(len(rows)):
            weights = loop.readout[mode, max(int(rows[k]), ~int(rows[k]))]
            loop.samples[BETWEEN, k] = 0.0
            for i in range(len(flow.x)):
                if weights[i]:
                    loop.samples[BETWEEN, k] += abs(weights[i]) * errors[i]
    return reached


@inlined
def _bound_path(loop: Loop, mode: int, length: float) -> None:
    """Bound how far each state is from the polynomial P through its values at the nodes.

    The difference e starts at zero and meets e' = A e + r, where r = A P + b - P' is a
    polynomial. So |e| is at most the integral of |exp(A t)| times the largest |r|. That
    integral is bounded over a short step by a series, and then doubled up to the length.
    """
    modes, n = loop.flow.modes, len(loop.flow.x)
    states, errors, term = loop.path, loop.path[BETWEEN], loop.path[BETWEEN + 1]
    level, sums = modes.series_level[mode], loop.path[BETWEEN + 2]
    for i in range(n):
        worst = 0.0
        for node in range(DEGREE + 1):
            residual = size = modes.offsets[mode, i]
            for j in range(n):
                residual += modes.A[mode, j, i] * states[node, j]
                size = abs(size) + abs(modes.A[mode, j, i] * states[node, j])
            for other in range(DEGREE + 1):
                residual -= TO_SLOPES[node, other] * states[other, i] / length
                size += abs(TO_SLOPES[node, other] * states[other, i]) / length
            worst = max(worst, abs(residual) - ROUNDING * size)
        errors[i] = term[i] = LEBESGUE * worst * modes.steps[level]
    for k in range(2, 8):
        _times_magnitudes(modes.A[mode], term, sums)
        for i in range(n):
            term[i] = sums[i] * modes.steps[level] / k
            errors[i] += term[i]
    while modes.steps[level] < length and level < len(modes.steps) - 1:
        _times_magnitudes(modes.Phi[mode, level], errors, sums)
        for i in range(n):
            errors[i] += sums[i]
        level += 1
    for i in range(n):  # past the longest step of the tables
        errors[i] *= max(length / modes.steps[level], 1.0)


@inlined
def _times_magnitudes(columns: Array, vector: Array, product: Array) -> None:
    for i in range(len(product)):
        product[i] = 0.0
    for j in range(len(product)):
        for i in range(len(product) if vector[j] else 0):
            product[i] += abs(columns[j, i]) * vector[j]


@inlined
def _terms(loop: Loop, row: int, mode: int, length: float) -> float:
    """The size of all that goes into a signal within a step, which sets its rounding."""
    x, modes, total, row = loop.flow.x, loop.flow.modes, 0.0, max(row, ~row)
    step = min(length, modes.steps[modes.series_level[mode]])
    for i in range(len(x)):
        if loop.readout[mode, row, i]:
            speed = abs(modes.offsets[mode, i])
            for j in range(len(x)):
                speed += abs(modes.A[mode, j, i] * x[j])
            total += abs(loop.readout[mode, row, i]) * (abs(x[i]) + step * speed)
    return total
