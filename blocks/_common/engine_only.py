"""Blocks that have a rule for the engine, and nothing for bdsim's solver."""

from .._adapter import RunState
from .parameters import Parametrised


class EngineOnly(Parametrised):
    """Mixin for such a block. Its `output` need only give its value at time 0."""

    name: str

    def start(self, simstate: RunState) -> None:
        """Only bdsim's solver starts a block that has a rule."""
        raise ValueError(
            f"{self.name} runs only on the exact engine, and not on bdsim's solver; run it "
            "from swdelay.blocks.BDSim, with no solver named"
        )
