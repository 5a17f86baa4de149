"""bdsim blocks for switched plants with input delay."""

from ._drawing import draw
from ._simulator import BDSim
from .delayline import DelayLine
from .gainscheduler import GainScheduler
from .modeselector import ModeSelector
from .predictor import Predictor
from .switchedplant import SwitchedPlant

__all__ = [
    "BDSim",
    "DelayLine",
    "GainScheduler",
    "ModeSelector",
    "Predictor",
    "SwitchedPlant",
    "draw",
]
