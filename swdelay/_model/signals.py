"""Time grids, and signals given as a constant, an array or a function of time."""

from math import isfinite
from typing import Any

import numpy as np

from .._base import Array, Indices, Progress
from .._base import checks as check
from .._engine import TIME_ROUNDING

_BATCH = 4096  # values of a function that are checked together
_PROBES = 500  # places between the samples at which a function is checked
GLANCES = 16  # second calls, which unmask plain noise before any work is spent on it
_GOLDEN = (5**0.5 - 1) / 2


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
        end = check.number(timepts, "timepts (a final time)", positive=True)
        if dt is None:
            return np.linspace(0, end, 1001)
        _check_ticks(end, dt)
        ticks, rest = split(np.array(end), dt)
        with check.allocating("the time points", "give an array of fewer timepts"):
            times = np.arange(int(ticks + (rest > 0)) + 1, dtype=float)
        times *= dt
        times[-1] = end
        return times
    times = check.increasing(times, "timepts")
    given = np.asarray(timepts).dtype
    if given.kind == "f" and given.itemsize < 8:
        times = _as_meant(times, float(np.finfo(given).eps), dt)
    if dt is not None:
        _check_ticks(times[-1] - times[0], dt)
    return times


def _as_meant(times: Array, eps: float, dt: float | None) -> Array:
    """Times in single precision, moved within their rounding onto decimals and ticks."""
    slack, meant = 2 * eps * np.maximum(abs(times), abs(times[0])), times
    for digits in range(16):
        rounded = times.round(digits)
        if (abs(rounded - times) <= slack).all() and (np.diff(rounded) > 0).all():
            meant = rounded
            break
    if dt is not None:
        ticks = meant[0] + dt * ((meant - meant[0]) / dt).round()
        moved = np.where(abs(ticks - times) <= slack, ticks, meant)
        if (np.diff(moved) > 0).all():
            return moved
    return meant


def _check_ticks(span: float, dt: float) -> None:
    mend = "shorten the run or use a longer dt"
    check.at_most(span / dt, check.MAX_TICKS, "ticks in timepts", mend)


def sample(
    value: Any, width: int, times: Array, name: str, per: str, **allowed: bool
) -> Array:
    """A signal as rows: one for each of the times, or a single one if it is constant.

    The keywords say which values that are not finite are allowed, as for `check.array`.
    """
    if not callable(value):
        return rows(value, width, [len(times)], name, per, **allowed)
    values = np.empty((len(times), width))
    with Progress(f"evaluating {name}") as progress:
        for start in range(0, len(times), _BATCH):
            batch = times[start : start + _BATCH].tolist()
            for k, t in enumerate(batch, start):
                given = value(t)
                if isinstance(given, float | int) and isfinite(given):
                    values[k] = given
                else:
                    label = f"{name}({t:g})"
                    values[k] = check.vector(given, width, label, fill=True, **allowed)
            progress(start / len(times))
    return values


def warn_if_missed(function: Any, times: Array, values: Array, name: str) -> None:
    """Warn if a function does between its samples what they give no hint of."""
    if len(times) < 2 or is_erratic(function, times, values, GLANCES):
        return
    probes = np.arange(_PROBES)
    before = probes * (len(times) - 1) // _PROBES
    between = times[before] + (probes * _GOLDEN + 0.5) % 1 * np.diff(times)[before]
    try:
        probed = sample(function, values.shape[1], between, name, "")
    except Exception:  # it is defined only at the samples
        return
    ends = values[before], values[before + 1]
    k = _first_beyond(probed, ends, values)
    if k is not None and not is_erratic(function, between[[k]], probed[[k]]):
        _warn_of_miss(name, between[k], probed[k], ends[0][k], ends[1][k])


def warn_if_skipped(values: Array, used: Indices, times: Array, name: str) -> None:
    """The same for an array, of which the ticks read only the rows `used`."""
    if len(used) < 2 or np.diff(used).max() < 2:
        return
    rows = np.arange(used[-1])
    before = np.searchsorted(used, rows, "right") - 1
    ends = values[used[before]], values[used[before + 1]]
    if (k := _first_beyond(values[rows], ends, values)) is not None:
        _warn_of_miss(name, times[k], values[k], ends[0][k], ends[1][k])


def _first_beyond(probed: Array, ends: tuple[Array, Array], values: Array) -> int | None:
    beyond = np.maximum(probed - np.maximum(*ends), np.minimum(*ends) - probed)
    swing = np.ptp(np.r_[values.min(0)[None], values.max(0)[None], probed], axis=0)
    missed = (beyond > 0.25 * swing + 1e-9 * abs(probed)).any(axis=1)
    return int(np.argmax(missed)) if missed.any() else None


def _warn_of_miss(name: str, t: float, value: Array, before: Array, after: Array) -> None:
    check.warn(
        f"{name} is read at the ticks and held, and the ticks miss what it does: it is "
        f"{value.tolist()} at t = {t:.6g}, between {before.tolist()} and "
        f"{after.tolist()}; use a shorter dt"
    )


def is_erratic(function: Any, times: Array, values: Array, most: int | None = None) -> bool:
    """Whether a function fails to give these values again, by chance or by its memory.

    It is asked at all the times, or at `most` of them. Only a yes is a fact about the
    function: a no speaks for those values alone.
    """
    count = min(len(times), most or len(times))
    for k in np.linspace(0, len(times) - 1, count).round().astype(int).tolist():
        try:
            if (np.ravel(function(times[k].item())) != values[k]).any():
                return True
        except Exception:  # such as an iterator that has run out
            return True
    return False


def rows(
    value: Any,
    width: int,
    counts: list[int] | None,
    name: str,
    per: str,
    **allowed: bool,
) -> Array:
    """A constant as one row, or a (signal, time) array as one row per time.

    `counts` lists the allowed numbers of times, and None allows any.
    """
    values = check.array(value, name, **allowed)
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
    """The commands of the ticks before time 0, oldest first: one row at least."""
    count = samples_in(delay, dt)
    if not count and not callable(value) and np.size(value) == 0:
        value = 0
    times = np.maximum(np.arange(-max(count, 1), 0) * dt, -delay)
    values = sample(value, width, times, name, "sample in the delay, oldest first")
    if callable(value):
        warn_if_missed(value, times, values, name)
    return np.array(np.broadcast_to(values, (len(times), width)), order="C")


def held(times: Array, edges: Array) -> Indices:
    """For each time, the index of the last edge at or before it."""
    return np.searchsorted(edges, times + grid_slack(edges), "right") - 1


def grid_slack(times: Array) -> float:
    """How far rounding may have moved any of these sorted times."""
    return TIME_ROUNDING * max(abs(times[0]), abs(times[-1]))
