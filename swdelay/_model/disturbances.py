"""Inputs that are no commands, and the signals that users give them by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .parts import SystemParts


def read_disturbances(given: Any, inputs: list[str]) -> list[int]:
    """The numbers of the modes' inputs that are disturbances."""
    numbers = check.picks(given, inputs, "disturbances", "inputs")
    if len(numbers) == len(inputs):
        raise ValueError(
            f"disturbances must leave an input to command, got all of {inputs}; give the "
            "modes one more input, or leave disturbances out"
        )
    return numbers


def disturbance_signals(
    given: Any, parts: SystemParts, argument: str = "disturbance"
) -> list[tuple[slice, Any, str]]:
    """For each signal in `disturbance=`: the inputs that it adds to, it, and its name."""
    inputs = parts.all_inputs
    if isinstance(given, Mapping):
        for name in given:
            if name not in inputs:
                raise ValueError(
                    f"{argument} must name inputs of the plant, which has {inputs}, got "
                    f"{name!r}"
                )
        return [
            (slice(k := inputs.index(name), k + 1), signal, f"{argument}[{name!r}]")
            for name, signal in given.items()
        ]
    if np.isscalar(given) and given == 0:
        return []
    if parts.disturbances:
        raise ValueError(
            "disturbance must say which input it is for, since the plant has named "
            f"disturbances; write disturbance={{{parts.disturbances[0]!r}: ...}}, or "
            f"{{{inputs[0]!r}: ...}} for a load on that command"
        )
    return [(slice(0, len(inputs)), given, "disturbance")]
