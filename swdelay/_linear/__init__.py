"""Linear systems with exact delays: algebra, frequency response, poles, margins and steps.

Start at `realisation.py`, which has the one form that they all take.
"""

from . import handover
from .conversions import behind_input_delays
from .grid import log_grid, refine
from .margins import Margins
from .operands import behind, read_delays
from .realisation import Realisation, solve
from .resolvent import Resolvent
from .response import ExactResponse, read_frequencies
from .system import DelaySystem, LinearSystem, delay, feedback, realisation_of
from .time_responses import Named
from .transfer_functions import realise

handover.install()

# All that the layers above may use.
__all__ = [
    "DelaySystem",
    "ExactResponse",
    "LinearSystem",
    "Margins",
    "Named",
    "Realisation",
    "Resolvent",
    "behind",
    "behind_input_delays",
    "delay",
    "feedback",
    "log_grid",
    "read_delays",
    "read_frequencies",
    "realisation_of",
    "realise",
    "refine",
    "solve",
]
