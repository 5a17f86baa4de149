"""bdsim blocks for switched plants with input delay."""

from ._drawing import draw
from ._running import diagram_response
from ._running.linearize import linearize
from ._simulator import BDSim
from .backlash import Backlash
from .controller import Controller
from .delayline import DelayLine
from .delaysystem import DelaySystem
from .friction import Friction
from .gainscheduler import GainScheduler
from .modeselector import ModeSelector
from .observer import Observer
from .predictor import Predictor
from .quantizer import Quantizer
from .ratelimit import RateLimit
from .relay import Relay
from .switchedplant import SwitchedPlant
from .variabledelay import VariableDelay

__all__ = [
    "BDSim",
    "Backlash",
    "Controller",
    "DelayLine",
    "DelaySystem",
    "Friction",
    "GainScheduler",
    "ModeSelector",
    "Observer",
    "Predictor",
    "Quantizer",
    "RateLimit",
    "Relay",
    "SwitchedPlant",
    "VariableDelay",
    "diagram_response",
    "draw",
    "linearize",
]
