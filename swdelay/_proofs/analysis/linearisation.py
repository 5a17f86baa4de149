"""The linear loop that a loop with a law or limits is, near its point of rest.

That takes room on every side: the plant, the controller's model along its whole path,
and the command must all rest strictly inside their regions and limits.
"""

from collections.abc import Iterator
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from ..._base import Array
from ..._control import (
    Controller,
    Equilibria,
    LinearLoop,
    PredictorFeedback,
    StateFeedback,
    interface_of,
)
from ..._engine import Region
from ..._model import FunctionLaw, SwitchedSystem, split_delay, system_parts
from ..problem.loop import NOT_A_VERDICT, Failure
from .characteristic import CharacteristicMatrix, Enclosure, RestingPoint
from .enclosures import flow_bound, powers

_PATH_STEPS = 16, 256, 4096, 65536  # ever finer tries to keep a path off the borders
_CLEARANCE = 1e-9  # from a guard or a limit, beside its terms
SIMULATE = f"{NOT_A_VERDICT} Study it with delay_margin or closed_loop_response."


class Linearisation(NamedTuple):
    matrix: CharacteristicMatrix
    rest: RestingPoint | None  # None if it has a pole at 1


def has_limits(controller: Controller) -> bool:
    """Whether the command or its rate has a bound."""
    bounds = controller.limits, controller.rate_limits
    return any(pair is not None and np.isfinite(pair).any() for pair in bounds)


def has_law(system: SwitchedSystem, controller: Controller) -> bool:
    """Whether the plant or the controller's model may switch."""
    model = interface_of(controller).model or system
    return system.law is not None or model.law is not None


def linearisations(
    system: SwitchedSystem, controller: Controller, reference: Array | None, what: str
) -> Iterator[Linearisation | Failure]:
    """For each point of rest, its linear loop or why it has none.

    `what` names the cause of the inexact prediction, for those reasons.
    """
    interface, plant = interface_of(controller), system_parts(system)
    model, switches = interface.model or system, has_law(system, controller)
    opening = f"No certificate: with {what}, the proof needs"
    if isinstance(system.law, FunctionLaw) or isinstance(model.law, FunctionLaw):
        yield Failure(
            f"{opening} the law's regions, which a FunctionLaw does not show. {SIMULATE}"
        )
        return
    for mode, own_mode in _mode_pairs(system.nmodes, interface.nmodes):
        loop = LinearLoop(system, controller, mode, own_mode, reference)
        single = loop.rest is not None and not loop.rest.freedom
        if switches and not single:
            continue
        matrix = CharacteristicMatrix(loop, plant.offsets[mode])
        if not single:
            yield Linearisation(matrix, None)
            continue
        rest = matrix.resting_point()
        if not _touches(system, mode, rest.state) or (
            interface.model and not _touches(model, own_mode, rest.prediction)
        ):
            continue  # these modes aim at a point in another's region
        if lack := _lack_of_room(system, controller, reference, loop, rest):
            yield Failure(f"{opening} {lack}. {SIMULATE}", rest.state.tidy())
        else:
            yield Linearisation(matrix, rest)


def _mode_pairs(nmodes: int, own: int) -> list[tuple[int, int]]:
    """The plant's mode and the model's, the likely pairs first."""
    if nmodes != own:
        return list(product(range(nmodes), range(own)))
    return [(i, i) for i in range(own)] + [(i, j) for i, j in permutations(range(own), 2)]


def _lack_of_room(
    system: SwitchedSystem,
    controller: Controller,
    reference: Array | None,
    loop: LinearLoop,
    rest: RestingPoint,
) -> str | None:
    """What the proof needs and this point of rest lacks, if anything."""
    if not _is_alone_in(system, loop.mode, rest.state):
        return (
            "the plant to rest strictly inside one mode, but at the witness it rests on a "
            "border, or in its band"
        )
    if not _inside_limits(controller, rest.command):
        return (
            f"the command to rest strictly within the limits, but it would rest at "
            f"[{', '.join(f'{u:.6g}' for u in rest.command.tidy())}]; widen them, or "
            "give another reference"
        )
    rates = controller.rate_limits
    if rates is not None and not ((rates[0] < 0) & (rates[1] > 0)).all():
        return "rate_limits that let each command move both ways"
    model = interface_of(controller).model
    if model is None:
        return None
    if isinstance(controller, PredictorFeedback | StateFeedback):
        return _lack_in_model(controller, reference, loop.own_mode, rest)
    # Both copies of a Smith predictor's model stand still, at the same state.
    return None if _is_alone_in(model, loop.own_mode, rest.prediction) else _ONE_MODE


_ONE_MODE = (
    "the controller's model to stay strictly inside one mode while the plant rests at the "
    "witness, but it meets a border or its band"
)


def _lack_in_model(
    controller: PredictorFeedback | StateFeedback,
    reference: Array | None,
    mode: int,
    rest: RestingPoint,
) -> str | None:
    """A wrong model moves even at rest, between two readings and along its prediction."""
    model, n = controller.model, controller.model.nstates
    parts, interface = system_parts(model), interface_of(controller)
    known = rest.state if controller.observer is None else rest.estimate
    load = Enclosure(*np.zeros((2, model.ninputs)))
    if controller.observer is not None and controller.observer.load:
        load = Enclosure(known.centre[n:], known.radius[n:])
    if reference is not None:
        aims = Equilibria(model, list(controller.tracked))
        least = aims.inputs[mode] @ np.r_[reference, 1] - load.centre
        spare = aims.shifts[mode].any()
        if spare and not _inside_limits(controller, Enclosure(least, load.radius)):
            return "limits that leave room for the least input that holds the set point"

    # The model moves as dz/dt = field z, for z = (x, u, 1).
    field = np.c_[parts.A[mode], parts.B[mode], parts.offsets[mode]]
    field = np.pad(field, [(0, model.ninputs + 1), (0, 0)])
    start = Enclosure(
        np.r_[known.centre[:n], rest.command.centre + load.centre, 1],
        np.r_[known.radius[:n], rest.command.radius + load.radius, 0],
    )
    if interface.compensates and np.ndim(model.delay):
        # The prediction then runs the feedback too, and a moving model would change it.
        moves = abs(field @ start.centre) > abs(field) @ start.radius
        if moves.any() and (model.law is not None or has_limits(controller)):
            return "a model that rests where the plant does, as its inputs' delays differ"
    if model.law is None:
        return None
    duration = 0.0 if controller.observer is None else controller.dt
    paths = []
    if getattr(controller, "method", None) == "euler":
        paths.append(_euler_points(field, start, interface.lookback, controller.dt))
    elif interface.compensates:
        duration = max(duration, interface.lookback)
    stays = all(_keeps_to(model, mode, path) for path in paths) and any(
        _keeps_to(model, mode, _tube(field, start, duration, steps))
        for steps in _PATH_STEPS
    )
    return None if stays else _ONE_MODE


def _tube(
    field: Array, start: Enclosure, duration: float, steps: int
) -> Iterator[Enclosure]:
    """Stacks of boxes that together hold a whole path."""
    step = duration / steps
    spread = step * flow_bound(field, step)
    for flows in powers(expm(field * step), steps):
        z, error = flows @ start.centre, abs(flows) @ start.radius
        speed = abs(z @ field.T) + error @ abs(field.T)
        yield Enclosure(z, error + speed @ spread.T)


def _euler_points(
    field: Array, start: Enclosure, delay: float, dt: float
) -> Iterator[Enclosure]:
    """Stacks of the points at which Euler's predictor asks the law."""
    (whole, fraction), identity = split_delay(delay, dt), np.eye(len(field))
    for flows in powers(identity + dt * field, whole + 1):
        flows = flows @ (identity + fraction * field)
        yield Enclosure(flows @ start.centre, abs(flows) @ start.radius)


def _keeps_to(system: SwitchedSystem, mode: int, path: Iterator[Enclosure]) -> bool:
    n = system.nstates
    with np.errstate(all="ignore"):  # a bound that overflows only fails
        return all(
            _is_alone_in(system, mode, Enclosure(z[:, :n], error[:, :n]))
            for z, error in path
        )


def _guard_range(region: Region, boxes: Enclosure) -> tuple[Array, Array]:
    """The least and the most that each guard can be in each box."""
    x, reach = boxes
    slopes = 2 * np.einsum("kij,...j->...ki", region.S, x) + region.c
    change = np.einsum("...ki,...i->...k", abs(slopes), reach)
    change += np.einsum("kij,...i,...j->...k", abs(region.S), reach, reach)
    change += _CLEARANCE * region.magnitudes(x)
    return region.values(x) - change, region.values(x) + change


def _touches(system: SwitchedSystem, mode: int, box: Enclosure) -> bool:
    """Whether a mode may last somewhere in a box."""
    least, _ = _guard_range(system_parts(system).switching.widened[mode], box)
    return bool((least <= 0).all())


def _is_alone_in(system: SwitchedSystem, mode: int, boxes: Enclosure) -> bool:
    """Whether the law picks this mode throughout, whichever mode came before."""
    law = system_parts(system).switching
    inside: Any = (_guard_range(law.plain[mode], boxes)[1] < 0).all()
    return bool(inside) and all(
        (_guard_range(region, boxes)[0] > 0).any(axis=-1).all()
        for other, region in enumerate(law.widened)
        if other != mode
    )


def _inside_limits(controller: Controller, command: Enclosure) -> bool:
    low, high = controller.limits or (-np.inf, np.inf)
    reach = command.radius + _CLEARANCE * abs(command.centre)
    return bool(((low < command.centre - reach) & (command.centre + reach < high)).all())
