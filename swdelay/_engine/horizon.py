"""The commands in transit, and the prediction through them.

Commands are the leaves of a binary tree on a ring. Each node covers an aligned run of
2^level commands, and keeps their range and every mode's response to them from rest. A
prediction jumps over the longest run that provably holds no switch, and otherwise halves.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base import Array, fits_memory
from .data import LARGEST, NONE, Flow
from .flow import hold, note, spend
from .guards import copy, is_clear, largest, mode_at
from .numba_internals.compiled import OVERFLOW, Halt, entry, inlined, on_demand
from .numba_internals.pinning import pin
from .series import set_drive

SCHEDULE = np.dtype(
    [
        ("dt", "f8"),
        ("whole", "i8"),  # the delay is whole * dt + fraction
        ("fraction", "f8"),
        ("depth", "i8"),  # level of the longest run; NONE for Euler's rule, which has none
        ("sample_level", "i8"),  # the level of one sample in the modes' tables
        ("count", "i8"),  # commands pushed so far
    ]
)


class Horizon(NamedTuple):
    """Command k is in node (capacity + k % capacity) >> level, for every level."""

    low: Array  # (2 capacity, input)
    high: Array
    forced: Array  # (2 capacity, mode, state)
    schedule: Any  # one record of SCHEDULE


def new_horizon(flow: Flow, dt: float, whole: int, fraction: float, euler: bool) -> Horizon:
    """An empty horizon for the delay whole * dt + fraction."""
    nmodes, n, m = flow.modes.B.shape
    depth = NONE if euler else max(whole.bit_length() - 1, 0)
    nodes = 2 << whole.bit_length()
    fits_memory(
        nodes * (2 * m + (0 if euler else nmodes * n)),
        f"predicting {n} states in {nmodes} modes over {whole:,} samples",
        "use a longer dt",
    )
    sample_level = int(np.searchsorted(flow.modes.steps, dt))
    schedule = np.rec.array([(dt, whole, fraction, depth, sample_level, 0)], SCHEDULE)[0]
    forced = np.zeros((0 if euler else nodes, nmodes, n))
    return pin(Horizon(np.zeros((nodes, m)), np.zeros((nodes, m)), forced, schedule))


@inlined
def _leaf(horizon: Horizon, k: int) -> int:
    capacity = len(horizon.low) >> 1
    return capacity + (k & (capacity - 1))


@inlined
def push(flow: Flow, horizon: Horizon, u: Array) -> None:
    """Add the newest command, and the runs that it completes: two on average."""
    modes, schedule, n = flow.modes, horizon.schedule, len(flow.x)
    low, high, forced = horizon.low, horizon.high, horizon.forced
    node, level = _leaf(horizon, schedule.count), schedule.sample_level
    schedule.count += 1
    for j in range(len(u)):
        low[node, j] = high[node, j] = flow.u[j] = u[j]
    if schedule.depth == NONE:
        return
    spend(flow.cursor, len(modes.A))
    for mode in range(len(modes.A)):
        set_drive(flow, mode, 0)
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += modes.Gamma[mode, level, i, j] * flow.work.drives[0, j]
            forced[node, mode, i] = total
    while node & 1 and level < schedule.sample_level + schedule.depth:
        older, parent = node - 1, node >> 1
        for j in range(len(u)):
            low[parent, j] = min(low[older, j], low[node, j])
            high[parent, j] = max(high[older, j], high[node, j])
        for mode in range(len(modes.A)):
            for i in range(n):
                total = forced[node, mode, i]
                for j in range(n):
                    total += modes.Phi[mode, level, i, j] * forced[older, mode, j]
                forced[parent, mode, i] = total
        node, level = parent, level + 1


@entry
def push_all(flow: Flow, horizon: Horizon, commands: Array) -> None:
    """Add commands of shape (sample, input), oldest first."""
    for k in range(len(commands)):
        push(flow, horizon, commands[k])


@entry
def predict(flow: Flow, horizon: Horizon, mode: int) -> int:
    """Carry flow.x, which is in `mode`, one delay ahead. Returns the mode there."""
    schedule, cursor = horizon.schedule, flow.cursor
    cursor.burst = 0
    oldest = schedule.count - schedule.whole
    k = oldest - 1 if schedule.fraction > 0 else oldest
    while k < schedule.count:
        if k >= oldest and schedule.depth != NONE:
            cursor.time = schedule.fraction + (k - oldest) * schedule.dt
            before, k = k, _leap(flow, horizon, mode, k)
            if k > before:
                note(flow, mode, NONE)
            if k == schedule.count:
                break
        copy(horizon.low[_leaf(horizon, k)], flow.u, len(flow.u))
        start = max(schedule.fraction + (k - oldest) * schedule.dt, 0.0)
        duration = schedule.dt if k >= oldest else schedule.fraction
        if schedule.depth == NONE:
            mode = _euler_step(flow, mode, start, duration)
        else:
            mode = hold(flow, mode, start, duration)
        k += 1
    return mode


@inlined
def _leap(flow: Flow, horizon: Horizon, mode: int, k: int) -> int:
    """Jump from command k to the end, or to the first command that may hold a switch."""
    n, m = len(flow.x), len(flow.u)
    # The same code with constant sizes: for small plants, loop overhead is the main cost.
    # np.int64 keeps numba from compiling a copy for each literal; LLVM still folds it.
    if m == 1 and n == 2:
        return _leap_sized(flow, horizon, mode, k, np.int64(2), np.int64(1))
    if m == 1 and n == 3:
        return _leap_sized(flow, horizon, mode, k, np.int64(3), np.int64(1))
    return _leap_sized(flow, horizon, mode, k, n, m)


@inlined
def _leap_sized(flow: Flow, horizon: Horizon, mode: int, k: int, n: Any, m: Any) -> int:
    schedule = horizon.schedule
    count, ceiling, trials = schedule.count, schedule.depth, 0
    while k < count and ceiling >= 0:
        level = ceiling
        while k & ((1 << level) - 1) or k + (1 << level) > count:
            level -= 1
        trials += 1
        node = _leaf(horizon, k) >> level
        _aim(flow, horizon, mode, node, schedule.sample_level + level, n, m)
        if is_clear(flow, mode, n):
            copy(flow.work.end, flow.x, n)
            k += 1 << level
            ceiling = min(ceiling + 1, schedule.depth)
        else:
            ceiling = level - 1
    spend(flow.cursor, trials)
    return k


@inlined
def _aim(
    flow: Flow, horizon: Horizon, mode: int, node: int, level: int, n: int, m: int
) -> None:
    """Set work.end and work.width for the jump over one run."""
    modes, work, x, low, high = flow.modes, flow.work, flow.x, horizon.low, horizon.high
    for i in range(n):
        end, rate = horizon.forced[node, mode, i], modes.offsets[mode, i]
        for j in range(m):
            rate += modes.B[mode, i, j] * (0.5 * (low[node, j] + high[node, j]))
        for j in range(n):
            end += modes.Phi[mode, level, i, j] * x[j]
            rate += modes.A[mode, i, j] * x[j]
        work.end[i], work.velocity[i] = end, abs(rate)
    for i in range(n):
        width = 0.0
        for j in range(m):
            radius = 0.5 * (high[node, j] - low[node, j])
            width += modes.spread[mode, level, i, j] * radius
        for j in range(n):
            width += modes.bend[mode, level, i, j] * work.velocity[j]
        work.width[i] = width


@on_demand("Euler's rule")
def _euler_step(flow: Flow, mode: int, start: float, duration: float) -> int:
    """The paper's left-endpoint rule."""
    x, work, n = flow.x, flow.work, len(flow.x)
    spend(flow.cursor, 1)
    set_drive(flow, mode, 0)
    for i in range(n):
        rate = work.drives[0, i]
        for j in range(n):
            rate += flow.modes.A[mode, i, j] * x[j]
        work.end[i] = x[i] + duration * rate
    if not largest(work.end) < LARGEST:
        raise Halt(OVERFLOW)
    copy(work.end, x, n)
    flow.cursor.time = start + duration
    mode = mode_at(flow, mode)
    note(flow, mode, NONE)
    return mode
