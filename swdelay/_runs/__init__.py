"""Simulations, their responses and their plots."""

from .panels import Curve, curves, pick, plot_panels
from .plots import one_axes
from .response import SwitchedResponse, per_mode_product
from .simulate import (
    check_controller,
    closed_loop_response,
    ideal_response,
    open_loop_response,
)

# All that the layers above may use.
__all__ = [
    "Curve",
    "SwitchedResponse",
    "check_controller",
    "closed_loop_response",
    "curves",
    "ideal_response",
    "one_axes",
    "open_loop_response",
    "per_mode_product",
    "pick",
    "plot_panels",
]
