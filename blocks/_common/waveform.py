"""bdsim's WAVEFORM, with a sawtooth too."""

from math import ceil
from typing import Any

from bdsim.blocks import sources
from numpy import pi

from .._adapter import RunState


def hertz(source: sources.WaveForm) -> float:
    """A wave's cycles in a unit of time."""
    return source.freq if source.unit == "Hz" else source.freq / (2 * pi)


class WaveForm(sources.WaveForm):
    """A ``"sawtooth"`` rises from its least to its greatest value in each cycle."""

    def __init__(self, wave: str = "square", *args: Any, **options: Any) -> None:
        if wave not in ("square", "triangle", "sine", "sawtooth"):
            raise ValueError(
                f'wave must be "square", "triangle", "sine" or "sawtooth", got {wave!r}'
            )
        super().__init__("square", *args, **options)
        self.wave = wave

    def start(self, simstate: RunState) -> None:
        super().start(simstate)
        if self.wave == "sawtooth" and simstate is not None:
            for cycle in range(ceil(simstate.T * hertz(self) - self.phase)):
                simstate.declare_event(self, (cycle + self.phase) / hertz(self))

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        if self.wave != "sawtooth":
            return super().output(t, inputs, x)
        part = (t * hertz(self) - self.phase) % 1.0
        return [(2 * part - 1) * self.amplitude + self.offset]
