"""Relays that hold their input at zero, and Filippov's slide: one linear system for both.

Each has an unknown, the relay's output or the partner's share, and a row that must stay at
zero. Coefficient k of the unknowns first shows in coefficient k + 1 of those rows, through
a matrix of gains that is the same for every k.
"""

from ..._base import Array
from ..arrays.flow import EPS, NONE, Flow
from ..arrays.tape import ORDER, Tape
from ..numba_internals.compiled import inlined, inner, on_demand
from .known import expand_known
from .recurrences import find_terms, find_values, integrate, rate_term, row_term

_SHARE = -1  # the group of a slide's unknown
_REDUNDANT = 1e-10  # a pivot this much smaller than it was is held by the other unknowns


@on_demand("slides")
def hold_values(flow: Flow) -> bool:
    """The unknowns, by Newton's method, and all values. Returns if they are finite."""
    tape = flow.tape
    _list_unknowns(tape)
    finite, tape.status.asks_slopes = True, flow.cursor.owner  # as there is no fit yet
    for attempt in range(12):
        finite = find_values(flow, 0)
        if tape.status.partner != NONE:
            finite &= find_values(flow, 1)
        if tape.status.unknowns == 0 or not finite:
            break
        _find_gains(tape)
        _integrate(tape, 0, 1.0)
        if attempt == 11 or not _correct(tape, 0, 1.0):
            break
    tape.status.asks_slopes = 0
    return finite


@on_demand("slides")
def hold_terms(tape: Tape, k: int, unit: float) -> bool:
    """Coefficient k > 0 of the signals and k + 1 of the states, as `integrate` returns."""
    _clear(tape, k)
    small = False
    for attempt in range(3):  # the second only checks, unless the gains are ill-conditioned
        _find_terms(tape, k)
        small = _integrate(tape, k, unit)
        if attempt == 2 or not _correct(tape, k, unit):
            break
    return small


@on_demand("slides")
def undo_drift(flow: Flow) -> bool:
    """Put flow.x back on the rows that were held. Returns whether it had left them."""
    tape, x, drifted = flow.tape, flow.x, False
    for i in range(len(x)):
        tape.series[0, i, 0] = x[i]
    find_values(flow, 0)
    for j in range(tape.status.unknowns):
        tape.residuals[j] = _held_term(tape, j, 0)
        drifted |= abs(tape.residuals[j]) > 0
    if drifted:
        _solve(tape, tape.residuals)
        for i in range(tape.status.moving):
            before = x[i]
            for j in range(tape.status.unknowns):
                x[i] -= tape.residuals[j] * tape.directions[j, i]
            x[i] = 0.0 if abs(x[i]) <= 8 * EPS * abs(before) else x[i]
    return drifted


@inlined
def _list_unknowns(tape: Tape) -> None:
    """One for each group of relays on one surface, and then the share."""
    status, count = tape.status, 0
    for r in range(len(tape.relays)):
        relay, tie = tape.relays[r], tape.ties[status.mode, r]
        relay.unknown, relay.sign = NONE, 1.0 if tie > 0 else -1.0
        for k in range(ORDER + 2):
            tape.series[0, relay.free, k] = tape.series[1, relay.free, k] = 0.0
        if tie == 0 or not tape.used_parts[0, relay.part]:
            continue
        j = 0
        while j < count and tape.unknowns[j].group != abs(tie):
            j += 1
        relay.unknown = j
        if j == count:
            new, count = tape.unknowns[j], count + 1
            new.group, new.row, new.sign = abs(tie), relay.row, relay.sign
    if status.partner != NONE:
        new, count = tape.unknowns[count], count + 1
        new.group, new.row, new.sign = _SHARE, tape.guard_rows[status.surface], 1.0
        tape.series[0, status.share, 0] = 0.5
    status.unknowns = count


@inner
def _find_terms(tape: Tape, k: int) -> None:
    for bank in range(1 if tape.status.partner == NONE else 2):
        find_terms(tape, bank, k)


@inner
def _integrate(tape: Tape, k: int, unit: float) -> bool:
    return integrate(tape, k, unit)


@inner
def _clear(tape: Tape, k: int) -> None:
    tape.series[0, tape.status.share, k] = 0.0
    for r in range(len(tape.relays)):
        tape.series[0, tape.relays[r].free, k] = tape.series[1, tape.relays[r].free, k] = (
            0.0
        )


@inner
def _add(tape: Tape, j: int, k: int, amount: float) -> float:
    """Add to coefficient k of an unknown. Returns what it becomes, but for its sign."""
    series, value = tape.series, 0.0
    if tape.unknowns[j].group == _SHARE:
        value = series[0, tape.status.share, k] = series[0, tape.status.share, k] + amount
    for r in range(len(tape.relays)):
        relay = tape.relays[r]
        if relay.unknown == j:
            value = series[0, relay.free, k] + relay.sign * amount
            value = 0.0 if abs(value) <= 8 * EPS * abs(amount) else value
            for bank in range(2):
                series[bank, relay.free, k] = value
                if k == 0:
                    tape.sizes[bank, relay.free] = abs(value)
    return value


@inner
def _held_term(tape: Tape, j: int, k: int) -> float:
    unknown = tape.unknowns[j]
    return unknown.sign * row_term(tape, tape.series[0], unknown.row, k)


@inlined
def _find_gains(tape: Tape) -> None:
    """A first coefficient is a derivative, so the tape differentiates itself."""
    status, series, count = tape.status, tape.series, tape.status.unknowns
    expand_known(tape, 0.0)
    for j in range(count):
        tape.unknowns[j].solvable = True
    for j in range(count):
        for i in range(status.moving):
            series[0, i, 1] = series[1, i, 1] = 0.0
            rate_term(tape, i, 0)  # for the jumps
        _clear(tape, 1)
        _add(tape, j, 1, 1.0)
        _find_terms(tape, 1)
        for i in range(count):  # a row that reads an unknown would need its next term too
            tape.unknowns[i].solvable &= _held_term(tape, i, 1) == 0
        for i in range(status.moving):
            tape.directions[j, i] = rate_term(tape, i, 1)
        for i in range(status.moving):
            series[0, i, 1] = tape.directions[j, i]
        _clear(tape, 1)
        _find_terms(tape, 1)
        for i in range(count):
            tape.gains[i, j] = _held_term(tape, i, 1)
    expand_known(tape, 1.0)
    _factor(tape)


@inlined
def _factor(tape: Tape) -> None:
    """Gauss's elimination. A relay that does not push its own input back stays at zero."""
    gains, count = tape.gains, tape.status.unknowns
    for j in range(count):
        tape.residuals[j] = gains[j, j]
    for j in range(count):
        unknown, own = tape.unknowns[j], tape.residuals[j]
        pushes_back = own < 0 or unknown.group == _SHARE
        unknown.solvable &= pushes_back and abs(gains[j, j]) > _REDUNDANT * abs(own)
        for i in range(j + 1, count):
            gains[i, j] = gains[i, j] / gains[j, j] if unknown.solvable else 0.0
            for column in range(j + 1, count if gains[i, j] else 0):
                gains[i, column] -= gains[i, j] * gains[j, column]


@inner
def _solve(tape: Tape, values: Array) -> None:
    gains, count = tape.gains, tape.status.unknowns
    for i in range(count):
        for j in range(i):
            values[i] -= gains[i, j] * values[j]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            values[i] -= gains[i, j] * values[j]
        values[i] = values[i] / gains[i, i] if tape.unknowns[i].solvable else 0.0


@inner
def _correct(tape: Tape, k: int, unit: float) -> bool:
    """Mend coefficient k of the unknowns. Returns whether that changed any."""
    _clear(tape, k + 1)
    _find_terms(tape, k + 1)
    for j in range(tape.status.unknowns):
        tape.residuals[j] = _held_term(tape, j, k + 1) * (k + 1) / unit
    _solve(tape, tape.residuals)
    changed = False
    for j in range(tape.status.unknowns):
        value = _add(tape, j, k, -tape.residuals[j])
        changed |= abs(tape.residuals[j]) > 4 * EPS * abs(value)
    return changed
