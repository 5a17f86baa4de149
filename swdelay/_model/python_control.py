"""A linear system of one mode is a python-control system, as a `DelaySystem` is."""

from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._linear import (
    DelaySystem,
    ExactResponse,
    LinearSystem,
    Named,
    Realisation,
    behind,
    behind_input_delays,
    read_delays,
    realisation_of,
)
from .parts import SystemParts


class PythonControlSystem(LinearSystem):
    """The base of `SwitchedSystem`. With several modes, it names the call to use."""

    _parts: SystemParts
    nmodes: int

    @cached_property
    def _formula(self) -> Realisation:  # type: ignore[override]
        if self.nmodes > 1:
            raise NotImplementedError(
                f"a SwitchedSystem of {self.nmodes} modes has no transfer function; use "
                "sd.frequency_response(system, mode=i), sd.open_loop_response or "
                "sd.closed_loop_response, or system.to_iosystem(dt) for the sampled plant"
            )
        return _mode(self._parts, 0)

    @cached_property
    def sysname(self) -> str:
        """Its name in a legend."""
        return self.name or ct.InputOutputSystem().name

    @property
    def input_index(self) -> dict[str, int]:
        return _numbered(self._parts.labels["inputs"])

    @property
    def output_index(self) -> dict[str, int]:
        return _numbered(self._parts.labels["outputs"])

    @property
    def state_index(self) -> dict[str, int]:
        return _numbered(self._parts.labels["states"])

    def _at_rest(self) -> Named:
        named = super()._at_rest()
        if self._parts.offsets.any() or self._parts.output_offsets.any():
            raise ValueError(
                "this system has offsets, so it does not rest at zero; use "
                "sd.open_loop_response or system.to_iosystem(dt), or "
                "sd.DelaySystem(system) for the changes about a point of rest"
            )
        return named

    def __str__(self) -> str:
        return repr(self)


def mode_frequency_response(
    system: PythonControlSystem, mode: int, omega: Array | None, source: str | None
) -> ExactResponse:
    """One mode's response with its delays: to the commands, or to one input by name."""
    parts, names = system._parts, system._names()
    if system.nmodes > 1:
        names["name"] += f", mode {mode}"
    if source is None:
        formula = _mode(parts, mode) if system.nmodes > 1 else system._formula
        return ExactResponse(formula, omega, **names)
    if source not in parts.all_inputs:
        raise ValueError(
            f"input must be one of {parts.all_inputs}, or with a controller 'reference', "
            f"got {source!r}"
        )
    k = parts.all_inputs.index(source)
    whole = Realisation.of(*(matrices[mode] for matrices in parts.linear))
    lag = parts.round_trips[k] if k < system.ninputs else parts.output_delay
    return ExactResponse(
        behind(whole.part(inputs=[k]), lag), omega, **names | {"inputs": source}
    )


def delays_taken_out(modes: Any, delay: Any, disturbances: Any = ()) -> tuple[Any, Any]:
    """The arguments of a SwitchedSystem, with the delays of a DelaySystem in `delay`."""
    if isinstance(modes, list | tuple) and any(isinstance(m, DelaySystem) for m in modes):
        if len(modes) > 1:
            raise TypeError(
                "modes: several modes share one delay, so they cannot be DelaySystems; "
                "give each as ct.ss(A, B, C, D), and the delay as delay="
            )
        (modes,) = modes
    if not isinstance(modes, DelaySystem):
        return modes, delay
    found = behind_input_delays(realisation_of(modes, "modes"))
    if found is None:
        raise ValueError(
            "modes: a SwitchedSystem has one delay for each input, but this DelaySystem "
            "has delays in a loop, or several from one input; put it in a diagram as "
            "DELAYSYSTEM(G), or approximate it with G.pade(order)"
        )
    rational, delays = found
    prompt = check.picks(disturbances, modes.input_labels, "disturbances", "inputs")
    if delays[prompt].any():
        raise ValueError(
            f"disturbances act with no delay, but those of this DelaySystem have "
            f"{delays[prompt].tolist()}; take them out, and shift the signal instead"
        )
    delays = np.delete(delays, prompt)
    delays = delays + check.vector(
        read_delays(delay, "delay"), len(delays), "delay", fill=True
    )
    names = {"inputs": modes.input_labels, "outputs": modes.output_labels}
    if rational.nstates == modes.nstates:
        names["states"] = modes.state_labels
    return ct.StateSpace(*rational.abcd, 0, remove_useless_states=False, **names), delays


def _mode(parts: SystemParts, mode: int) -> Realisation:
    return behind(Realisation.of(*parts.matrices[mode]), parts.round_trips)


def _numbered(labels: list[str]) -> dict[str, int]:
    return {label: k for k, label in enumerate(labels)}
