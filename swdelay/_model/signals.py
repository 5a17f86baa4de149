"""Time grids, and signals given as a constant, an array or a function of time."""

from typing import Any

import numpy as np

from .._base import Array, Indices, Progress
from .._base import checks as check

# Times this close, relative to their size, differ only by rounding: 0.3 / 0.1 is 3.
TIME_ROUNDING = 16 * float(np.finfo(float).eps)


def split(times: Array, dt: float, origin: float = 0.0) -> tuple[Indices, Array]:
    """Whole samples and remainders of times since `origin`."""
    elapsed = times - origin
    slack = TIME_ROUNDING * np.maximum(abs(times), abs(origin))
    whole = np.floor((elapsed + slack) / dt)
    rest = elapsed - whole * dt
    return whole.astype(np.int64), np.where(rest > slack, rest, 0.0)


def split_delay(delay: float, dt: float) -> tuple[int, float]:
    """The delay as whole * dt + fraction."""
    check.at_most(
        delay / dt, check.MAX_DELAY_SAMPLES, "samples in the delay", "use a longer dt"
    )
    whole, fraction = split(np.array(delay), dt)
    return int(whole), float(fraction)


def samples_in(delay: float, dt: float) -> int:
    """How many commands are in transit."""
    whole, fraction = split_delay(delay, dt)
    return whole + (fraction > 0)


def time_points(timepts: Any, dt: float | None) -> Array:
    """The times of a response. A final time gives every tick, or 1001 points if no dt."""
    times = check.array(timepts, "timepts")
    if times.size == 1:
        end = check.number(times, "timepts (a final time)", positive=True)
        if dt is None:
            return np.linspace(0, end, 1001)
        _check_ticks(end, dt)
        ticks, rest = split(np.array(end), dt)
        return np.r_[np.arange(int(ticks + (rest > 0))) * dt, end]
    times = check.increasing(times, "timepts")
    if dt is not None:
        _check_ticks(times[-1] - times[0], dt)
    return times


def _check_ticks(span: float, dt: float) -> None:
    mend = "shorten the run or use a longer dt"
    check.at_most(span / dt, check.MAX_TICKS, "ticks in timepts", mend)


def sample(value: Any, width: int, times: Array, name: str, per: str) -> Array:
    """A signal as rows: one for each of the times, or a single one if it is constant."""
    if not callable(value):
        return rows(value, width, [len(times)], name, per)
    values = np.empty((len(times), width))
    with Progress(f"evaluating {name}") as progress:
        for k, t in enumerate(times.tolist()):
            values[k] = check.vector(value(t), width, f"{name}({t:g})", fill=True)
            progress(k / len(times))
    return values


def rows(value: Any, width: int, counts: list[int] | None, name: str, per: str) -> Array:
    """A constant as one row, or a (signal, time) array as one row per time.

    `counts` lists the allowed numbers of times, and None allows any.
    """
    values = check.array(value, name)
    if values.size == 1 or (check.is_flat(values) and values.size == width):
        return np.full((1, width), values.ravel())
    if width == 1 and check.is_flat(values):
        values = values.reshape(1, -1)
    table = values.ndim == 2 and len(values) == width
    if table and (values.shape[1] in counts if counts else values.size):
        return np.ascontiguousarray(values.T)
    count = " or ".join(map(str, dict.fromkeys(counts))) if counts else "any"
    raise ValueError(
        f"{name} must be a constant of length {width}, a function of time, or an array of "
        f"shape ({width}, {count}) with one column per {per}, got shape {np.shape(value)}"
    )


def history(value: Any, width: int, delay: float, dt: float, name: str) -> Array:
    """The commands of the ticks before time 0, oldest first, one row each."""
    count = samples_in(delay, dt)
    times = np.maximum(np.arange(-count, 0) * dt, -delay)
    values = sample(value, width, times, name, "sample in the delay, oldest first")
    return np.array(np.broadcast_to(values, (count, width)), order="C")


def held(times: Array, edges: Array) -> Indices:
    """For each time, the index of the last edge at or before it."""
    return np.searchsorted(edges, times + grid_slack(edges), "right") - 1


def grid_slack(times: Array) -> float:
    """How far rounding may have moved any of these sorted times."""
    return TIME_ROUNDING * max(abs(times[0]), abs(times[-1]))
