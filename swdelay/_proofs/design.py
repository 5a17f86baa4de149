"""Designs that come with their certificate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._model import (
    FunctionLaw,
    Law,
    MinQuadratic,
    SwitchedSystem,
    check_system,
    state_spaces,
)
from .borders import THINNEST_BAND, find_borders
from .certificate import Certificate, row
from .certify import certify_feedback, obstacle, search_space
from .gains import GainSearch, fixed_growth
from .plant import Plant, open_plant
from .switching import LawSearch

_SPARE = 1.01  # designs aim this far above the rate, to leave the certificate its margin


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Gains, the law that they are for, and the proof that the two work together.

    `design_gains` and `design_switching` make it. It prints as a report.

    Attributes
    ----------
    gains : (mode, input, state) array
        For the `sign` that was asked for; by default ``u = -K x``.
    law : switching law or None
    system : SwitchedSystem
        The plant under that law.
    certificate : Certificate
        It always holds.

    Examples
    --------
    >>> design = sd.design_gains(sd.reference_example()[0], decay_rate=1)
    >>> controller = sd.PredictorFeedback(design.system, design.gains, dt=0.001)
    >>> design.gains.shape, design.certificate.holds
    ((2, 1, 2), True)
    """

    system: SwitchedSystem
    gains: Array
    certificate: Certificate

    @property
    def law(self) -> Law | None:
        """The law of `system`: None if it has one mode and no law.

        Examples
        --------
        >>> sd.design_switching(sd.reference_example()[0].modes, decay_rate=1).law
        MinQuadratic(matrices=..., hysteresis=0.01)
        """
        return self.system.law

    def __repr__(self) -> str:
        return (
            f"<Design: decay_rate={self.certificate.decay_rate:.4g}, "
            f"largest gain {abs(self.gains).max():.4g}, law={self.law!r}>"
        )

    def __str__(self) -> str:
        rows = [
            row(f"mode {i}", "; ".join(" ".join(f"{k:.5g}" for k in line) for line in K))
            for i, K in enumerate(self.gains)
        ]
        return "\n".join(["Gains:", *rows, str(self.certificate)])


def design_gains(
    system: SwitchedSystem,
    decay_rate: float,
    *,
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
        If no such gains are found. It gives the best rate reached, and the modes that
        feedback cannot make fast enough.
    ValueError
        If the origin is no equilibrium, or the law's regions leave a gap.

    Examples
    --------
    >>> design = sd.design_gains(sd.reference_example()[0], decay_rate=2)
    >>> design.gains.shape, design.certificate.decay_rate >= 2
    ((2, 1, 2), True)
    """
    check_system(system)
    rate, bound = _read_goals(decay_rate, max_gain, sign)
    plant = open_plant(system, rate)
    if failure := obstacle(system, plant):
        state = "" if failure.witness is None else f" The witness is {failure.witness}."
        raise ValueError(f"system cannot be designed for. {failure.reason}{state}")
    space = search_space(plant, find_borders(plant))
    search = GainSearch(plant, *space, _SPARE * rate / plant.speed, bound)
    found, best = [], 0.0
    for gains, _ in search.attempts():
        feedback = np.clip(plant.user_gains(gains), -bound, bound)
        certificate = certify_feedback(system, feedback)
        best = max(best, certificate.decay_rate or 0)
        if (certificate.decay_rate or 0) >= rate:
            found.append((len(certificate.sliding), search.cost(gains), certificate))
            if not certificate.sliding:
                break
    if not found:
        raise _shortfall("gains", plant, rate, best, bound)
    return _design(min(found, key=lambda entry: entry[:2])[2], sign)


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
    plant = open_plant(lawless, rate)
    search = LawSearch(plant, band, bound)

    def certificates(wanted: float) -> Iterator[Certificate]:
        for feedback, matrices in search.candidates(_SPARE * wanted / plant.speed):
            system = lawless.replace(law=MinQuadratic(list(matrices), band))
            certificate = certify_feedback(system, feedback, matrices)
            if (certificate.decay_rate or 0) >= wanted:
                yield certificate

    found = []
    for certificate in certificates(rate):
        found.append(certificate)
        if not certificate.sliding:
            break
    if found:
        return _design(min(found, key=lambda each: len(each.sliding)), sign)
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
    gains = sign * certificate._feedback + 0.0  # which turns -0 into 0
    gains.flags.writeable = False
    return Design(certificate._system, gains, certificate)


def _shortfall(
    what: str, plant: Plant, rate: float, best: float, bound: float
) -> Exception:
    reached = (
        f"the best rate reached is {best:.4g}" if best else "no positive rate was proved"
    )
    sentences = [f"no {what} found for decay_rate={rate:g}: {reached}"]
    for mode, (A, B) in enumerate(zip(plant.A, plant.B, strict=True)):
        growth = fixed_growth(A[:-1, :-1], B[:-1]) * plant.speed
        if growth >= -rate:
            verb = "stabilised" if growth >= 0 else "made that fast"
            sentences.append(
                f"Mode {mode} cannot be {verb} by feedback: its input does not reach an "
                f"eigenvalue with real part {growth:.4g}"
            )
    mends = ["lower decay_rate"] * bool(best) + ["raise max_gain"] * bool(bound < np.inf)
    if mends:
        sentences.append(" or ".join(mends).capitalize())
    return RuntimeError(". ".join(sentences))
