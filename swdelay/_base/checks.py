"""Turn what people type into clean arrays, or say what is wrong with it."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

MAX_STATES = 500
MAX_MODES = 256
MAX_DELAY_SAMPLES = 10**7
MAX_TICKS = 10**8
MAX_BYTES = 8 * 2**30
_LIBRARIES = "swdelay", "bdsim"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package and bdsim."""
    frame: Any = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def at_most(count: float, limit: int, what: str, mend: str) -> None:
    """Refuse a size beyond a stated limit."""
    if count > limit:
        raise ValueError(f"{what}: the limit is {limit:,}, got {count:,.9g}; {mend}")


def fits_memory(floats: float, what: str, mend: str) -> None:
    """Refuse, before allocating, sizes that are allowed singly but not together."""
    if 8 * floats > MAX_BYTES:
        raise ValueError(
            f"{what} would take {8 * floats / 2**30:.3g} GiB, and the limit is "
            f"{MAX_BYTES // 2**30} GiB; {mend}"
        )


@contextmanager
def allocating(what: str, mend: str) -> Iterator[None]:
    """Turn a refused allocation into an error that names the mend."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"there is not enough memory for {what}; {mend}") from error


def instance(value: Any, kind: type, name: str, mend: str = "") -> None:
    """Refuse an argument of the wrong class."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be a {kind.__name__}, got {type(value).__name__}"
            + (f"; {mend}" if mend else "")
        )


def choice(value: Any, options: Sequence[Any], name: str) -> None:
    """Refuse a value that is none of the options."""
    if not np.isscalar(value) or value not in options:
        listed = " or ".join(map(repr, options))
        raise ValueError(f"{name} must be {listed}, got {value!r}")


def array(value: Any, name: str, *, infinite: bool = False, gaps: bool = False) -> Array:
    """A fresh, real array. It may hold inf if `infinite`, and NaN if `gaps`."""
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {value!r}") from None
    if raw.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex values; pass their real part")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked entries; fill them first")
    try:
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        clean = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, got {value!r:.80}") from None
    bad = np.isnan(clean) if infinite else ~np.isfinite(clean)
    if gaps:
        bad &= ~np.isnan(clean)
    if bad.any():
        where = f" at index {np.argwhere(bad)[0].tolist()}" if clean.ndim else ""
        raise ValueError(f"{name} must be finite, got {clean[bad][0]}{where}")
    return clean


def decimals(value: Any, name: str) -> Array:
    """As `array`, but a float32 is taken for the decimal that it prints as.

    As a double, float32's 0.1 is 0.1000000015, and ten such ticks would miss the time 1.
    """
    clean = array(value, name)
    given = np.asarray(value)
    if given.dtype.kind == "f" and given.dtype.itemsize < 8:
        return given.astype(str).astype(float)
    return clean


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """One number that is not negative, and not zero either if `positive`."""
    clean = decimals(value, name)
    if clean.size != 1:
        raise ValueError(f"{name} must be one number, got shape {clean.shape}")
    result = clean.item()
    if result < 0 or (positive and result == 0):
        expected = "positive" if positive else "zero or positive"
        raise ValueError(f"{name} must be {expected}, got {result:g}")
    return result


def is_flat(values: Array) -> bool:
    """Whether an array is a scalar, a flat list, a row or a column."""
    return values.size == max(values.shape, default=1)


def vector(
    value: Any, size: int | None, name: str, *, fill: bool = False, **allowed: bool
) -> Array:
    """A flat vector. A lone zero fills it, and so does any lone number if `fill`."""
    clean = array(value, name, **allowed)
    if size is not None and clean.ndim == 0 and (fill or clean == 0):
        return np.full(size, clean)
    if size == 0 and clean.size == 0:
        return clean.ravel()
    if not is_flat(clean) or clean.size == 0 or size not in (None, clean.size):
        expected = "a vector" if size is None else f"a vector of length {size}"
        raise ValueError(f"{name} must be {expected}, got shape {clean.shape}")
    return clean.ravel()


def matrix(value: Any, rows: int, columns: int, name: str) -> Array:
    """A matrix; one with a single row or column may come flat or transposed."""
    clean = array(value, name)
    thin = min(rows, columns) == 1 and is_flat(clean) and clean.size == rows * columns
    empty = clean.size == rows * columns == 0
    if clean.shape != (rows, columns) and not thin and not empty:
        raise ValueError(f"{name} must have shape {(rows, columns)}, got {clean.shape}")
    return clean.reshape(rows, columns)


def symmetric(value: Any, name: str, size: int | None = None) -> Array:
    """The symmetric part of a square matrix, which is all that x' M x sees."""
    clean = array(value, name)
    size = size or (len(clean) if clean.ndim == 2 and clean.size else None)
    if size is None and clean.size != 1:
        raise ValueError(f"{name} must be a square matrix, got shape {clean.shape}")
    square = matrix(clean, size or 1, size or 1, name)
    return (square + square.T) / 2


def items(value: Any, name: str, each: str) -> list[Any]:
    """A list with one entry per mode."""
    if isinstance(value, np.matrix):
        value = np.asarray(value)
    if isinstance(value, str | dict | set) or not np.iterable(value):
        raise TypeError(f"{name} must be a list with {each}, got {type(value).__name__}")
    listed = list(value)
    if not listed:
        raise ValueError(f"{name} must be a list with {each}, got an empty one")
    return listed


def per_mode(value: Any, shape: tuple[int, int, int], name: str) -> Array:
    """One matrix per mode, from a list of them or from one that serves every mode."""
    nmodes, rows, columns = shape
    try:
        whole: Array | None = array(value, name)
    except (TypeError, ValueError):
        if not isinstance(value, list | tuple):
            raise
        whole = None  # go through the entries, to name the mode at fault
    if whole is not None and whole.size == rows * columns and whole.ndim < 3:
        return np.tile(matrix(whole, rows, columns, name), (nmodes, 1, 1))
    if whole is not None and rows * columns == 1 and is_flat(whole):
        whole = whole.ravel()
    entries = value if whole is None else np.atleast_1d(whole)
    if len(entries) != nmodes:
        came = f"{len(entries)} entries" if whole is None else f"shape {whole.shape}"
        raise ValueError(
            f"{name} must be one {rows} x {columns} matrix, or a list of {nmodes} with "
            f"one for each mode, got {came}"
        )
    return np.array(
        [matrix(M, rows, columns, f"{name} of mode {i}") for i, M in enumerate(entries)]
    )


def increasing(value: Any, name: str) -> Array:
    """A strictly increasing vector."""
    values = vector(value, None, name)
    falls = np.flatnonzero(np.diff(values) <= 0)
    if falls.size:
        k = falls[0]
        raise ValueError(
            f"{name} must be strictly increasing, got {values[k]:g} then "
            f"{values[k + 1]:g} at index {k + 1}; sort it and drop repeats"
        )
    return values


def mode_index(value: Any, nmodes: int, name: str) -> int:
    """A mode number."""
    index = value if isinstance(value, int | np.integer) else array(value, name)
    if np.size(index) != 1 or not 0 <= index < nmodes or index % 1:
        raise ValueError(
            f"{name} must be a whole number from 0 to {nmodes - 1} (modes count from 0), "
            f"got {value!r}"
        )
    return int(np.asarray(index).item())


def picks(value: Any, labels: list[str], name: str, kind: str) -> list[int]:
    """The numbers of some different signals, given by name or by number."""
    known: dict[Any, int] = {key: k for k, each in enumerate(labels) for key in (k, each)}
    listed = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    plain = [np.isscalar(each) and not isinstance(each, bool | np.bool_) for each in listed]
    numbers = [known.get(each, -1) for each in listed] if all(plain) else [-1]
    if -1 in numbers or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"{name} must be different {kind} of {labels}, by name or index, got {value!r}"
        )
    return numbers
