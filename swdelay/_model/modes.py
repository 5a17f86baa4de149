"""The modes of a system, as users write them."""

from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._linear import realise
from .parts import Labels, Matrices

_SIGNALS = {"states": "state_labels", "inputs": "input_labels", "outputs": "output_labels"}


def state_spaces(modes: Any) -> list[ct.StateSpace]:
    if isinstance(modes, ct.InputOutputSystem):
        modes = [modes]
    listed = check.items(modes, "modes", "one ct.StateSpace for each mode")
    check.at_most(len(listed), check.MAX_MODES, "modes", "merge some")
    for i, mode in enumerate(listed):
        if isinstance(mode, ct.TransferFunction):
            if len(listed) > 1:
                raise TypeError(
                    f"modes: mode {i} is a transfer function, and the states of several "
                    "transfer functions share no coordinates; write every mode with "
                    "ct.ss(A, B, C, D) in the same states"
                )
            _check_continuous(mode, i)
            listed[i] = mode = realise(mode, "modes: the transfer function")
        check.instance(mode, ct.StateSpace, f"modes: mode {i}", "use ct.ss(A, B, C, D)")
        _check_continuous(mode, i)
        for kind in _SIGNALS:
            size, expected = getattr(mode, f"n{kind}"), getattr(listed[0], f"n{kind}")
            needed = kind != "states" or len(listed) > 1  # a law needs states to read
            if size != expected or (size == 0 and needed):
                wanted = f"{expected} {kind} like mode 0" if i else f"some {kind}"
                raise ValueError(f"modes: mode {i} must have {wanted}, got {size}")
    check.at_most(listed[0].nstates, check.MAX_STATES, "modes: states", "reduce the model")
    return listed


def _check_continuous(mode: ct.LTI, index: int) -> None:
    if mode.isdtime(strict=True):
        inherited = mode.dt == ct.config.defaults["control.default_dt"]
        raise ValueError(
            f"modes: mode {index} must be continuous-time, because switches and delays "
            f"fall between samples, got dt={mode.dt}; give the sample time to the "
            "controller"
            + (", and the mode dt=0 to override control.default_dt" if inherited else "")
        )


def shared_labels(modes: list[ct.StateSpace]) -> Labels:
    """The names that the modes give their signals."""
    states, inputs, outputs = (_shared_labels(modes, kind) for kind in _SIGNALS)
    return Labels(states=states, inputs=inputs, outputs=outputs)


def _shared_labels(modes: list[ct.StateSpace], kind: str) -> list[str]:
    """The names that the modes give a kind of signal; modes that name it must agree."""
    labels = [getattr(mode, _SIGNALS[kind]) for mode in modes]
    letter = {"states": "x", "inputs": "u", "outputs": "y"}[kind]
    default = [f"{letter}[{k}]" for k in range(len(labels[0]))]
    named = [(i, names) for i, names in enumerate(labels) if names != default]
    for i, names in named:
        if names != named[0][1]:
            raise ValueError(
                f"modes: mode {i} must name its {kind} {named[0][1]} like mode "
                f"{named[0][0]}, got {names}; all modes share the same signals"
            )
    return list(named[0][1]) if named else default


def stacked(modes: list[ct.StateSpace], order: list[int]) -> Matrices:
    """The modes' matrices, checked and read-only, with the inputs in this order."""
    stacks = []
    for letter in "ABCD":
        stack = np.array(
            [
                check.array(getattr(mode, letter), f"modes: {letter} of mode {i}")
                for i, mode in enumerate(modes)
            ]
        )
        stacks.append(stack.take(order, axis=2) if letter in "BD" else stack)
        stacks[-1].flags.writeable = False
    return Matrices(*stacks)


def linear_modes(
    matrices: list[tuple[Array, ...]], labels: Labels, names: list[str]
) -> list[ct.StateSpace]:
    """Systems whose matrices are read-only."""
    modes = [
        ct.StateSpace(*abcd, 0, name=name, remove_useless_states=False, **labels)
        for abcd, name in zip(matrices, names, strict=True)
    ]
    for mode in modes:
        for letter in "ABCD":
            getattr(mode, letter).flags.writeable = False
    return modes


def matrices_of(modes: list[ct.StateSpace]) -> list[tuple[Array, ...]]:
    """(A, B, C, D) for each mode."""
    return [(mode.A, mode.B, mode.C, mode.D) for mode in modes]
