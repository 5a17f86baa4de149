"""bdsim blocks for switched plants with input delay."""

from functools import partial, update_wrapper
from typing import Any

import bdsim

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
]


class BDSim(bdsim.BDSim):
    """bdsim's simulator, with a factory for each of the five blocks on every diagram.

    It takes the arguments of ``bdsim.BDSim``.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim(sysargs=False, quiet=True).blockdiagram()
    >>> bd.DELAYLINE(bd.clock(0.1), 0.55).name
    'delayline.0'
    """

    def __init__(
        self, banner: bool = True, packages: str | None = None, *args: Any, **options: Any
    ) -> None:
        names = dict.fromkeys([*(packages or "swdelay").split(":"), "swdelay"])
        super().__init__(banner, ":".join(names), *args, **options)

    def blockdiagram(self, *args: Any, **options: Any) -> Any:
        """A new, empty diagram."""
        diagram = super().blockdiagram(*args, **options)
        # bdsim's library is fixed by the first simulator in a process, and its factories
        # replace a constructor's error with their own. These do neither.
        block: Any
        for block in (SwitchedPlant, ModeSelector, DelayLine, Predictor, GainScheduler):
            factory = update_wrapper(partial(block, bd=diagram), block, updated=())
            setattr(diagram, block.__name__.upper(), factory)
        return diagram
