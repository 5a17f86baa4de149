"""The compiled flow, predictor and loop. Everything here trusts its arrays.

`arrays` is what compiled code works on, and `flow` moves it, by matrices or along a `tape`.
`equations` describe flows that are nonlinear or have many parts, `runners` own flows, and
`loop` puts clocks, lines and controllers around one.
"""

from . import polynomials
from .arrays.flow import LARGEST, NONE, WIDENED
from .arrays.regions import ROUNDING, Region, flat_region, gap_message, whole_space
from .equations.builder import SIGNS, Builder, affine_table
from .equations.nodes import Affine, Call, Cells, Choice, Equations, Function, Node, Slots
from .equations.slopes import poles, slopes
from .loop import layout, ops
from .loop.driver import LoopDriver
from .loop.layout import TIME_ROUNDING
from .loop.ops import Model, Op, Rows
from .loop.plan import Plan, Task
from .numba_internals.compiled import Halt
from .runners.dynamics import Dynamics, Field
from .runners.failures import Stopped
from .runners.runner import EquationRunner, Predictor, Runner, Switching

# All that the layers above may use.
__all__ = [
    "LARGEST",
    "NONE",
    "ROUNDING",
    "SIGNS",
    "TIME_ROUNDING",
    "WIDENED",
    "Affine",
    "Builder",
    "Call",
    "Cells",
    "Choice",
    "Dynamics",
    "EquationRunner",
    "Equations",
    "Field",
    "Function",
    "Halt",
    "LoopDriver",
    "Model",
    "Node",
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
    "affine_table",
    "flat_region",
    "gap_message",
    "layout",
    "ops",
    "poles",
    "polynomials",
    "slopes",
    "whole_space",
]
