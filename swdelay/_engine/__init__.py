"""The compiled flow, predictor and loop. Everything here trusts its arrays."""

from . import horizon, loops
from .data import LARGEST, NONE, WIDENED
from .driver import Runner, Stopped, Switching
from .dynamics import Dynamics
from .numba_internals.compiled import Halt
from .regions import ROUNDING, Region, flat_region, gap_message, whole_space

# All that the layers above may use.
__all__ = [
    "LARGEST",
    "NONE",
    "ROUNDING",
    "WIDENED",
    "Dynamics",
    "Halt",
    "Region",
    "Runner",
    "Stopped",
    "Switching",
    "flat_region",
    "gap_message",
    "horizon",
    "loops",
    "whole_space",
]
