"""Search for a proof of stability, or check the user's."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._model import GuardLaw, Polyhedral, SwitchedSystem, check_system, signed_gains
from . import family
from .borders import Borders, Switch, find_borders, sliding_groups
from .certificate import Certificate, among
from .constants import log_constants, lower_bounds
from .lmi import is_positive
from .plant import Plant, closed_plant, padded, symmetric
from .polyhedra import uncovered
from .search import Claim, Proof, Search, list_claims
from .witness import counterexample, scatter, user_state
from .zones import enclosing

_CLEARLY = 1e-6  # in working units, so far beyond rounding
_NOT_A_VERDICT = "The loop may be stable all the same."


class Failure(NamedTuple):
    reason: str
    witness: Array | None = None


def certify(
    system: SwitchedSystem,
    gains: ArrayLike,
    *,
    lyapunov: ArrayLike | None = None,
    sign: int = -1,
) -> Certificate:
    """Prove that predictor feedback with these gains is exponentially stable.

    Looks for a quadratic function V for each mode that is positive and falls throughout
    the mode's region and band, does not rise at a switch, and falls along any slide.
    The solver's answer counts only after a recheck by eigenvalues.

    Parameters
    ----------
    system : SwitchedSystem
        Its delay enters the constants only: a proof for one delay is a proof for all.
    gains : list of (input, state) arrays
        One for each mode, or one for all.
    lyapunov : list of (state, state) arrays, optional
        Check these instead of searching; one for each mode, or one for all. For affine
        terms, give (state + 1, state + 1) arrays that act on ``(x, 1)``.
    sign : -1 or 1
        -1 means ``u = -K x``.

    Returns
    -------
    Certificate
        With the largest decay rate that was proved. If it does not hold, the loop is
        unstable only if its `reason` says so.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> round(sd.certify(system, gains).decay_rate, 2)
    0.29
    >>> print(sd.certify(system, gains, lyapunov=system.law.matrices).reason)
    These matrices are refused: V does not decrease in mode 0 at the witness...
    """
    check_system(system)
    feedback = signed_gains(system, gains, sign)
    return certify_feedback(system, feedback, _read_matrices(lyapunov, system))


def certify_feedback(
    system: SwitchedSystem, feedback: Array, matrices: Array | None = None
) -> Certificate:
    """`certify`, for checked gains with u = +feedback[i] x."""
    plant = closed_plant(system, feedback)
    outcome: Proof | Failure | None
    try:
        outcome = obstacle(system, plant)
        if outcome is None:
            borders = find_borders(plant)
            if matrices is None:
                outcome = _instability(plant) or _search(plant, borders)
            else:
                forms = plant.working_forms(_on_z(matrices, system))
                scale = abs(forms).max() or 1.0
                outcome = _check(plant, borders, forms / scale)
    except ArithmeticError as error:
        outcome = Failure(f"No certificate found: {error}. {_NOT_A_VERDICT}")
    if isinstance(outcome, Failure):
        return Certificate(system, feedback, False, *outcome, lyapunov=matrices)

    if matrices is None:
        matrices = plant.user_forms(outcome.forms[: system.nmodes])
        scale = 1 / abs(matrices[:, :-1, :-1]).max()
        matrices = scale * (matrices if matrices[:, -1].any() else matrices[:, :-1, :-1])
    rate, alphas = outcome.rate * plant.speed, scale * lower_bounds(plant, outcome.floors)
    logs = log_constants(system, feedback, _on_z(matrices, system), alphas, rate)
    shared = (matrices == matrices[0]).all()
    kind = "one quadratic function" if shared else "a quadratic function for each mode"
    return Certificate(
        system,
        feedback,
        True,
        f"Certified exponentially stable, by {kind}.",
        lyapunov=matrices,
        decay_rate=float(rate),
        sliding=sliding_groups(plant, borders),
        log10_constants={name: log / float(np.log(10)) for name, log in logs.items()},
    )


def obstacle(system: SwitchedSystem, plant: Plant) -> Failure | None:
    """What rules out a certificate whatever the gains."""
    origin, law = np.zeros(system.nstates), system._law
    if isinstance(law, Polyhedral) or (isinstance(law, GuardLaw) and law._is_flat):
        z = uncovered([cell.faces for cell in plant.plain])
        if z is not None:
            return Failure(
                "No certificate: the law's regions leave a gap at the witness, where the "
                "loop is not defined. Widen a region or add one.",
                (plant.T @ z)[:-1],
            )
    elif isinstance(law, GuardLaw) and not law._plainly_covers():
        return Failure(
            "No certificate found: the law's curved regions may leave a gap, where the "
            "loop is not defined. Give neighbouring modes one guard with opposite signs."
        )
    drifting = np.flatnonzero(system.offsets.any(axis=1))
    for mode in drifting:
        if law(origin) == mode if law._opaque else plant.widened[mode].holds_origin():
            return Failure(
                f"No certificate: the origin is no equilibrium. Mode {mode} can be active "
                f"there, and its offset is {system.offsets[mode].tolist()}. Measure the "
                "states and inputs from an equilibrium.",
                origin,
            )
    if law._opaque and len(drifting):
        return Failure(
            f"No certificate found: mode {drifting[0]} has an offset, which needs a "
            f"proof that the mode keeps away from the origin, but {law._opaque}. Use a "
            "law with flat guards, or quadratic ones centred on the origin."
        )
    return None


def search_space(plant: Plant, borders: Borders) -> tuple[Borders, family.Family]:
    """The richest family that the law allows, and the borders that it must respect."""
    if borders.unlisted:
        return _common_space(plant, borders)
    return borders, family.piecewise(plant, borders.switches, borders.meetings)


def _common_space(plant: Plant, borders: Borders) -> tuple[Borders, family.Family]:
    # A function with no kink falls along any mix of fields along each of which it falls.
    return borders._replace(meetings=[]), family.common(plant)


def _search(plant: Plant, borders: Borders) -> Proof | Failure:
    used, functions = search_space(plant, borders)
    proof = Search(plant, used, functions, plant.A).fastest()
    if proof is None and used is borders and len(plant.A) > 1:
        # Its conditions are fewer, so it can keep a margin where the others lose theirs.
        proof = Search(plant, *_common_space(plant, borders), plant.A).fastest()
    if proof is not None:
        return proof
    sought, hints = "one quadratic function that falls in every mode", []
    if borders.unlisted:
        hints.append(f"A function for each mode was not tried: {borders.unlisted}.")
    elif len(plant.A) > 1:
        sought = "quadratic functions that fall in each mode and never rise at a switch"
        if plant.law.hysteresis:
            hints.append("A band makes the second condition harder to meet.")
    if not borders.unlisted and (groups := sliding_groups(plant, borders)):
        hints.append(f"The state may slide or chatter {among(groups)}.")
    opening = f"No certificate found: the search for {sought} failed."
    return Failure(" ".join([opening, _NOT_A_VERDICT, *hints]))


def _instability(plant: Plant) -> Failure | None:
    """A motion that grows without ever leaving its mode, near the origin at least."""
    if plant.law._opaque:
        return None
    for mode, cell in enumerate(plant.plain):
        if not cell.holds_origin():
            continue
        zone = enclosing(cell)
        values, vectors = np.linalg.eig(zone.basis.T @ plant.A[mode] @ zone.basis)
        for value, w in zip(
            np.r_[values, values], np.r_[vectors.T, -vectors.T].real, strict=True
        ):
            guards = np.r_[zone.faces @ w, w @ zone.forms @ w]
            stays = not len(guards) or (value.imag == 0 and guards.min() > _CLEARLY)
            if (
                value.real > _CLEARLY
                and stays
                and plant.law(x := user_state(plant, zone, w)) == mode
            ):
                growth = value.real * plant.speed
                return Failure(
                    f"The loop is unstable: from the witness, the state grows at the rate "
                    f"{growth:.4g} in mode {mode}.",
                    x,
                )
    return None


def _check(plant: Plant, borders: Borders, forms: Array) -> Proof | Failure:
    """Hold the user's forms to each condition in turn, so as to name the one that fails."""
    for mode, cell in enumerate(plant.widened):
        if cell.holds_origin() and forms[mode, -1].any():
            return Failure(
                f"These matrices are refused: mode {mode} can be active at the origin, so "
                "the last row and column of its matrix must be zero.",
                np.zeros(len(plant.T) - 1),
            )
    for claim in list_claims(plant, [], plant.A):
        if failure := _check_claim(plant, claim, forms):
            return failure
    for switch in borders.switches:
        if failure := _check_switch(plant, switch, forms):
            return failure
    shared = (forms == forms[0]).all()
    if borders.unlisted and not shared:
        return Failure(
            f"These matrices could not be checked at the switches: {borders.unlisted}. "
            f"Give one matrix for all modes, or change the law. {_NOT_A_VERDICT}"
        )
    left = borders._replace(switches=[], meetings=[] if shared else borders.meetings)
    proof = Search(plant, left, family.given(forms, left.meetings), plant.A).fastest()
    return proof or _explain_sliding(plant, left, forms)


def _check_claim(plant: Plant, claim: Claim, forms: Array) -> Failure | None:
    form, terms = claim.form(forms, plant.A, 0.0), claim.terms(forms, plant.A, 0.0)
    if is_positive(form, claim.zone, terms):
        return None
    w = counterexample(form, claim.zone, terms)
    fails, holds = {
        "positive": ("is not positive", "is positive"),
        "decrease": ("does not decrease", "decreases"),
    }[claim.kind]
    if w is None:
        return _undecided(f"V {holds} in mode {claim.mode}")
    unknown = plant.law._opaque
    note = f" Every mode is checked at every state: {unknown}." if unknown else ""
    return _refused(
        f"V {fails} in mode {claim.mode} at the witness.{note}",
        user_state(plant, claim.zone, w),
    )


def _check_switch(plant: Plant, switch: Switch, forms: Array) -> Failure | None:
    old, new, zone, drop = switch
    fall, terms = zone.restrict(forms[old] - forms[new]), abs(forms[[old, new]]).max()
    if family.is_level_or_drop(switch, forms):
        return None
    if drop is not None and is_positive(fall, zone, terms):
        return None
    rounding = family.JUMP_ROUNDING * terms * np.eye(zone.size) / 100
    for sign in (1, -1) if drop is None else (1,):
        w = counterexample(sign * fall + rounding, zone, terms)
        if w is not None:
            if drop is None:
                fault = f"V is not continuous between modes {old} and {new}"
            else:
                fault = f"V rises at the switch from mode {old} to mode {new}"
            return _refused(f"{fault} at the witness.", user_state(plant, zone, w))
    return _undecided(f"V does not rise at a switch between modes {old} and {new}")


def _explain_sliding(plant: Plant, borders: Borders, forms: Array) -> Failure:
    for meeting in borders.meetings:
        if meeting.wall is None:
            continue
        zone, (first, second) = meeting.sliding_zone(plant.A), meeting.modes
        for z in scatter(zone, 100):
            faces, bends = meeting.inward(plant.A)
            pushes = np.r_[faces @ z, z @ bends @ z]
            # Filippov's field, times the sum of the pushes.
            slide = pushes[1] * plant.A[first] @ z + pushes[0] * plant.A[second] @ z
            if pushes.min() > _CLEARLY and z @ forms[first] @ slide >= 0:
                return _refused(
                    f"V does not decrease along the slide between modes {first} and "
                    f"{second} at the witness.",
                    user_state(plant, zone, zone.basis.T @ z),
                )
    return _undecided(
        "V decreases along every slide" if borders.meetings else "V decreases"
    )


def _refused(fault: str, witness: Array) -> Failure:
    return Failure(f"These matrices are refused: {fault} {_NOT_A_VERDICT}", witness)


def _undecided(condition: str) -> Failure:
    return Failure(
        f"These matrices are not accepted: that {condition} could be neither proved with "
        f"a margin nor refuted. {_NOT_A_VERDICT}"
    )


def _read_matrices(lyapunov: Any, system: SwitchedSystem) -> Array | None:
    if lyapunov is None:
        return None
    size = system.nstates
    with suppress(ValueError):  # if ragged, the check below names the mode at fault
        size += np.shape(lyapunov)[-2:] == (size + 1, size + 1)
    return symmetric(check.per_mode(lyapunov, (system.nmodes, size, size), "lyapunov"))


def _on_z(matrices: Array, system: SwitchedSystem) -> Array:
    return padded(matrices) if matrices.shape[1] == system.nstates else matrices
