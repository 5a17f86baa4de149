"""Whole runs: a plant under given inputs, and a plant under its controller."""

from typing import NamedTuple

from .._base import Array, Indices
from .data import Flow
from .flow import hold
from .guards import copy, mode_at
from .horizon import Horizon, predict, push
from .numba_internals.compiled import entry, inlined


class Feedback(NamedTuple):
    """u = gains[mode] x + feedforward, clipped."""

    gains: Array  # (mode, input, state)
    low: Array  # (input,)
    high: Array


class Signals(NamedTuple):
    """Outside signals, each with one row per tick or with one row for all."""

    feedforward: Array
    disturbance: Array
    noise: Array


class Record(NamedTuple):
    """A run's results. Time point j lies offsets[j] after the start of period[j]."""

    period: Indices
    offsets: Array
    states: Array  # (time point, state)
    predictions: Array  # (time point, state)
    filled: Indices  # (1,) time points done, which outlives an error


class Transit(NamedTuple):
    """The plant's delay line: the command of tick k is commands[history + k]."""

    commands: Array
    history: int
    whole: int  # the delay is whole * dt + fraction
    fraction: float


@entry
def step(model: Flow, horizon: Horizon, feedback: Feedback, mode: int, u: Array) -> int:
    """Add to u the feedback of the state predicted from model.x, clip it and send it.

    Returns the mode of the measured state, coming from `mode`.
    """
    mode = mode_at(model, mode)
    ahead = predict(model, horizon, mode)
    for j in range(len(u)):
        total = u[j]
        for i in range(len(model.x)):
            total += feedback.gains[ahead, j, i] * model.x[i]
        u[j] = min(max(total, feedback.low[j]), feedback.high[j])
    push(model, horizon, u)
    return mode


@inlined
def _advance(
    plant: Flow, mode: int, record: Record, k: int, origin: float, start: float, stop: float
) -> int:
    """Flow from `start` to `stop` in period k, which began at `origin`, and record."""
    while record.filled[0] < len(record.period):
        j = record.filled[0]
        due = record.period[j] == k and record.offsets[j] <= stop
        until = record.offsets[j] if due else stop
        if until > start:
            mode, start = hold(plant, mode, origin + start, until - start), until
        if not due:
            break
        copy(plant.x, record.states[j], len(plant.x))
        record.filled[0] += 1
    return mode


@entry
def run_open(plant: Flow, mode: int, edges: Array, inputs: Array, record: Record) -> int:
    """Flow under inputs[k] from edges[k] to edges[k + 1]. Returns the last mode."""
    for k in range(len(inputs)):
        copy(inputs[k], plant.u, len(plant.u))
        mode = _advance(plant, mode, record, k, edges[k], 0.0, edges[k + 1] - edges[k])
    return mode


@entry
def run_closed(
    plant: Flow,
    mode: int,
    transit: Transit,
    model: Flow,
    horizon: Horizon,
    feedback: Feedback,
    signals: Signals,
    record: Record,
) -> None:
    """The sampled loop. A model with other modes than the plant's tracks its own."""
    dt, n, m = horizon.schedule.dt, len(plant.x), len(plant.u)
    shared = len(model.modes.A) == len(plant.modes.A)
    believed = -1
    for k in range(len(transit.commands) - transit.history):
        plant.cursor.time = k * dt
        u = transit.commands[transit.history + k]
        for i in range(n):
            model.x[i] = plant.x[i] + _at(signals.noise, k, i)
        for j in range(m):
            u[j] = _at(signals.feedforward, k, j)
        believed = step(model, horizon, feedback, mode if shared else believed, u)
        for j in range(record.filled[0], len(record.period)):
            if record.period[j] > k:
                break
            copy(model.x, record.predictions[j], n)
        # A fractional delay splits the period between two commands.
        for late in range(1 if transit.fraction > 0 else 0, -1, -1):
            arriving = transit.commands[transit.history + k - transit.whole - late]
            for j in range(m):
                plant.u[j] = arriving[j] + _at(signals.disturbance, k, j)
            start, stop = (0.0, transit.fraction) if late else (transit.fraction, dt)
            mode = _advance(plant, mode, record, k, k * dt, start, stop)


@inlined
def _at(signal: Array, k: int, i: int) -> float:
    return signal[min(k, len(signal) - 1), i]
