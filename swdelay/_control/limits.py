"""Bounds on a command, as users write them."""

from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check

_PER_INPUT = "for a bound on each input, write (-np.array(bounds), bounds)"


def read_limits(limits: Any, ninputs: int) -> tuple[Array, Array] | None:
    """The lowest and the highest command, or None if there are no limits."""
    if limits is None:
        return None
    if isinstance(limits, np.ndarray):
        limits = np.asarray(limits).squeeze()
    if not np.iterable(limits):
        bound = check.array(limits, "limits", infinite=True)
        limits = [-bound, bound]
    pair = list(limits)
    hint = f"; {_PER_INPUT}" if len(pair) == ninputs else ""
    if len(pair) == 2:
        pair = [
            _side(side, none) for side, none in zip(pair, (-np.inf, np.inf), strict=True)
        ]
    if len(pair) != 2 or any(side.size not in (1, ninputs) for side in pair):
        raise ValueError(
            f"limits must be one number, or (low, high) with 1 or {ninputs} numbers in "
            f"each, got {limits!r}{hint}"
        )
    low, high = (np.full(ninputs, side) for side in pair)
    if not (low < high).all():
        raise ValueError(f"limits must have low < high, got {low} and {high}{hint}")
    if hint and pair[0].size == pair[1].size == 1 and low[0] > 0 and high[0] < np.inf:
        check.warn(
            f"limits={limits!r} is read as (low, high), so both commands stay between "
            f"{low[0]:g} and {high[0]:g}. To say so, write ({low.tolist()}, "
            f"{high.tolist()}){hint}"
        )
    low.flags.writeable = high.flags.writeable = False
    return low, high


def _side(side: Any, none: float) -> Array:
    if isinstance(side, list | tuple):
        side = [none if bound is None else bound for bound in side]
    return check.array(none if side is None else side, "limits", infinite=True).ravel()
