"""Reasons for which no search is begun."""

import numpy as np
from numpy.typing import ArrayLike

from ..._control import Controller, PredictorFeedback, StateFeedback
from ..._model import (
    FunctionLaw,
    GuardLaw,
    Law,
    Polyhedral,
    SwitchedSystem,
    has_flat_guards,
    law_parts,
    plainly_covers,
    system_parts,
)
from ..problem.loop import CentredLoop, Failure, Limits
from ..problem.scaling import ScaledPlant, held_fields
from ..solver.counterexamples import CLEARLY
from ..solver.polyhedra import uncovered
from ..solver.zones import enclosing
from . import eigenvalues


def cause_of_inexact_prediction(
    system: SwitchedSystem, controller: Controller | None, *, reads_outputs: bool
) -> str | None:
    """What keeps a loop from being the delay-free one, from the end of its delay on."""
    if np.ndim(system.delay):
        return f"a delay for each input, as in delay={system.delay.tolist()}"
    if system.output_delay:
        return f"an output_delay, here {system.output_delay:g}"
    if controller is None:
        return None
    if not isinstance(controller, PredictorFeedback | StateFeedback):
        return type(controller).__name__
    if controller.observer is not None:
        return "an observer"
    if part := _difference(system, controller.model, reads_outputs):
        return f"a model that has another {part} than the plant"
    if system.delay and isinstance(controller, StateFeedback):
        return f"StateFeedback under a delay of {system.delay:g}, which it does not predict"
    if system.delay and getattr(controller, "method", None) == "euler":
        return "a prediction by Euler's rule"
    return None


def _difference(system: SwitchedSystem, model: SwitchedSystem, outputs: bool) -> str | None:
    """The first part in which a model differs from the plant, of those that matter."""
    true, believed = system_parts(system), system_parts(model)
    parts: dict[str, tuple[ArrayLike, ArrayLike]] = {
        "delay": (true.delays, believed.delays),
        "output_delay": (true.output_delay, believed.output_delay),
        "A": (true.A, believed.A),
        "B": (true.B, believed.B),
        "offset": (true.offsets, believed.offsets),
    }
    if outputs:
        parts |= {"C": (true.C, believed.C), "D": (true.D, believed.D)}
        parts["output offset"] = true.output_offsets, believed.output_offsets
    for name, (one, other) in parts.items():
        if not np.array_equal(one, other):
            return name
    return None if _same_law(true.law, believed.law) else "law"


def _same_law(one: Law, other: Law) -> bool:
    if isinstance(one, FunctionLaw) and isinstance(other, FunctionLaw):
        return one.function == other.function
    if type(one) is not type(other):
        return False
    mine, its = (law_parts(law).plain + law_parts(law).widened for law in (one, other))
    return all(all(map(np.array_equal, a, b)) for a, b in zip(mine, its, strict=True))


def outside_limits(loop: CentredLoop, limits: Limits, rates: Limits) -> Failure | None:
    """A command at rest that has no room on some side."""
    if rates is not None and not ((rates[0] < 0) & (rates[1] > 0)).all():
        return Failure(
            "No certificate: the rate_limits keep a command from moving one way, so they "
            "act however near the state is. Widen them."
        )
    if limits is None or ((limits[0] < loop.command) & (loop.command < limits[1])).all():
        return None
    command = ", ".join(f"{value:.6g}" for value in loop.command)
    return Failure(
        f"No certificate: the command at the equilibrium, [{command}], is not "
        "strictly within the controller's limits, so they act however near the state is. "
        "Widen the limits, or give another reference."
    )


def obstacle(loop: CentredLoop, plant: ScaledPlant) -> Failure | None:
    """What rules out a certificate whatever the gains."""
    centre, law = loop.centre.copy(), plant.law
    if isinstance(law, Polyhedral) or (isinstance(law, GuardLaw) and has_flat_guards(law)):
        z = uncovered([cell.faces for cell in plant.plain])
        if z is not None:
            return Failure(
                "No certificate: the law's regions leave a gap at the witness, where the "
                "loop is not defined. Widen a region or add one.",
                centre + (plant.T @ z)[:-1],
            )
    elif isinstance(law, GuardLaw) and not plainly_covers(law):
        return Failure(
            "No certificate found: the law's curved regions may leave a gap, where the "
            "loop is not defined. Give neighbouring modes one guard with opposite signs."
        )
    drifting = np.flatnonzero(loop.drifts.any(axis=1) | loop.biases.any(axis=1))
    for mode in drifting:
        if law(centre) == mode if plant.opaque else plant.widened[mode].holds_origin():
            if centre.any() or loop.command.any() or loop.biases.any():
                return Failure(
                    f"No certificate: the loop may not rest at this set point. Mode {mode} "
                    "can be active at the witness, but aims at another state or input. "
                    "Choose a set point away from the switching surfaces and their band.",
                    centre,
                )
            return Failure(
                f"No certificate: the origin is no equilibrium. Mode {mode} can be active "
                f"there, and its offset is {loop.drifts[mode].tolist()}. Give the set "
                "point as reference=, or measure the states and inputs from an "
                "equilibrium.",
                centre,
            )
    if plant.opaque and len(drifting):
        return Failure(
            f"No certificate found: mode {drifting[0]} has an offset or another aim, which "
            "needs a proof that the mode keeps away from the equilibrium, but "
            f"{plant.opaque}. Use a law with flat guards, or quadratic ones centred on the "
            "origin."
        )
    return None


def instability(loop: CentredLoop, plant: ScaledPlant) -> Failure | None:
    """A motion that grows without ever leaving its mode, near the origin at least."""
    if plant.opaque and len(plant.A) > 1:
        return None  # nobody knows how long a mode lasts
    free, _ = held_fields(loop, plant)
    for mode, cell in enumerate(plant.widened):
        zone = enclosing(cell)
        bounded = len(zone.faces) or len(zone.forms)
        if not zone.is_cone or cell.curves_through_origin() or (loop.dt and bounded):
            continue
        closed, A = (zone.basis.T @ fields[mode] @ zone.basis for fields in (plant.A, free))
        dt = (loop.dt or 0) * plant.speed
        values, vectors = eigenvalues.exponents(A, closed, dt)
        for value, w in zip(
            np.r_[values, values], np.r_[vectors.T, -vectors.T].real, strict=True
        ):
            guards = np.r_[zone.faces @ w, w @ zone.forms @ w]
            stays = not bounded or (value.imag == 0 and guards.min() > CLEARLY)
            if (
                value.real > CLEARLY
                and stays
                and plant.law(x := plant.user_state(zone, w)) == mode
            ):
                when = f" when sampled at dt={loop.dt:g}" if loop.dt else ""
                return Failure(
                    f"The loop is unstable{when}: from the witness, the state grows at the "
                    f"rate {value.real * plant.speed:.4g} in mode {mode}.",
                    x,
                )
    return None
