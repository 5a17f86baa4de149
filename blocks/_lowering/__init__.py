"""From a compiled diagram to the engine's description of a loop.

Each kind of block has a rule (`stock/`, `ours/`, and `python.py` for all others) that
states it as small nodes on a `Net`. The net knows how each signal moves. Those that move
between events become the equations of a flow, and `schedule.py` makes tasks of the rest.
"""

from . import ours, stock
from .border import Changed
from .cut import linear_model
from .net import Net
from .nodes import Kind, Stage
from .ports import Port, joined, parted
from .python import stock_ticks
from .rules import lower
from .schedule import Schedule
from .signals import NotLowerable

__all__ = [
    "Changed",
    "Kind",
    "Net",
    "NotLowerable",
    "Port",
    "Schedule",
    "Stage",
    "joined",
    "linear_model",
    "lower",
    "ours",
    "parted",
    "stock",
    "stock_ticks",
]
