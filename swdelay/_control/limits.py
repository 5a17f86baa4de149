"""Bounds on a command, as users write them."""

from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check

Bounds = tuple[Array, Array]  # the lowest and the highest, for each input

_PER_INPUT = "for a bound on each input, write (-np.array(bounds), bounds)"


def read_limits(limits: Any, ninputs: int, name: str = "limits") -> Bounds | None:
    """The lowest and the highest command, or None if there are no limits."""
    if limits is None:
        return None
    if isinstance(limits, np.ndarray):
        limits = np.asarray(limits).squeeze()
    if not np.iterable(limits):
        bound = check.array(limits, name, infinite=True)
        limits = [-bound, bound]
    pair = list(limits)
    hint = f"; {_PER_INPUT}" if len(pair) == ninputs else ""
    ranges = _ranges(pair) if hint else None
    if ranges is not None:
        hint = f"; for a range on each input, write {tuple(ranges.T.tolist())}"
        hint = hint.replace("-inf", "None").replace("inf", "None")
    if len(pair) == 2:
        pair = [
            _side(side, none, name)
            for side, none in zip(pair, (-np.inf, np.inf), strict=True)
        ]
    if len(pair) != 2 or any(side.size not in (1, ninputs) for side in pair):
        raise ValueError(
            f"{name} must be one number, or (low, high) with 1 or {ninputs} numbers in "
            f"each, got {limits!r}{hint}"
        )
    low, high = (np.full(ninputs, side) for side in pair)
    if ranges is None:
        doubt = pair[0].size == pair[1].size == 1 and low[0] > 0 and high[0] < np.inf
    else:
        doubt = ninputs == 2 and _may_mean_ranges(limits, low[1], high[0])
    # Equal bounds pin an input, unless they are more likely to come from a misreading.
    pinned = (low == high) & np.isfinite(low) & (not (hint and doubt))
    if not ((low < high) | pinned).all():
        raise ValueError(f"{name} must have low < high, got {low} and {high}{hint}")
    if hint and doubt:
        check.warn(
            f"{name}={limits!r} is read as (low, high), so one command stays between "
            f"{low[0]:g} and {high[0]:g}, and the other between {low[1]:g} and "
            f"{high[1]:g}. To say so, write ({low.tolist()}, {high.tolist()}){hint}"
        )
    low.flags.writeable = high.flags.writeable = False
    return low, high


def read_rate_limits(rate_limits: Any, ninputs: int) -> Bounds | None:
    """The fastest fall and rise of the command, or None if there are no such limits."""
    bounds = read_limits(rate_limits, ninputs, "rate_limits")
    if bounds and ((bounds[0] > 0) | (bounds[1] < 0)).any():
        raise ValueError(
            f"rate_limits must let a command stay as it is, got {bounds[0]} to "
            f"{bounds[1]}; write (-fastest fall, fastest rise)"
        )
    return bounds


def _ranges(items: list[Any]) -> Array | None:
    """The items as rows of (low, high), if they can be read so."""
    try:
        rows = np.array([[_side(a, -np.inf), _side(b, np.inf)] for a, b in items])
        rows = rows.reshape(len(items), 2)
    except (TypeError, ValueError):
        return None
    return rows if (rows[:, 0] < rows[:, 1]).all() else None


def _may_mean_ranges(limits: Any, second_low: float, first_high: float) -> bool:
    """For two inputs, where both readings are valid. They swap these two numbers."""
    pairs = isinstance(next(iter(limits), None), tuple)
    if second_low == first_high or (isinstance(limits, tuple) and not pairs):
        return False
    return (pairs and isinstance(limits, list)) or not second_low <= 0 <= first_high


def _side(side: Any, none: float, name: str = "limits") -> Array:
    if isinstance(side, list | tuple):
        side = [none if bound is None else bound for bound in side]
    return check.array(none if side is None else side, name, infinite=True).ravel()
