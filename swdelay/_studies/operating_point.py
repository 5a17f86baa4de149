"""The point at which a nonlinear plant rests under a controller, by Newton's method.

Each step linearizes the plant, and moves to where that linear loop rests.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._control import Controller, LinearLoop, interface_of
from .._model import SwitchedSystem, system_parts

_STEPS = 40
_CONVERGED = 1e-9  # a step this small, beside the largest value of each entry so far


class Tangent(NamedTuple):
    """A linear plant that matches the true one at some point, and its loop."""

    plant: SwitchedSystem
    loop: LinearLoop
    at_rest: bool  # that point is the loop's rest, and so the true loop's too


def tangent(
    system: SwitchedSystem,
    controller: Controller,
    modes: tuple[int, int],
    reference: Array | None,
    start: Array,
) -> Tangent:
    """The loop with the plant and the controller in these modes, at its rest if found."""
    if system_parts(system).is_linear:
        return Tangent(system, LinearLoop(system, controller, *modes, reference), True)
    first = None
    for guess in _guesses(system, controller, modes[1], reference, start):
        for found in _newton(system, controller, modes, reference, guess):
            if found.at_rest:
                return found
            first = first or found
    if first is None:
        raise ValueError(
            f"initial_state must be a point at which the plant has a finite slope, to "
            f"give the runs their length, got {start.tolist()}; start inside its range"
        )
    return first


def _guesses(
    system: SwitchedSystem,
    controller: Controller,
    own_mode: int,
    reference: Array | None,
    start: Array,
) -> Iterator[Array]:
    """Rows of a state and a command, the likeliest first."""
    model = interface_of(controller).model
    if model is not None and model.nstates == system.nstates:
        rest = LinearLoop(model, controller, own_mode, own_mode, reference).rest
        if rest is not None:
            yield np.r_[rest.state, rest.command]
    low, high = controller.limits or (-np.inf, np.inf)
    for shift in (0, 1):  # a root has no slope at zero, and a product has none there
        yield np.r_[start + shift, np.full(system.ninputs, shift).clip(low, high)]


def _newton(
    system: SwitchedSystem,
    controller: Controller,
    modes: tuple[int, int],
    reference: Array | None,
    point: Array,
) -> Iterator[Tangent]:
    last, sizes = None, abs(point)
    for _ in range(_STEPS):
        try:
            with np.errstate(over="raise"):
                plant = system.linearize(*np.split(point, [system.nstates]))
                loop = LinearLoop(plant, controller, *modes, reference)
                rest = loop.rest
        except (ValueError, ArithmeticError):  # outside the plant's range: step back
            if last is None:
                return
            point = (last + point) / 2
            continue
        if rest is None:
            yield Tangent(plant, loop, False)
            return
        last, point = point, np.r_[rest.state, rest.command]
        sizes = np.maximum(sizes, abs(point))
        near = abs(point - last) <= _CONVERGED * (sizes + 1e-3 * sizes.max())
        yield Tangent(plant, loop, bool(near.all()))
