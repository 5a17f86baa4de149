"""bdsim blocks for switched plants with input delay."""

from ._drawing import draw
from ._running import diagram_response
from ._simulator import BDSim
from .controller import Controller
from .delayline import DelayLine
from .gainscheduler import GainScheduler
from .modeselector import ModeSelector
from .observer import Observer
from .predictor import Predictor
from .switchedplant import SwitchedPlant

__all__ = [
    "BDSim",
    "Controller",
    "DelayLine",
    "GainScheduler",
    "ModeSelector",
    "Observer",
    "Predictor",
    "SwitchedPlant",
    "diagram_response",
    "draw",
]
