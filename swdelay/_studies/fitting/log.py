"""Read a logger's columns, with their gaps and time stamps, into clean arrays."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from datetime import time as time_of_day
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import Array, Indices
from ..._base import checks as check

_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d*)?)")
_FEWEST_READINGS = 6  # one more than the largest model has parameters


@dataclass(frozen=True)
class Log:
    """Readings of the output, and the moves of the input that caused them.

    Times count from the first row.
    """

    times: Array  # of the readings
    readings: Array
    rows: Indices  # where each reading stood in the user's column
    move_times: Array  # when the input took a new value
    moves: Array  # those values, less `history`
    history: float  # the input before the log
    origin: float  # the first row's own time, or 0 if that is a time stamp
    unit: str  # "s" for time stamps, and else unknown: ""
    input_name: str
    output_name: str

    @cached_property
    def span(self) -> float:
        """The time from the input's first move to the last reading."""
        return float(self.times[-1] - self.move_times[0])

    @cached_property
    def spacing(self) -> float:
        """The usual time between readings."""
        return float(np.median(np.diff(np.unique(self.times))))


def read_log(time: Any, inputs: Any, outputs: Any, input_history: Any) -> Log:
    """Check the three columns, and drop what is missing from them."""
    t, origin, unit = _times(_column(time, "time"))
    u = _numbers(_column(inputs, "inputs"), "inputs")
    y = _numbers(_column(outputs, "outputs"), "outputs")
    if u.size == 1:
        u = np.full(len(t), u[0])
    if not len(t) == len(u) == len(y):
        raise ValueError(
            "time, inputs and outputs must have one entry for each row, got "
            f"{len(t)}, {len(u)} and {len(y)}"
        )
    rows = _in_order(t)
    start = t[rows[0]]
    t = t - start
    sent, read = rows[~np.isnan(u[rows])], rows[~np.isnan(y[rows])]
    for name, known in (("inputs", sent), ("outputs", read)):
        if not known.size:
            raise ValueError(f"{name} has no value in any row that has a time")
    history = u[sent[0]]
    if input_history is not None:
        history = check.vector(input_history, 1, "input_history")[0]

    # Of several rows with one time, the last has the input that is then held.
    sent = sent[np.diff(t[sent], append=np.inf) > 0]
    moved = sent[np.diff(u[sent], prepend=history) != 0]
    if not moved.size:
        raise ValueError(
            f"inputs never changes from {history:g}, so the log cannot show what the input "
            "does; if it stepped there as the log began, give its earlier value as "
            "input_history"
        )
    later = len(np.unique(t[read][t[read] > t[moved[0]]]))
    if later < _FEWEST_READINGS:
        raise ValueError(
            f"the log is too short: a fit needs readings at {_FEWEST_READINGS} or more "
            f"times after the input first moves, got {later}; log for longer"
        )
    if np.ptp(y[read]) == 0:
        raise ValueError(
            f"outputs never changes from {y[read[0]]:g}; check the sensor and the column, "
            "or log for longer than the dead time"
        )
    names = _name(inputs, "input"), _name(outputs, "output")
    if names[0] == names[1]:
        names = "input", "output"
    origin = 0.0 if unit else origin + start
    moves = u[moved] - history
    return Log(t[read], y[read], read, t[moved], moves, history, origin, unit, *names)


def _name(column: Any, default: str) -> str:
    """A pandas column's name, with no dots, which python-control keeps for itself."""
    name = getattr(column, "name", None)
    return name.strip().replace(".", "_") or default if isinstance(name, str) else default


def _column(values: Any, name: str) -> np.ndarray:
    """A flat array, in which a missing entry is NaN, NaT or None."""
    try:
        column = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be one column, got uneven rows") from None
    if column.size == 0:
        raise ValueError(f"{name} is empty: the log has no rows")
    if not check.is_flat(column):
        raise ValueError(
            f"{name} must be one column, got shape {column.shape}; a fit has one input "
            "and one output"
        )
    if np.ma.is_masked(values):
        column = np.where(values.mask, None, column.astype(object))  # type: ignore[call-overload]
    elif column.dtype.kind == "O" and hasattr(values, "isna"):
        column = np.where(values.isna(), None, column)  # type: ignore[call-overload]
    return column.ravel()


def _is_blank(entry: Any) -> bool:
    return not entry.strip() if isinstance(entry, str) else entry is None or entry != entry


def _numbers(column: np.ndarray, name: str) -> Array:
    """The column as floats, with NaN where an entry is missing."""
    if column.dtype.kind in "biuf":
        values = column.astype(float)
    elif column.dtype.kind in "OUT":
        values = np.array([_number(x, name, row) for row, x in enumerate(column.tolist())])
    else:
        raise TypeError(f"{name} must be real numbers, got {column.dtype}")
    if np.isinf(values).any():
        row = np.argmax(np.isinf(values))
        raise ValueError(
            f"{name} must be finite, got {values[row]} in row {row}; make it NaN, which "
            "counts as missing"
        )
    return values


def _number(entry: Any, name: str, row: int) -> float:
    try:
        return np.nan if _is_blank(entry) else float(entry)
    except (TypeError, ValueError):
        mend = "pandas.to_numeric(column, errors='coerce') makes such entries missing"
        if re.fullmatch(r"[-+\d\s.]*,[\d\s.,]*", str(entry)):
            mend = "say what the comma means, with decimal= or thousands= in read_csv"
        elif re.search(r"\d", str(entry)):
            mend = "write it as a plain number, with no unit or other mark"
        raise ValueError(
            f"{name} must be numbers, got {entry!r:.40} in row {row}; {mend}"
        ) from None


def _times(column: np.ndarray) -> tuple[Array, float, str]:
    """The times less an origin, that origin, and their unit if it is known."""
    if column.dtype.kind in "iu":  # a float would round a count of nanoseconds
        least = column.min()
        return (column.astype(object) - int(least)).astype(float), float(least), ""
    if column.dtype.kind in "mM":
        first = column[np.argmin(np.isnat(column))]
        return (column - first) / np.timedelta64(1, "s"), 0.0, "s"
    if column.dtype.kind in "OUT" and any(map(_is_stamp, column.tolist())):
        stamps = [_stamp(entry, row) for row, entry in enumerate(column.tolist())]
        first = next(stamp for stamp in stamps if stamp is not None)
        try:
            seconds = [np.nan if s is None else _seconds(first, s) for s in stamps]
        except TypeError:
            raise ValueError(
                "time must have stamps of one kind, all with a date or none, and all with "
                "a time zone or none"
            ) from None
        return np.array(seconds), 0.0, "s"
    return _numbers(column, "time"), 0.0, ""


def _is_stamp(entry: Any) -> bool:
    if isinstance(entry, str):
        return re.search(r"\d[-/:]\d|\d\.\d+\.\d", entry) is not None
    return isinstance(entry, date | time_of_day | timedelta)


def _stamp(entry: Any, row: int) -> datetime | timedelta | None:
    """A moment, or a time since midnight. Text must have only one possible meaning."""
    if _is_blank(entry):
        return None
    if isinstance(entry, datetime | timedelta):
        return entry
    text = str(entry).strip()
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = map(float, clock.groups())
        return timedelta(hours=hours, minutes=minutes, seconds=seconds)
    try:
        return datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        raise ValueError(
            "time must be numbers, or stamps such as '2024-12-31 23:59:00' or '23:59:00', "
            f"got {entry!r:.40} in row {row}; read other stamps with "
            "pandas.to_datetime(column, format=..., errors='coerce')"
        ) from None


def _seconds(first: Any, stamp: Any) -> float:
    elapsed = stamp - first
    if not isinstance(elapsed, timedelta):
        raise TypeError
    if getattr(first, "tzinfo", None):  # Python subtracts wall clocks within one zone
        return float(stamp.timestamp() - first.timestamp())
    return elapsed.total_seconds()


def _in_order(t: Array) -> Indices:
    """The rows that have a time, oldest first."""
    rows = np.flatnonzero(~np.isnan(t))
    if not rows.size:
        raise ValueError("time has no value in any row")
    steps = np.diff(t[rows])
    if (steps >= 0).all():
        return rows
    if (steps <= 0).all():
        return rows[::-1]
    back = np.argmax(steps < 0)
    raise ValueError(
        f"time goes back by {-steps[back]:g} in row {rows[back + 1]}; if the clock was "
        "reset or passed midnight there, mend the later times, and else sort the rows"
    )
