"""The commands in transit, and the prediction through them.

Commands are the leaves of a binary tree on a ring. Each node covers an aligned run of
2^level commands, and keeps how they vary and every mode's response to them from rest. A
prediction jumps over the longest runs that provably hold no switch.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base import Array, fits_memory
from ..arrays.flow import LARGEST, NONE, Flow, is_taped
from ..arrays.tables import States
from ..numba_internals.compiled import OVERFLOW, Halt, by_size, entry, inlined
from ..numba_internals.lanes import blocks, filled, lanes, level_of, put, smaller, zeros
from ..numba_internals.pinning import pin, record
from .guards import ALL_GUARDS, clearance, copy, largest, mode_at
from .series import set_drive, set_velocity
from .stepping import hold_from_level, note, spend

# What a node keeps of each input. tables.py says how they bound a jump.
MEAN, RADIUS, WANDER = range(3)
_GRAIN = 2  # of a run that fails, whole quarters are crossed, which keeps later runs long

SCHEDULE = record(
    [
        ("dt", "f8"),
        ("whole", "i8"),  # the delay is whole * dt + fraction
        ("fraction", "f8"),
        ("depth", "i8"),  # level of the longest run; NONE for Euler's rule or a tape
        ("sample_level", "i8"),  # the level of one sample in the modes' tables
        ("count", "i8"),  # commands pushed so far
    ]
)


class Horizon(NamedTuple):
    """Command k is in node (capacity + k % capacity) >> level, for every level."""

    inputs: Array  # (2 capacity, input, MEAN or RADIUS or WANDER)
    forced: States  # (2 capacity, mode)
    schedule: Any  # one record of SCHEDULE


def new_horizon(flow: Flow, dt: float, whole: int, fraction: float, euler: bool) -> Horizon:
    """An empty horizon for the delay whole * dt + fraction."""
    (nmodes, n, row), m = flow.modes.A.shape, len(flow.u)
    euler = euler or len(flow.taped) > 0  # neither jumps
    depth = NONE if euler else max(whole.bit_length() - 1, 0)
    nodes = 2 << whole.bit_length()
    fits_memory(
        nodes * (3 * m + (0 if euler else nmodes * row)),
        f"predicting {n} states in {nmodes} modes over {whole:,} samples",
        "use a longer dt",
    )
    sample_level = flow.modes.steps.searchsorted(dt)
    schedule = np.array([(dt, whole, fraction, depth, sample_level, 0)], SCHEDULE)[0]
    forced = zeros(0 if euler else nodes, nmodes, n)
    return pin(Horizon(np.zeros((nodes, m, 3)), forced, schedule))


@inlined
def _leaf(horizon: Horizon, k: int) -> int:
    capacity = len(horizon.inputs) >> 1
    return capacity + (k & (capacity - 1))


@by_size
def push(flow: Flow, horizon: Horizon, u: Array) -> None:
    """Add the newest command, and the runs that it completes: two on average."""
    modes, schedule, n = flow.modes, horizon.schedule, len(flow.x)
    inputs, forced = horizon.inputs, horizon.forced
    node, level = _leaf(horizon, schedule.count), schedule.sample_level
    schedule.count += 1
    for j in range(len(u)):
        inputs[node, j, MEAN] = flow.u[j] = u[j]
    if schedule.depth == NONE:
        return
    spend(flow.cursor, len(modes.A))
    for mode in range(len(modes.A)):
        set_drive(flow, mode, 0)
        for i in range(blocks(forced)):
            end = filled(0.0)
            for j in range(n):
                end += lanes(modes.Gamma, mode, level, j, i) * flow.work.drives[0, j]
            put(end, forced, node, mode, i)
    while node & 1 and level < schedule.sample_level + schedule.depth:
        older, parent = node - 1, node >> 1
        for j in range(len(u)):
            one, other, both = inputs[older, j], inputs[node, j], inputs[parent, j]
            shift = 0.5 * abs(one[MEAN] - other[MEAN])  # of each half's mean
            both[MEAN] = 0.5 * (one[MEAN] + other[MEAN])
            both[RADIUS] = max(one[RADIUS], other[RADIUS]) + shift
            both[WANDER] = max(one[WANDER], other[WANDER]) + shift * modes.steps[level]
        for mode in range(len(modes.A)):
            for i in range(blocks(forced)):
                end = lanes(forced, node, mode, i)
                for j in range(n):
                    end += lanes(modes.Phi, mode, level, j, i) * forced[older, mode, j]
                put(end, forced, parent, mode, i)
        node, level = parent, level + 1


@entry
def push_all(flow: Flow, horizon: Horizon, commands: Array) -> None:
    """Add commands of shape (sample, input), oldest first."""
    for k in range(len(commands)):
        push(flow, horizon, commands[k])


@by_size
def predict(flow: Flow, horizon: Horizon, mode: int) -> int:
    """Carry flow.x, which is in `mode`, one delay ahead. Returns the mode there."""
    schedule, cursor = horizon.schedule, flow.cursor
    cursor.burst, ceiling = 0, schedule.depth
    oldest = schedule.count - schedule.whole
    k = oldest - 1 if schedule.fraction > 0 else oldest
    while k < schedule.count:
        if k >= oldest and schedule.depth != NONE and not is_taped(flow):
            cursor.time = schedule.fraction + (k - oldest) * schedule.dt
            before, (k, ceiling) = k, _leap(flow, horizon, mode, k, ceiling)
            if k > before:
                note(flow, mode, NONE)
            if k == schedule.count:
                break
        for j in range(len(flow.u)):
            flow.u[j] = horizon.inputs[_leaf(horizon, k), j, MEAN]
        start = max(schedule.fraction + (k - oldest) * schedule.dt, 0.0)
        duration = schedule.dt if k >= oldest else schedule.fraction
        if schedule.depth == NONE and not is_taped(flow):
            mode = _euler_step(flow, mode, start, duration)
        else:
            shorter = schedule.sample_level - 1  # a whole sample would fail, as in _leap
            mode = hold_from_level(flow, mode, start, duration, shorter)
        k += 1
    return mode


@inlined
def _leap(flow: Flow, horizon: Horizon, mode: int, k: int, ceiling: int) -> tuple[int, int]:
    """Jump from command k to the end, or to the first command that may hold a switch.

    A run that is not clear as a whole is often clear up to just short of the switch. That
    part is crossed with no further proof, and the rest only needs it for the guards that
    failed. It tries no run above the level `ceiling` until shorter ones have passed, and
    also returns the highest level that did.
    """
    schedule = horizon.schedule
    count, proved, longest, trials = schedule.count, k, 0, 0
    suspects, suspects_until = ALL_GUARDS, k
    while k < count and (ceiling >= 0 or k < proved):
        level = level_of(proved - k) if k < proved else min(ceiling, level_of(count - k))
        aligned = k | 1 << level  # its lowest bit is the longest run that starts at k
        level = level_of(aligned & -aligned)
        node = _leaf(horizon, k) >> level
        _aim(flow, horizon, mode, node, schedule.sample_level + level)
        if k >= proved:
            trials += 1
            _bound(flow, horizon, mode, node, schedule.sample_level + level)
            end = k + (1 << level)
            tested = suspects if end <= suspects_until else ALL_GUARDS
            clear, crossing, failed = clearance(flow, mode, tested)
            if clear < 1:
                grain = max(level - _GRAIN, 0)
                proved = k + (int(clear * (1 << level - grain)) << grain)
                ceiling = grain if proved > k else level - 1
                if crossing < 1:  # the next run is to end before the likely switch
                    ceiling = level_of(max(k + int(crossing * (1 << level)) - proved, 0))
                suspects, suspects_until = failed, end
                continue
            ceiling = min(max(ceiling, level + 1), schedule.depth)
            longest = max(longest, level)
        copy(flow.work.end, flow.x)
        k += 1 << level
    spend(flow.cursor, trials)
    return k, longest


@inlined
def _aim(flow: Flow, horizon: Horizon, mode: int, node: int, level: int) -> None:
    """work.end = where the jump over one run ends."""
    x = flow.x
    for i in range(blocks(x)):
        end = lanes(horizon.forced, node, mode, i)
        for j in range(len(x)):
            end += lanes(flow.modes.Phi, mode, level, j, i) * x[j]
        put(end, flow.work.end, i)


@inlined
def _bound(flow: Flow, horizon: Horizon, mode: int, node: int, level: int) -> None:
    """work.width = how far that jump may stray from its chord."""
    modes, work, x, inputs = flow.modes, flow.work, flow.x, horizon.inputs
    for i in range(blocks(x)):
        rate = lanes(modes.offsets, mode, i)
        for j in range(len(flow.u)):
            rate += lanes(modes.B, mode, j, i) * inputs[node, j, MEAN]
        for j in range(len(x)):
            rate += lanes(modes.A, mode, j, i) * x[j]
        put(abs(rate), work.velocity, i)
    for i in range(blocks(x)):
        width = filled(0.0)
        for j in range(len(flow.u)):
            width += smaller(
                lanes(modes.sway, mode, level, j, i) * inputs[node, j, WANDER],
                lanes(modes.spread, mode, level, j, i) * inputs[node, j, RADIUS],
            )
        for j in range(len(x)):
            width += lanes(modes.bend, mode, level, j, i) * work.velocity[j]
        put(width, work.width, i)


@by_size
def _euler_step(flow: Flow, mode: int, start: float, duration: float) -> int:
    """The paper's left-endpoint rule."""
    x, work = flow.x, flow.work
    spend(flow.cursor, 1)
    set_velocity(flow, mode)
    for i in range(blocks(x)):
        put(lanes(x, i) + duration * lanes(work.velocity, i), work.end, i)
    if not largest(work.end) < LARGEST:
        raise Halt(OVERFLOW)
    copy(work.end, x)
    flow.cursor.time = start + duration
    mode = mode_at(flow, mode)
    note(flow, mode, NONE)
    return mode
