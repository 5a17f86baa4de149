"""The frequency response of a mode, or of a controller's loop, with exact delays."""

from functools import partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._control import Controller, LinearLoop, check_controller, interface_of
from .._linear import ExactResponse
from .._model import SwitchedSystem, check_system, mode_frequency_response, system_parts


def frequency_response(
    system: SwitchedSystem,
    omega: ArrayLike | None = None,
    *,
    mode: int = 0,
    controller: Controller | None = None,
) -> ct.FrequencyResponseData:
    """One mode's frequency response with its exact delays, or a controller's loop gain.

    ``ct.bode_plot``, ``ct.nyquist_plot`` and ``ct.margin`` take the result.

    Parameters
    ----------
    system : SwitchedSystem
    omega : (frequency,) array, optional
        In rad/s. The default covers every crossover, and is fine enough to follow each
        resonance and the turning of the delay.
    mode : int
        The plant and the controller are both kept in this mode.
    controller : any of swdelay's controllers, optional
        With one, the result is the gain L of the sampled loop, cut at the plant's input:
        the loop closes as ``1 / (1 + L)``. It includes the hold and leaves out the
        limits. The default frequencies end at ``pi / dt`` or before.

    Returns
    -------
    control.FrequencyResponseData
        From the inputs to the outputs, or with a controller back to the inputs.

    Examples
    --------
    >>> motor = sd.SwitchedSystem(ct.tf(2, [1, 1, 0]), delay=1)
    >>> gain_margin, phase_margin, _, _ = ct.margin(sd.frequency_response(motor))
    >>> print(gain_margin.round(3), phase_margin.round(1))
    0.567 -32.9
    """
    check_system(system)
    if omega is not None:
        omega = check.array(omega, "omega")
        if not (omega.size and check.is_flat(omega)) or omega.min() < 0:
            raise ValueError(
                "omega must be a list of frequencies in rad/s, none of them negative, got "
                + np.array2string(omega, threshold=6)
            )
        omega = np.sort(omega.ravel())
    if controller is None:
        return mode_frequency_response(
            system, check.mode_index(mode, system.nmodes, "mode"), omega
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
    loop = LinearLoop(system, controller, plant_mode, own_mode)
    if omega is not None and omega[-1] * dt > np.pi * (1 + 1e-9):
        check.warn(
            f"omega goes past pi / dt = {np.pi / dt:.4g}, where a sampled loop's response "
            "only mirrors lower frequencies; end it there"
        )
    delay, inputs = (
        float(system_parts(system).delays.min()),
        system_parts(system).labels["inputs"],
    )
    return ExactResponse(
        partial(_gain, loop, delay),
        omega,
        loop.poles,
        loop.lag(delay) * dt,
        np.pi / dt,
        inputs=inputs,
        outputs=inputs,
        name=f"{type(controller).__name__} loop" + f", mode {mode}" * (max(counts) > 1),
    )


def _gain(loop: LinearLoop, delay: float, s: Any) -> Any:
    return loop.gain(s * loop.dt, delay)
