"""What a bumpless start needs: the mode of a rest, and a warning if it cannot be kept."""

from contextlib import suppress

import numpy as np

from .._base import Array
from .._base import checks as check
from .._model import SystemParts, system_parts
from .statement import Interface, Statement


def resting_mode(model: SystemParts, states: Array, misfits: Array) -> tuple[int, bool]:
    """Of the modes whose state at rest lies in their own region, the one that fits best.

    If there is none, as on a border that the model slides along, the best of them all.
    The flag says whether there was one.
    """
    own = []
    for mode, x in enumerate(states):
        with suppress(ValueError):  # a gap in the law
            if model.switching.select(x, mode) == mode:
                own.append(mode)
    best = min(own or range(len(states)), key=lambda mode: np.linalg.norm(misfits[mode]))
    return best, bool(own)


def warn_of_bump(
    interface: Interface, statement: Statement, signals: Array, before: Array
) -> None:
    """Warn if the first command jumps, though the outputs are at their set point."""
    ports = statement.ports
    y, command = signals.take(ports.measured), signals.take(ports.command)
    if interface.reads_state and interface.model:
        model, mode = system_parts(interface.model), signals.take(statement.mode)
        point = np.r_[y, before, np.zeros(len(model.disturbances))]
        y = model.outputs(mode.astype(np.int64), point[None])[0]
    on_target = np.allclose(y[interface.tracked], signals.take(ports.reference), 1e-6, 0)
    size = max(abs(before).max(), abs(command).max())
    jumps = abs(command - before).max() > 0.01 * size
    if on_target and jumps and before.any() and not signals.take(ports.feedforward).any():
        check.warn(
            f"bumpless: the command jumps from {before.tolist()} to "
            f"{command.round(6).tolist()}, though the set point is met. Unless a limit "
            "forces that, nothing in the controller can take up the difference: give C an "
            "integrator, or state feedback an observer with load=True"
        )
