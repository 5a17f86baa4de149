"""The frequency response of a mode, or of a controller's loop, with exact delays."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._control import Controller, LinearLoop, check_controller, interface_of
from .._linear import DelaySystem, ExactResponse, read_frequencies
from .._model import SwitchedSystem, check_system, mode_frequency_response, system_parts
from .closed_loop_gain import ClosedLoopGain
from .ends import Crossings


def frequency_response(
    system: SwitchedSystem | DelaySystem,
    omega: ArrayLike | None = None,
    *,
    mode: int = 0,
    controller: Controller | None = None,
    input: str | None = None,
) -> ct.FrequencyResponseData:
    """One mode's frequency response with its exact delays, or a controller's loop gain.

    ``ct.bode_plot``, ``ct.nyquist_plot`` and ``ct.margin`` take the result, and its
    ``.margins()`` says first whether the loop is stable; see `DelaySystem.margins`.

    Parameters
    ----------
    system : SwitchedSystem or DelaySystem
    omega : (frequency,) array, optional
        In rad/s. The default covers every crossover, and is fine enough to follow each
        resonance and the turning of the delay.
    mode : int
        The plant and the controller are both kept in this mode.
    controller : any of swdelay's controllers, optional
        With one, the result is the gain L of the sampled loop, cut at the plant's input:
        the loop closes as ``1 / (1 + L)``. It includes the hold and leaves out the
        limits. The default frequencies end at ``pi / dt`` or before.
    input : str, optional
        With a controller, the result is then the closed loop from this signal to the
        outputs, at the ticks: ``"reference"``, a disturbance's name, or a command's name
        for a load on it. With none, it is the plant's response to that input.

    Returns
    -------
    control.FrequencyResponseData
        From the inputs to the outputs, or with only a controller back to the inputs.

    Examples
    --------
    >>> motor = sd.SwitchedSystem(ct.tf(2, [1, 1, 0]), delay=1)
    >>> gain_margin, phase_margin, _, _ = ct.margin(sd.frequency_response(motor))
    >>> print(gain_margin.round(3), phase_margin.round(1))
    0.567 -32.9
    """
    if isinstance(system, DelaySystem):
        if controller is None:
            check.mode_index(mode, 1, "mode")
            return (system if input is None else system[:, input]).frequency_response(omega)
        system = SwitchedSystem(system)
    check_system(system)
    if omega is not None:
        omega = read_frequencies(omega)
    if controller is None:
        return mode_frequency_response(
            system, check.mode_index(mode, system.nmodes, "mode"), omega, input
        )

    check_controller(controller, system)
    counts, dt = (system.nmodes, interface_of(controller).nmodes), controller.dt
    if 1 < min(counts) < max(counts):
        raise ValueError(
            f"controller must have a model with one mode or the plant's {counts[0]}, got "
            f"{counts[1]}; pick the plant's with system.replace(modes=system.modes[i], "
            "law=None, offsets=None)"
        )
    mode = check.mode_index(mode, max(counts), "mode")
    plant_mode, own_mode = (min(mode, count - 1) for count in counts)
    if omega is not None and omega[-1] * dt > np.pi * (1 + 1e-9):
        check.warn(
            f"omega goes past pi / dt = {np.pi / dt:.4g}, where a sampled loop's response "
            "only mirrors lower frequencies; end it there"
        )
    parts, name = system_parts(system), f"{type(controller).__name__} loop"
    if max(counts) > 1:
        name += f", mode {mode}"
    if input is not None:
        closed = ClosedLoopGain(system, controller, (plant_mode, own_mode), input)
        if not closed.loop.is_stable(closed.delay):
            check.warn(
                "the closed loop is unstable, so no run settles to this response; see "
                "frequency_response(system, controller=controller).margins()"
            )
        names = {"inputs": closed.inputs, "outputs": parts.labels["outputs"]}
        return ExactResponse(closed, omega, name=f"closed {name}", **names)
    loop = LinearLoop(system, controller, plant_mode, own_mode)
    return ExactResponse(
        _LoopGain(loop, float(parts.delays.min())),
        omega,
        inputs=parts.labels["inputs"],
        outputs=parts.labels["inputs"],
        name=name,
    )


@dataclass(frozen=True, eq=False)
class _LoopGain:
    """The formula of a sampled loop's gain, with the plant's fastest input this late."""

    loop: LinearLoop
    delay: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.loop.B.shape[1], self.loop.B.shape[1]

    @property
    def landmarks(self) -> Any:
        return self.loop.poles

    @property
    def lag(self) -> float:
        return self.loop.lag(self.delay) * self.loop.dt

    @property
    def highest(self) -> float:
        return np.pi / self.loop.dt

    def at(self, s: Any) -> Any:
        return self.loop.gain(s * self.loop.dt, self.delay)

    def instability(self) -> str:
        if self.loop.is_stable(self.delay):
            return ""
        count = self.loop.poles_beyond(1e-9, self.delay)
        if not count:
            return "it has a pole on the unit circle"
        return f"it has {count} of its poles outside the unit circle"

    def spare_delay(self) -> float:
        """Searched for, as a part of a sample changes the gain's size too."""
        _, highest = Crossings(self.loop).ends(self.delay, self.loop.is_stable)
        return highest.last - self.delay
