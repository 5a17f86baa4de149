"""Simulations, their responses and their plots."""

from .._model import per_mode_product
from .closed_loop import closed_loop_response
from .ideal_loop import ideal_response
from .open_loop import open_loop_response
from .panels import Curve, curves, pick, plot_panels
from .plots import one_axes
from .response import RunDetails, SwitchedResponse, run_details

# All that the layers above may use.
__all__ = [
    "Curve",
    "RunDetails",
    "SwitchedResponse",
    "closed_loop_response",
    "curves",
    "ideal_response",
    "one_axes",
    "open_loop_response",
    "per_mode_product",
    "pick",
    "plot_panels",
    "run_details",
]
