"""Check Lyapunov matrices that the user gives, and show where they fail."""

import numpy as np

from ..._base import Array
from ..problem.borders import Borders, Switch
from ..problem.loop import NOT_A_VERDICT, Failure
from ..problem.mesh import whole
from ..problem.partition import Cutter
from ..problem.scaling import ScaledPlant
from ..solver.counterexamples import CLEARLY, counterexample, scatter
from ..solver.s_procedure import is_positive
from . import piecewise_quadratic
from .conditions import Claim, continuous
from .rate_search import Proof, Search


def check_forms(plant: ScaledPlant, borders: Borders, forms: Array) -> Proof | Failure:
    """Hold the user's forms to each condition in turn, so as to name the one that fails."""
    for mode, cell in enumerate(plant.widened):
        if cell.holds_origin() and forms[mode, -1].any():
            return Failure(
                f"These matrices are refused: mode {mode} can be active at the origin, so "
                "the last row and column of its matrix must be zero.",
                plant.centre.copy(),
            )
    mesh = whole(len(plant.T))
    parts = Cutter(plant, borders._replace(switches=[], meetings=[]))(mesh)
    for claim in continuous(parts, piecewise_quadratic.given(forms, parts), plant.A).claims:
        if failure := _check_claim(plant, claim, forms):
            return failure
    for switch in borders.switches:
        if failure := _check_switch(plant, switch, forms):
            return failure
    shared = (forms == forms[0]).all()
    if borders.unlisted and not shared:
        return Failure(
            f"These matrices could not be checked at the switches: {borders.unlisted}. "
            f"Give one matrix for all modes, or change the law. {NOT_A_VERDICT}"
        )
    left = borders._replace(switches=[], meetings=[] if shared else borders.meetings)
    parts = Cutter(plant, left)(mesh)
    proof = Search(
        continuous(parts, piecewise_quadratic.given(forms, parts), plant.A)
    ).fastest()
    return proof or _explain_sliding(plant, left, forms)


def _check_claim(plant: ScaledPlant, claim: Claim, forms: Array) -> Failure | None:
    form, terms = claim.form(forms, 0.0), claim.size(forms, 0.0)
    if is_positive(form, claim.zone, terms):
        return None
    w = counterexample(form, claim.zone, terms)
    fails, holds = {
        "positive": ("is not positive", "is positive"),
        "decrease": ("does not decrease", "decreases"),
    }[claim.kind]
    if w is None:
        return _undecided(f"V {holds} in mode {claim.mode}")
    unknown = plant.opaque
    note = f" Every mode is checked at every state: {unknown}." if unknown else ""
    return _refused(
        f"V {fails} in mode {claim.mode} at the witness.{note}",
        plant.user_state(claim.zone, w),
    )


def _check_switch(plant: ScaledPlant, switch: Switch, forms: Array) -> Failure | None:
    old, new, zone, drop, *_ = switch
    fall, terms = zone.restrict(forms[old] - forms[new]), abs(forms[[old, new]]).max()
    if piecewise_quadratic.is_level_or_drop(switch, forms):
        return None
    if drop is not None and is_positive(fall, zone, terms):
        return None
    rounding = piecewise_quadratic.JUMP_ROUNDING * terms * np.eye(zone.size) / 100
    for sign in (1, -1) if drop is None else (1,):
        w = counterexample(sign * fall + rounding, zone, terms)
        if w is not None:
            if drop is None:
                fault = f"V is not continuous between modes {old} and {new}"
            else:
                fault = f"V rises at the switch from mode {old} to mode {new}"
            return _refused(f"{fault} at the witness.", plant.user_state(zone, w))
    return _undecided(f"V does not rise at a switch between modes {old} and {new}")


def _explain_sliding(plant: ScaledPlant, borders: Borders, forms: Array) -> Failure:
    for meeting in borders.meetings:
        if meeting.wall is None:
            continue
        zone, (first, second) = meeting.sliding_zone(plant.A), meeting.modes
        for z in scatter(zone, 100):
            faces, bends = meeting.inward(plant.A)
            pushes = np.r_[faces @ z, z @ bends @ z]
            # Filippov's field, times the sum of the pushes.
            slide = pushes[1] * plant.A[first] @ z + pushes[0] * plant.A[second] @ z
            if pushes.min() > CLEARLY and z @ forms[first] @ slide >= 0:
                return _refused(
                    f"V does not decrease along the slide between modes {first} and "
                    f"{second} at the witness.",
                    plant.user_state(zone, zone.basis.T @ z),
                )
    return _undecided(
        "V decreases along every slide" if borders.meetings else "V decreases"
    )


def _refused(fault: str, witness: Array) -> Failure:
    return Failure(f"These matrices are refused: {fault} {NOT_A_VERDICT}", witness)


def _undecided(condition: str) -> Failure:
    return Failure(
        f"These matrices are not accepted: that {condition} could be neither proved with "
        f"a margin nor refuted. {NOT_A_VERDICT}"
    )
