"""The modes of a system, as users write them."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._linear import realise
from .parts import Labels, Matrices

_SIGNALS = {"states": "state_labels", "inputs": "input_labels", "outputs": "output_labels"}


def read_modes(modes: Any) -> list[ct.NonlinearIOSystem]:
    """Continuous systems of equal sizes. The linear ones are in state space."""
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
        if not isinstance(mode, ct.NonlinearIOSystem):
            mend = "use ct.ss(A, B, C, D), or ct.nlsys(function, states=n, inputs=m)"
            check.instance(mode, ct.StateSpace, f"modes: mode {i}", mend)
        _check_continuous(mode, i)
        for kind in _SIGNALS:
            size, expected = getattr(mode, f"n{kind}"), getattr(listed[0], f"n{kind}")
            if size is None:
                raise ValueError(
                    f"modes: mode {i} must count its {kind}; give ct.nlsys {kind}="
                )
            needed = kind != "states" or len(listed) > 1  # a law needs states to read
            if size != expected or (size == 0 and needed):
                wanted = f"{expected} {kind} like mode 0" if i else f"some {kind}"
                raise ValueError(f"modes: mode {i} must have {wanted}, got {size}")
    check.at_most(listed[0].nstates, check.MAX_STATES, "modes: states", "reduce the model")
    return listed


def state_spaces(modes: Any) -> list[ct.StateSpace]:
    """The same, where they must be linear."""
    listed = read_modes(modes)
    if not are_linear(listed):
        raise TypeError(
            "modes must be linear here, got a ct.nlsys; use "
            "SwitchedSystem(modes, law).linearize(state, inputs).modes"
        )
    return listed


def are_linear(modes: list[ct.NonlinearIOSystem]) -> bool:
    return all(isinstance(mode, ct.StateSpace) for mode in modes)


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
    """The modes' matrices, read-only, with the inputs in this order."""
    A, B, C, D = (np.array([getattr(mode, letter) for mode in modes]) for letter in "ABCD")
    stacks = Matrices(A, B.take(order, axis=2), C, D.take(order, axis=2))
    for stack in stacks:
        stack.flags.writeable = False
    return stacks


def own_copies(
    modes: list[ct.NonlinearIOSystem], labels: Labels
) -> list[ct.NonlinearIOSystem]:
    """Copies that later changes to the originals do not reach, with checked matrices."""
    copies = []
    for i, mode in enumerate(modes):
        if isinstance(mode, ct.StateSpace):
            matrices = [
                check.array(getattr(mode, letter), f"modes: {letter} of mode {i}")
                for letter in "ABCD"
            ]
            twin = _state_space(matrices, mode.name, labels)
            for letter in "ABCD":
                getattr(twin, letter).flags.writeable = False
        else:
            twin = copy(mode)
            twin.params = dict(mode.params)
        copies.append(twin)
    return copies


def packed(modes: list[ct.NonlinearIOSystem]) -> list[Any]:
    """A ct.StateSpace holds lambdas, which do not pickle, so each becomes a tuple."""
    labels = shared_labels(modes)
    return [
        ((mode.A, mode.B, mode.C, mode.D), mode.name, labels)
        if isinstance(mode, ct.StateSpace)
        else mode
        for mode in modes
    ]


def unpacked(modes: list[Any]) -> list[ct.NonlinearIOSystem]:
    return [_state_space(*mode) if isinstance(mode, tuple) else mode for mode in modes]


def _state_space(matrices: Sequence[Array], name: str, labels: Labels) -> ct.StateSpace:
    return ct.StateSpace(*matrices, 0, name=name, remove_useless_states=False, **labels)
