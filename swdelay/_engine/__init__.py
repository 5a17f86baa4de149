"""The compiled flow, predictor and loop. Everything here trusts its arrays."""

from . import polynomials
from .combinations import Combination, Combinations
from .data import LARGEST, NONE, WIDENED, name_surfaces
from .driver import Predictor, Runner, Stopped, Switching
from .dynamics import Dynamics
from .loop import layout, ops
from .loop.driver import LoopDriver
from .loop.layout import TIME_ROUNDING
from .loop.ops import Model, Op, Rows, Slots
from .loop.plan import Plan, Task
from .numba_internals.compiled import Halt
from .regions import ROUNDING, Region, flat_region, gap_message, whole_space

# All that the layers above may use.
__all__ = [
    "LARGEST",
    "NONE",
    "ROUNDING",
    "TIME_ROUNDING",
    "WIDENED",
    "Combination",
    "Combinations",
    "Dynamics",
    "Halt",
    "LoopDriver",
    "Model",
    "Op",
    "Plan",
    "Predictor",
    "Region",
    "Rows",
    "Runner",
    "Slots",
    "Stopped",
    "Switching",
    "Task",
    "flat_region",
    "gap_message",
    "layout",
    "name_surfaces",
    "ops",
    "polynomials",
    "whole_space",
]
