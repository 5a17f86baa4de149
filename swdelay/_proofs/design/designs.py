"""Designs that come with their certificate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array, Progress
from ..._base import checks as check
from ..._control import read_tracked
from ..._model import (
    FunctionLaw,
    MinQuadratic,
    SwitchedSystem,
    check_one_delay,
    state_spaces,
)
from ..analysis.obstacles import obstacle
from ..lyapunov_proof import prove
from ..problem.borders import THINNEST_BAND, Borders, find_borders
from ..problem.loop import (
    ONE_DELAY,
    CentredLoop,
    Failure,
    about_origin,
    about_set_point,
    check_size,
    without_feedback,
)
from ..problem.scaling import ScaledPlant, open_plant
from ..results.certificate import Certificate
from ..results.design import Design
from .lqr import fixed_growth, sampled_lqr
from .lyapunov_metzler import LawSearch
from .path_following import GainSearch

_SPARE = 1.01  # designs aim this far above the rate, to leave the certificate its margin
_TARGETS = 3  # continuous designs to try for a sampled loop, each faster than the last


def design_gains(
    system: SwitchedSystem,
    decay_rate: float,
    *,
    dt: float | None = None,
    reference: ArrayLike | None = None,
    max_gain: float | None = None,
    sign: int = -1,
) -> Design:
    """Small gains that are proved to reach a decay rate under the system's own law.

    The search is local. Among gains that meet the rate, it prefers small ones that take
    the state across the switching surfaces without sliding or chatter.

    Parameters
    ----------
    system : SwitchedSystem
    decay_rate : float
        The least rate at which the state must decay once the delay has passed.
    dt : float, optional
        The controller's sample time. The rate is then proved for the sampled loop.
    reference : float or (tracked output,) array, optional
        Design for the equilibrium at this set point, as `certify` proves it.
    max_gain : float, optional
        A bound on the absolute value of every entry of the gains.
    sign : -1 or 1
        -1 gives gains for ``u = -K x``.

    Returns
    -------
    Design
        With gains of shape (mode, input, state).

    Raises
    ------
    RuntimeError
        If no such gains are found. It gives the best rate reached, whether a shorter `dt`
        would help, and the modes that feedback cannot make fast enough.
    ValueError
        If the loop cannot rest at the origin or the set point, the law's regions leave
        a gap, or the plant has an `output_delay` or several delays.

    Examples
    --------
    >>> design = sd.design_gains(sd.reference_example()[0], decay_rate=2)
    >>> design.gains.shape, design.certificate.decay_rate >= 2
    ((2, 1, 2), True)
    """
    check_size(system)
    check_one_delay(system, "design_gains", ONE_DELAY)
    rate, bound = _read_goals(decay_rate, max_gain, sign)
    dt = None if dt is None else check.number(dt, "dt", positive=True)
    loop = without_feedback(system, dt)
    if reference is not None:
        centred = about_set_point(loop, reference, read_tracked(None, system))
        if isinstance(centred, Failure):
            raise _refusal(centred)
        loop = centred
    plant = open_plant(loop, rate)
    if failure := obstacle(loop, plant):
        raise _refusal(failure)
    borders = find_borders(plant)
    with Progress("design_gains", None, "candidates") as progress:
        progress(0)
        tried = count(1)

        def search(loop: CentredLoop) -> Certificate | float:
            return _find_gains(
                loop, plant, borders, rate, bound, lambda: progress(next(tried))
            )

        if isinstance(found := search(loop), Certificate):
            return _design(found, sign)
        # The loop with no sampling tells whether a shorter dt is worth the user's try.
        unsampled = search(loop._replace(dt=None)) if dt else None
    if isinstance(unsampled, Certificate):
        unsampled = unsampled.decay_rate
    raise _shortfall("gains", plant, rate, found, bound, unsampled)


def _find_gains(
    loop: CentredLoop,
    plant: ScaledPlant,
    borders: Borders,
    rate: float,
    bound: float,
    report: Callable[[], None],
) -> Certificate | float:
    """The certificate of gains that reach the rate, or else the best rate proved."""
    dt, rates = loop.dt, [0.0]

    def smallest(candidates: Iterable[Array], refine: int | None) -> Certificate | None:
        """Of the gains that are proved fast enough, those that slide and cost least."""
        found = []
        for gains in candidates:
            feedback = np.clip(plant.user_gains(gains), -bound, bound)
            certificate = prove(loop.with_feedback(feedback), refine=refine)
            report()
            rates.append(certificate.decay_rate or 0)
            if rates[-1] >= rate:
                found.append(
                    (len(certificate.sliding or ()), search.cost(gains), certificate)
                )
                if not certificate.sliding:
                    break
        return min(found, key=lambda entry: entry[:2])[2] if found else None

    # A held command cannot be the wrong mode's if all modes share one gain.
    for shared in (False, True) if dt and loop.system.nmodes > 1 else (False,):
        target = _SPARE * rate / plant.speed
        for _ in range(_TARGETS if dt else 1):
            search = GainSearch(plant, borders, target, bound, held=bool(dt), shared=shared)
            before = max(rates)
            if best := smallest((gains for gains, _ in search.iterates()), None):
                return best
            if max(rates) <= before:
                break
            target *= min(_SPARE * rate / max(rates), 2) ** 1.5  # to make up for sampling
    # LQR mirrors unstable poles, so it often beats the rate that it is asked for.
    for spare in (0.5, _SPARE, 1.5):
        aim = spare * rate / plant.speed
        if dt and (best := smallest(sampled_lqr(plant, aim, dt * plant.speed), 1)):
            return best
    return max(rates)


def design_switching(
    modes: Sequence[ct.StateSpace],
    decay_rate: float,
    *,
    delay: float = 0,
    hysteresis: float = 0.01,
    max_gain: float | None = None,
    sign: int = -1,
) -> Design:
    """Gains and a law that together are proved to reach a decay rate.

    The law is the `MinQuadratic` of the Lyapunov matrices. It can stabilise modes none
    of which feedback could stabilise alone, and it may leave a mode unused.

    Parameters
    ----------
    modes : list of control.StateSpace
    decay_rate, max_gain, sign
        As for `design_gains`.
    delay : float
        The delay of the design's `system`. Neither the gains nor the law depend on it.
    hysteresis : float
        The law's relative band.

    Returns
    -------
    Design
        With gains of shape (mode, input, state).

    Raises
    ------
    RuntimeError
        As for `design_gains`.

    Examples
    --------
    >>> modes = sd.reference_example()[0].modes
    >>> design = sd.design_switching(modes, decay_rate=1, delay=1)
    >>> type(design.law).__name__, design.certificate.decay_rate >= 1
    ('MinQuadratic', True)
    """
    if isinstance(modes, SwitchedSystem):
        raise TypeError(
            "modes must be a list of ct.StateSpace, got a SwitchedSystem; pass its .modes "
            "to choose a new law, or call design_gains to keep its own"
        )
    listed = state_spaces(modes)
    rate, bound = _read_goals(decay_rate, max_gain, sign)
    band = check.number(hysteresis, "hysteresis")
    if 0 < band < THINNEST_BAND:
        raise ValueError(
            f"hysteresis must be 0 or at least {THINNEST_BAND:g}, got {band:g}; a proof "
            "cannot tell a thinner band from none"
        )
    lawless = SwitchedSystem(listed, FunctionLaw(lambda x: 0, len(listed)), delay)
    check_size(lawless)
    check_one_delay(lawless, "design_switching", ONE_DELAY)
    plant = open_plant(without_feedback(lawless), rate)
    search = LawSearch(plant, band, bound)

    def certificates(wanted: float) -> Iterator[Certificate]:
        for feedback, matrices in search.candidates(_SPARE * wanted / plant.speed):
            system = lawless.replace(law=MinQuadratic(list(matrices), band))
            certificate = prove(about_origin(system, feedback), matrices)
            if (certificate.decay_rate or 0) >= wanted:
                yield certificate

    found = []
    for certificate in certificates(rate):
        found.append(certificate)
        if not certificate.sliding:
            break
    if found:
        return _design(min(found, key=lambda each: len(each.sliding or ())), sign)
    best, high = 0.0, rate
    for _ in range(7):
        middle = (best + high) / 2 if best else high / 4
        best, high = (middle, high) if any(certificates(middle)) else (best, middle)
    raise _shortfall("gains and law", plant, rate, best, bound)


def _read_goals(decay_rate: Any, max_gain: Any, sign: int) -> tuple[float, float]:
    check.choice(sign, (-1, 1), "sign")
    rate = check.number(decay_rate, "decay_rate", positive=True)
    if max_gain is None:
        return rate, np.inf
    return rate, check.number(max_gain, "max_gain", positive=True)


def _design(certificate: Certificate, sign: int) -> Design:
    loop = certificate._loop
    assert loop is not None
    gains = sign * loop.feedback + 0.0  # which turns -0 into 0
    gains.flags.writeable = False
    return Design(loop.system, gains, certificate)


def _refusal(failure: Failure) -> Exception:
    state = "" if failure.witness is None else f" The witness is {failure.witness}."
    return ValueError(f"system cannot be designed for. {failure.reason}{state}")


def _shortfall(
    what: str,
    plant: ScaledPlant,
    rate: float,
    best: float,
    bound: float,
    unsampled: float | None = None,
) -> Exception:
    reached = (
        f"the best rate reached is {best:.4g}" if best else "no positive rate was proved"
    )
    sentences = [f"no {what} found for decay_rate={rate:g}: {reached}"]
    if unsampled is not None:
        ideal = f"the rate {unsampled:.4g}" if unsampled else "none"
        sentences.append(f"With no sampling, {ideal} is proved")
    for mode, (A, B) in enumerate(zip(plant.A, plant.B, strict=True)):
        growth = fixed_growth(A[:-1, :-1], B[:-1]) * plant.speed
        if growth >= -rate:
            verb = "stabilised" if growth >= 0 else "made that fast"
            sentences.append(
                f"Mode {mode} cannot be {verb} by feedback: its input does not reach an "
                f"eigenvalue with real part {growth:.4g}"
            )
    mends = ["lower decay_rate"] if best else []
    if bound < np.inf:
        mends.append("raise max_gain")
    if unsampled and unsampled >= rate:
        mends.append("shorten dt")
    elif unsampled and not best:
        mends.append("both lower decay_rate and shorten dt")
    if mends:
        sentences.append(" or ".join(mends).capitalize())
    return RuntimeError(". ".join(sentences))
