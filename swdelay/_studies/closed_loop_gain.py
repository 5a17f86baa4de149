"""A sampled loop's response to its reference or to a disturbance, exact at the ticks.

As in a run, that signal is read at the ticks and held. It reaches the command through the
controller, directly or by way of the readings, and the loop then closes on the command.
"""

from typing import Any

import numpy as np

from .._base import checks as check
from .._control import Controller, LinearLoop, check_reference, interface_of
from .._linear import Resolvent
from .._model import SwitchedSystem, system_parts


class ClosedLoopGain:
    """The formula from `source` to the plant's outputs, with both kept in their modes."""

    def __init__(
        self,
        system: SwitchedSystem,
        controller: Controller,
        modes: tuple[int, int],
        source: str,
    ) -> None:
        parts, interface = system_parts(system), interface_of(controller)
        check.choice(source, ("reference", *parts.all_inputs), "input")
        tracked = [parts.labels["outputs"][k] for k in interface.tracked]
        if source == "reference":
            check_reference(controller, np.zeros((1, len(tracked))))
            self.inputs = [f"reference {name}" for name in tracked]
            self._told = np.eye(len(tracked) + len(interface.disturbances), len(tracked))
            into = np.zeros((len(parts.all_inputs), len(tracked)))
        else:
            self.inputs = [source]
            measured = [name == source for name in interface.disturbances]
            self._told = np.r_[np.zeros(len(tracked)), measured][:, None]
            into = np.eye(len(parts.all_inputs))[:, [parts.all_inputs.index(source)]]
        self.loop = loop = LinearLoop(system, controller, *modes, driven=True)
        self.delay = float(parts.delays.min())
        _, B, C, D = (matrices[modes[0]] for matrices in parts.linear)
        self._commands = loop.arrivals(loop.B, parts.round_trips)
        self._source = loop.arrivals(
            B @ into, np.full(len(self.inputs), parts.output_delay)
        )
        self._D, self._source_D = parts.D[modes[0]], D @ into
        self._outputs, self._reads_state = (
            Resolvent(loop.transition, C),
            interface.reads_state,
        )

        self.shape = system.noutputs, len(self.inputs)
        self.landmarks, self.highest = loop.poles, np.pi / loop.dt
        self.lag = loop.lag(self.delay) * loop.dt

    def at(self, s: Any) -> Any:
        loop, p = self.loop, s * self.loop.dt
        unfed = self._source.gains(p, self._outputs, self._source_D)
        readings = self._source.gains(p, loop.plant, 0) if self._reads_state else unfed
        commands = loop.commands(p, self.delay, readings, self._told)
        return unfed + self._commands.gains(p, self._outputs, self._D) @ commands
