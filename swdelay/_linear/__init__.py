"""Linear systems with delays: algebra, frequency response, poles, margins and steps."""

from .asking import asking_function
from .grid import log_grid, refine
from .response import ExactResponse, Resolvent, mode_response
from .transfer_functions import realise

# All that the layers above may use.
__all__ = [
    "ExactResponse",
    "Resolvent",
    "asking_function",
    "log_grid",
    "mode_response",
    "realise",
    "refine",
]
