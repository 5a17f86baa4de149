"""Where a loop that switches or saturates can rest, and its linear loop there."""

from itertools import permutations, product
from typing import Any

import numpy as np

from .._base import Array
from .._control import Controller, LinearLoop, interface_of
from .._model import FunctionLaw, SwitchedSystem, system_parts
from .operating_point import Tangent, tangent

_NEAR = 1e-6  # relative


class Rests:
    """The loop in each mode is in `candidates`, and those that can rest are in `loops`."""

    def __init__(
        self,
        system: SwitchedSystem,
        controller: Controller,
        reference: Array | None,
        start: Array,
    ) -> None:
        self._system, self._controller = system, controller
        self.linear = system_parts(system).is_linear
        interface, modes = interface_of(controller), range(system.nmodes)
        # A model with other modes may be in any of its own.
        alike = interface.nmodes == system.nmodes
        pairs = (
            [(i, i) for i in modes] if alike else product(modes, range(interface.nmodes))
        )
        self._tangents = [tangent(system, controller, ij, reference, start) for ij in pairs]
        self.candidates = [each.loop for each in self._tangents]
        self.loops = [each.loop for each in self._tangents if self._can_rest(each)]
        tried = list(self.candidates)
        if alike and not (self.linear and _same(interface.model or system, system)):
            # A wrong model may rest in another mode than the plant.
            for i, j in permutations(modes, 2):
                found = tangent(system, controller, (i, j), reference, start)
                tried.append(found.loop)
                if self._can_rest(found) and not any(
                    other.mode == i and _coincide(found.loop, other) for other in self.loops
                ):
                    self.loops.append(found.loop)
        # The list of points of rest may lack some: a free integrator rests anywhere, a
        # nonlinear plant in several places, and a loop may rest with one input on a limit.
        self._complete = (
            all(loop.rest and not loop.rest.freedom for loop in tried)
            and self.linear
            and (system.ninputs == 1 or controller.limits is None)
        )
        # Modes that share a point of rest may steady each other, by switching round it.
        self.apart = bool(self.loops) and not any(
            _coincide(a, b) for k, a in enumerate(self.loops) for b in self.loops[:k]
        )

    def all_unstable(self, delay: float) -> bool:
        """Whether it is known that the loop can settle nowhere."""
        return (
            self._complete
            and self.apart
            and not any(loop.is_stable(delay) for loop in self.loops)
        )

    @property
    def modes_on_border(self) -> list[int]:
        """The modes that may rest where they end, so that no band lies round the point."""
        unknown = isinstance(self._system.law, FunctionLaw)
        return [loop.mode for loop in self.loops if unknown or self._on_border(loop)]

    def jump(self) -> Array | None:
        """A point of rest on a border across which the plant's field jumps, if any."""
        if isinstance(self._system.law, FunctionLaw):
            return None
        for plant, loop, at_rest in self._tangents:
            if not (at_rest and loop.rest and self._on_border(loop)) or loop.rest.freedom:
                continue
            parts = system_parts(plant)
            x, point = loop.rest.state, np.r_[loop.rest.state, loop.rest.command, 1]
            fields = np.concatenate([parts.A, parts.B, parts.offsets[..., None]], axis=2)
            moves = (abs(fields @ point) > _NEAR * abs(fields) @ abs(point)).any(axis=1)
            meets = [
                (region.values(x) <= _NEAR * region.magnitudes(x)).all()
                for region in parts.switching.widened
            ]
            if meets[loop.mode] and (moves & meets).any():
                return x
        return None

    def _can_rest(self, found: Tangent) -> bool:
        """Whether the laws and the limits let the loop stay at a mode's equilibrium."""
        loop, rest = found.loop, found.loop.rest
        return (
            found.at_rest
            and rest is not None
            and _lasts(self._system, loop.mode, rest.state)
            and keeps_to(
                self._controller, loop.own_mode, rest.prediction[None], rest.command[None]
            )
        )

    def _on_border(self, loop: LinearLoop) -> bool:
        if loop.rest is None:
            return False
        region, x = system_parts(self._system).switching.widened[loop.mode], loop.rest.state
        return bool((abs(region.values(x)) <= _NEAR * region.magnitudes(x)).any())


def inside_limits(controller: Controller, commands: Array) -> bool:
    """Whether no limit acted on these rows of commands, or on any between them."""
    low, high = controller.limits or (-np.inf, np.inf)
    falling, rising = controller.rate_limits or (-np.inf, np.inf)
    step = np.minimum(-falling, rising) * controller.dt
    inside = (low < commands) & (commands < high) & (np.ptp(commands, axis=0) < step)
    return bool(inside.all())


def keeps_to(controller: Controller, mode: int, predictions: Any, commands: Array) -> bool:
    """Whether rows of predictions are all in a mode, and of commands inside the limits."""
    model = interface_of(controller).model
    return inside_limits(controller, commands) and (
        model is None
        or model.law is None
        or all(_lasts(model, mode, x) for x in predictions)
    )


def _coincide(one: LinearLoop, other: LinearLoop) -> bool:
    assert one.rest is not None and other.rest is not None
    return np.allclose(one.rest.state, other.rest.state, _NEAR, 0)


def _same(model: SwitchedSystem, system: SwitchedSystem) -> bool:
    one, other = system_parts(model), system_parts(system)
    return model.law is system.law and all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for name in ("A", "B", "C", "D", "offsets")
    )


def _lasts(system: SwitchedSystem, mode: int, x: Array) -> bool:
    try:
        return system_parts(system).switching.select(x, mode) == mode
    except ValueError:  # a gap in the law
        return False
