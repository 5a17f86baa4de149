"""Mends to two of bdsim's blocks, made in place so that they reach every diagram."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from bdsim.blocks.connections import Mux
from bdsim.blocks.functions import Clip

from swdelay._base import checks as check

from .._adapter import Block


def mend(blocks: Iterable[Block]) -> None:
    """It is safe to do this again, as after a parameter has been set."""
    for block in blocks:
        if isinstance(block, Mux):
            vars(block)["output_safe"] = partial(_joined, block)
        elif isinstance(block, Clip):
            _check_limits(block)


def _joined(mux: Mux, t: float, inputs: list[Any], x: Any) -> list[Any]:
    """A MUX drops a NumPy scalar, such as the SIGN of an integer, but keeps an array."""
    arrays = [np.asarray(each) if isinstance(each, np.generic) else each for each in inputs]
    return type(mux).output_safe(mux, t, arrays, x)


def _check_limits(clip: Clip) -> None:
    """An integer limit would come out as an integer, which a SWITCH reads differently."""
    for side in ("min", "max"):
        if getattr(clip, side) is not None:
            limit = check.array(
                getattr(clip, side), f"{side} of {clip.name}", infinite=True
            )
            setattr(clip, side, limit if limit.ndim else float(limit))
    if clip.min is not None and clip.max is not None and np.any(clip.min > clip.max):
        raise ValueError(
            f"min of {clip.name} must not be above its max, got {clip.min} and {clip.max}"
        )
