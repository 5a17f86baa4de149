"""The certificate of a loop whose prediction is not exact, from its poles.

A quick count of the poles suggests a rate. It is claimed only once the count by the
argument principle, which cannot miss a pole, agrees at every delay.
"""

import numpy as np

from .._base import Array, Progress
from .._base import checks as check
from .._control import Controller, LinearLoop, interface_of
from .._model import SwitchedSystem, system_parts
from .analysis.argument_principle import PoleCount, PoleOnCircle
from .analysis.characteristic import CharacteristicMatrix
from .analysis.linearisation import (
    SIMULATE,
    Linearisation,
    has_law,
    has_limits,
    linearisations,
)
from .problem.loop import NOT_A_VERDICT, Failure
from .results import report
from .results.certificate import Certificate

_MOST_SAMPLES = 10**6  # in a delay
# A predictor's terms cancel. On a circle that is further in they outgrow what is left.
_MOST_FOLDS = 5.0  # of decay, within one delay
_SLOWEST = 1e-10  # decay in one tick
# Shares of the suggested rate to try in turn, each with its share of the work allowed.
_TRIES = (0.995, 0.1), (0.95, 0.1), (0.8, 0.2), (0.5, 1), (0.1, 1), (0.005, 1)
_MOST_ENTRIES, _FEWEST_BOXES = 1e7, 20_000  # the work allowed
_PROBES = 5  # delays of a range at which the quick count looks
_MARGIN = "delay_margin gives the delays that the loop stands, if any."


def prove_by_poles(
    system: SwitchedSystem,
    controller: Controller,
    reference: Array | None,
    delays: tuple[float, float],
    what: str,
) -> Certificate:
    """`certify`, for every delay in a range. `what` says why the prediction is inexact."""
    parts = system_parts(system)
    longest = delays[1] + np.ptp(parts.delays) + parts.output_delay
    check.at_most(
        max(longest, interface_of(controller).lookback) / controller.dt,
        _MOST_SAMPLES,
        "samples in the delay of a certificate by poles",
        "use a longer dt or a shorter delay",
    )
    local = has_law(system, controller) or has_limits(controller)
    failures = []
    try:
        with Progress("certify", None, "boxes") as progress, np.errstate(over="raise"):
            for found in linearisations(system, controller, reference, what):
                if isinstance(found, Failure):
                    failures.append(found)
                    continue
                search = _RateSearch(found.matrix, delays, progress)
                if found.rest is not None and (rate := search.proved_rate()):
                    return _certificate(system, controller, found, delays, rate)
                failures.insert(0, search.explain(found, local))
    except FloatingPointError:
        return Certificate(
            False,
            "No certificate found: the plant or its model overflows within one sample or "
            "one delay. Check its unit of time against those of dt and the delay.",
        )
    except KeyboardInterrupt:
        check.warn("Ctrl-C stopped the search, so there is no proof", RuntimeWarning)
        failures = [
            Failure(f"No certificate found: Ctrl-C stopped the search. {NOT_A_VERDICT}")
        ]
    nowhere = Failure(
        f"No certificate: with {what}, the proof needs a single point of rest inside one "
        "mode, but each mode aims at a state in another's region, or at no single state. "
        f"Give another reference. {SIMULATE}"
    )
    return Certificate(False, *(failures[0] if failures else nowhere))


class _TooMuchWork(Exception):
    """A count has used up its boxes."""


class _RateSearch:
    """Rates are per tick here, until one is returned."""

    def __init__(
        self, matrix: CharacteristicMatrix, delays: tuple[float, float], progress: Progress
    ) -> None:
        self._matrix, self._delays, self._progress = matrix, delays, progress
        self._loop: LinearLoop = matrix.loop
        self._probes: list[float] = np.unique(np.linspace(*delays, _PROBES)).tolist()
        self._boxes = 0
        self._stop: Exception | None = None  # what ended the latest count early

    def proved_rate(self) -> float | None:
        """The decay rate, in the user's unit of time, if there is one."""
        suggested = _MOST_FOLDS / self._loop.lag(self._delays[1])
        for delay in sorted(self._probes, key=lambda delay: delay not in self._delays):
            suggested = self._quick_rate(delay, suggested)
        for share, effort in _TRIES:
            rate = share * suggested
            if rate > _SLOWEST and self._outside(-rate, *self._delays, effort) == 0:
                return float(rate / self._loop.dt)
        return None

    def _quick_rate(self, delay: float, high: float) -> float:
        """The rate at one delay, or `high` if it is more."""
        low = high
        while low > _SLOWEST and self._loop.poles_beyond(-low, delay):
            low, high = low / 7, low
        while low > _SLOWEST and high > 1.003 * low:
            middle = float(np.sqrt(low * high))
            slower = self._loop.poles_beyond(-middle, delay)
            low, high = (low, middle) if slower else (middle, high)
        return low

    def _outside(self, growth: float, low: float, high: float, effort: float) -> int | None:
        """The poles outside a circle, or None if they could not be counted."""
        allowed = max(_MOST_ENTRIES / max(self._matrix.size, 6) ** 2, _FEWEST_BOXES)
        last, self._stop = self._boxes + effort * allowed, None

        def spend(boxes: int) -> None:
            self._boxes += boxes
            self._progress(self._boxes)
            if self._boxes > last:
                raise _TooMuchWork

        try:
            with np.errstate(all="ignore"):  # a bound that overflows only fails
                return PoleCount(self._matrix, growth, spend).outside(low, high)
        except (PoleOnCircle, _TooMuchWork) as stop:
            self._stop = stop
            return None

    def explain(self, found: Linearisation, local: bool) -> Failure:
        """Why no rate was proved."""
        stop, loop, (low, high) = self._stop, self._loop, self._delays
        witness = found.rest.state.tidy() if local and found.rest else None
        for delay in self._probes if found.rest or not local else ():
            growth = 1e-6 / loop.lag(delay)  # clear of any integrator's pole
            if self._outside(growth, delay, delay, 1):
                where = "" if witness is None else " near its rest at the witness"
                return Failure(
                    f"The loop is unstable{where} when sampled at dt={loop.dt:g}, with a "
                    f"delay of {delay:.4g}: a pole lies outside the unit circle. {_MARGIN}",
                    witness,
                )
        if found.rest is None:
            return Failure(
                "No certificate: the loop has no single point of rest, because it has an "
                "integrator that no feedback moves. If that is in a Smith predictor's "
                "model, use PredictorFeedback with an observer."
            )
        if isinstance(stop, _TooMuchWork):
            mend = "a narrower range of delay, " if low < high else ""
            return Failure(
                "No certificate found: the count of the poles took too long, because the "
                f"loop is so sensitive. {NOT_A_VERDICT} Try {mend}gentler gains or a "
                "longer dt, or use delay_margin."
            )
        when = (
            f" near a delay of {stop.delay:.4g}" if isinstance(stop, PoleOnCircle) else ""
        )
        return Failure(
            f"No certificate found: a pole reaches the unit circle{when}, or comes too "
            f"near it to tell. {_MARGIN}"
        )


def _certificate(
    system: SwitchedSystem,
    controller: Controller,
    found: Linearisation,
    delays: tuple[float, float],
    rate: float,
) -> Certificate:
    assert found.rest is not None
    switches, limited = has_law(system, controller), has_limits(controller)
    rows = []
    if switches or limited:
        mode = found.matrix.loop.mode if switches else None
        rows.append(report.near_rest(mode, limited=limited))
    rows += report.rests_at(found.rest.state.tidy(), found.rest.command.tidy())
    rows += [report.true_delay(system, *delays), ("decay rate", f"{rate:.4g}")]
    claim = (
        "locally exponentially stable" if switches or limited else "exponentially stable"
    )
    return Certificate(
        True,
        f"Certified {claim} at dt={controller.dt:g}, by a count of its poles.",
        decay_rate=rate,
        sliding=None if switches else (),
        log10_constants=None,
        _findings=tuple(rows),
        _scope=report.OF_POLES,
    )
