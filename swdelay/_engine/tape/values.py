"""A tape's signals at the flow's state, in a mode or a slide, found only when needed."""

from math import nan

from ..._base import Array
from ..arrays import tape as kinds
from ..arrays.flow import NONE, Flow, Guards
from ..arrays.regions import ROUNDING
from ..arrays.tape import ALL_STEPS, MOVING_STEPS, NONLINEAR_STEPS, Tape
from ..numba_internals.compiled import entry, inlined, inner, on_demand
from .holding import hold_values
from .recurrences import find_values, row_size, row_term


@inlined
def notice_changes(flow: Flow) -> None:
    """Forget the signals if the state, the input or the time is no longer theirs."""
    tape, n, same = flow.tape, len(flow.x), True
    for i in range(n):
        same &= tape.series[0, i, 0] == flow.x[i]
    for j in range(len(flow.u)):
        same &= tape.series[0, n + j, 0] == flow.u[j]
    if not same or tape.status.time != NONE:
        tape.status.mode = NONE
    tape.status.resumed = same


@on_demand("large or nonlinear flows")
def refresh(flow: Flow, mode: int, partner: int, surface: int) -> None:
    """Find the values in a mode, or sliding with a partner on one of its guards."""
    tape, status, n = flow.tape, flow.tape.status, len(flow.x)
    if status.mode == mode and status.partner == partner and status.surface == surface:
        return
    status.mode, status.partner, status.surface = mode, partner, surface
    status.length = status.unknowns = 0
    for bank in range(1 if partner == NONE else 2):
        series, sizes = tape.series[bank], tape.sizes[bank]
        if tape.banks[bank].mode != (partner if bank else mode):
            _choose_steps(flow, bank, partner if bank else mode)
        for i in range(n):
            series[i, 0], sizes[i] = flow.x[i], abs(flow.x[i])
        for j in range(len(flow.u)):
            series[n + j, 0], sizes[n + j] = flow.u[j], abs(flow.u[j])
        if status.time != NONE:
            series[status.time, 0] = flow.cursor.origin + flow.cursor.time
            sizes[status.time] = abs(flow.cursor.origin) + abs(flow.cursor.time)
    if partner != NONE or len(tape.relays):
        status.finite = hold_values(flow)
    else:
        status.finite = find_values(flow, 0)


@inlined
def _choose_steps(flow: Flow, bank: int, mode: int) -> None:
    """List the instructions that a mode needs. A branch not taken may have no value."""
    tape, guards, counts = flow.tape, flow.guards, flow.tape.banks[bank]
    _mark_used(flow, bank, mode)
    counts.mode = mode
    counts.count = counts.moving = counts.nonlinear = 0
    for i in range(len(tape.instructions)):
        step = tape.instructions[i]
        if not tape.used[bank, step.out]:
            continue
        tape.steps[bank, ALL_STEPS, counts.count] = step
        step = tape.steps[bank, ALL_STEPS, counts.count]
        counts.count += 1
        if step.part != NONE:
            step.row += _choice(guards, mode, step.part)
        if step.moves:
            tape.steps[bank, MOVING_STEPS, counts.moving] = step
            counts.moving += 1
        if step.moves and step.kind != kinds.ROW:
            tape.steps[bank, NONLINEAR_STEPS, counts.nonlinear] = step
            counts.nonlinear += 1


@inlined
def _choice(guards: Guards, mode: int, part: int) -> int:
    return guards.chosen[mode, part] - guards.choices[part]


@inlined
def _mark_used(flow: Flow, bank: int, mode: int) -> None:
    tape = flow.tape
    used, parts = tape.used[bank], tape.used_parts[bank]
    for i in range(len(used)):
        used[i] = 0
    for part in range(len(parts)):
        parts[part] = 0
        if tape.always[part]:
            _use_part(tape, bank, part)
    _use_rows(tape, bank, 0, tape.status.moving)
    for k in range(len(tape.readout)):
        _use_rows(tape, bank, tape.readout[k], tape.readout[k] + 1)
    again = True
    while again:  # a CHAIN's derivative may come after it
        again = False
        for i in range(len(tape.instructions) - 1, -1, -1):
            step = tape.instructions[i]
            if not used[step.out]:
                continue
            if step.kind == kinds.ROW or step.kind == kinds.CALL:
                row = step.row
                if step.part != NONE:
                    row += _choice(flow.guards, mode, step.part)
                    _use_part(tape, bank, step.part)
                _use_rows(tape, bank, row, row + 1)
            else:
                again |= step.b > step.out and not used[step.b]
                used[step.a] = used[step.b] = 1


@inner
def _use_part(tape: Tape, bank: int, part: int) -> None:
    tape.used_parts[bank, part] = 1
    _use_rows(tape, bank, tape.part_rows[part, 0], tape.part_rows[part, 1])


@inner
def _use_rows(tape: Tape, bank: int, first: int, last: int) -> None:
    for at in range(tape.starts[first], tape.starts[last]):
        tape.used[bank, tape.columns[at]] = 1


@inlined
def side_in(flow: Flow, bank: int, g: int) -> int:
    """As `side`, by a bank's values. A guard that is unused or has no value is met."""
    tape, row = flow.tape, flow.tape.guard_rows[g]
    if not tape.used_parts[bank, flow.guards.part[g]]:
        return -1
    value = row_term(tape, tape.series[bank], row, 0)
    rounding = ROUNDING * min(row_size(tape, tape.sizes[bank], row), 1e300)
    return int(value > rounding) - int(not value >= -rounding)


@on_demand("large or nonlinear flows")
def side_on_tape(flow: Flow, g: int) -> int:
    """-1 inside guard g, +1 beyond it, 0 on its surface to within rounding."""
    status = flow.tape.status
    mode = g // status.guards_per_mode
    if status.mode != mode or status.partner != NONE:
        refresh(flow, mode, NONE, NONE)
    return side_in(flow, 0, g)


@on_demand("large or nonlinear flows")
def read_tape(flow: Flow, mode: int, rows: Array, values: Array) -> None:
    """Rows of the readout, as `read_row` gives them."""
    tape, cursor = flow.tape, flow.cursor
    notice_changes(flow)
    sliding = cursor.pausing and cursor.partner != NONE and cursor.mode == mode
    if sliding:
        owner = cursor.surface // tape.status.guards_per_mode
        refresh(flow, owner, mode + cursor.partner - owner, cursor.surface)
    else:
        refresh(flow, mode, NONE, NONE)
    for k in range(len(rows)):
        values[k] = readout_term(tape, int(rows[k]), mode, 0)


@inner
def readout_term(tape: Tape, row: int, mode: int, k: int) -> float:
    """Coefficient k of a row of the readout. In a slide, ~row is that mode's own."""
    status, at = tape.status, tape.readout[max(row, ~row)]
    if row < 0 or status.partner == NONE:
        return row_term(tape, tape.series[int(mode != status.mode)], at, k)
    total = row_term(tape, tape.series[0], at, k)
    for j in range(k + 1):
        jump = row_term(tape, tape.series[1], at, j) - row_term(tape, tape.series[0], at, j)
        total += tape.series[0, status.share, k - j] * jump
    return total


@entry
def read_part(flow: Flow, mode: int, part: int, inputs: Array) -> None:
    """A part's inputs and their sizes, as two rows. They are NaN if it is unused."""
    tape = flow.tape
    notice_changes(flow)
    refresh(flow, mode, NONE, NONE)
    for k in range(inputs.shape[1]):
        row, used = tape.part_rows[part, 0] + k, tape.used_parts[0, part]
        inputs[0, k] = row_term(tape, tape.series[0], row, 0) if used else nan
        inputs[1, k] = row_size(tape, tape.sizes[0], row)


@entry
def sketch_guards(flow: Flow, mode: int, points: Array, first: int, last: int) -> None:
    """Put in guards.c the values of some guards at four points, of shape (signal, 4).

    All that is not linear counts as a variable of its own. Guards that are multiples of
    each other then have values that are, which is how their surfaces get their names.
    """
    tape = flow.tape
    for i in range(len(tape.instructions)):
        step = tape.instructions[i]
        if step.kind == kinds.ROW:
            shift = 0 if step.part == NONE else _choice(flow.guards, mode, step.part)
            for k in range(4):
                points[step.out, k] = _row_at(tape, points, step.row + shift, k)
    for g in range(first, last):
        for k in range(4):
            flow.guards.c[g, k] = _row_at(tape, points, tape.guard_rows[g], k)


@inner
def _row_at(tape: Tape, points: Array, row: int, k: int) -> float:
    return row_term(tape, points[:, k:], row, 0)
