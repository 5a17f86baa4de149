"""The range of true delays that a controller copes with."""

from collections.abc import Iterator
from itertools import count
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from .._base import Progress
from .._base import checks as check
from .._control import (
    Controller,
    LinearLoop,
    check_controller,
    check_reference,
    interface_of,
)
from .._model import SwitchedSystem, check_system, starting_point, system_parts
from .ends import Crossings, Ends, last_settling
from .margin_report import DelayMargin, exact_margin, simulated_margin
from .resting import Rests
from .settling import Trials

_RUN_LENGTH = 40  # in delays plus time constants, so that each quarter holds a few cycles
_SEARCH_LENGTH = 10  # likewise
_STRETCHES, _MOST_STRETCHED = (4, 16, 64), 1e7  # of a run that gives no verdict; in ticks
_SLOWEST_DECAY = 100  # in the loop's other time scales; a run is not stretched beyond
_STEP_GROWTH = 1.6
_PRECISION = 1e-3  # of an end found by simulation, relative


def delay_margin(
    system: SwitchedSystem,
    controller: Controller,
    initial_state: ArrayLike = 0,
    *,
    duration: float | None = None,
    max_delay: float | None = None,
    reference: ArrayLike | None = None,
) -> DelayMargin:
    """The lowest and highest true delay at which the loop still settles.

    The margin of a linear loop is computed from the poles of the sampled loop, with no
    run, and needs only the first two arguments. One with a law, limits, rate limits or a
    nonlinear plant is simulated from one state, to about 0.1%, which is evidence and no
    proof. A nonlinear plant whose state grows a thousandfold may count as diverging.
    Disturbances are taken to be zero.

    The range is the one round the plant's delay or, if the loop does not settle there,
    round the one that the controller compensates.

    Parameters
    ----------
    system : SwitchedSystem
        The plant, whose input delay is varied; its `output_delay` stays. If the inputs'
        delays differ, they move together, and the result is the shortest of them.
    controller : PredictorFeedback, StateFeedback, OutputFeedback or SmithPredictor
        It stays as it is.
    initial_state : (state,) array
        Where each run starts. It or the reference must set the loop in motion.
    duration : float, optional
        Of each run. By default, 40 times the sum of the delay and the closed loop's
        longest time constant, with any time that the rate limits need, and up to 64
        times that if the run is still on its way.
    max_delay : float, optional
        The longest delay to simulate. By default, 10 times that sum, or more if the
        margin of a mode ends later.
    reference : (tracked,) array, optional
        A constant set point. It decides the modes in which the loop can rest.

    Returns
    -------
    lowest, highest : float
        A pair that also has these as attributes, and prints as a short report.
        `highest` is inf only for a linear loop; a simulated one that never fails gives
        the longest delay tried. Both are NaN, with a warning, if the loop settles at
        neither starting delay. A run that ends with every command on a limit does not
        count as settling, because the loop is then open.

    Examples
    --------
    ``dx/dt = -x(t - D)`` is stable for D below pi / 2. The hold takes half a sample:

    >>> integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0))
    >>> controller = sd.StateFeedback(integrator, 1, dt=0.002)
    >>> lowest, highest = sd.delay_margin(integrator, controller)
    >>> lowest, round(highest, 4)
    (0.0, 1.5698)
    """
    check_system(system, nonlinear=True)
    check_controller(controller, system)
    starts = _starting_delays(system, controller)
    if duration is not None:
        duration = check.number(duration, "duration", positive=True)
    if max_delay is not None:
        max_delay = check.number(max_delay, "max_delay")
        if max_delay <= max(starts):
            raise ValueError(
                f"max_delay must be above the nominal delay {max(starts):g}, got "
                f"{max_delay:g}"
            )
    if reference is not None:
        width = len(interface_of(controller).tracked)
        reference = check.vector(reference, width, "reference", fill=True)
        check_reference(controller, reference[None], final=True)
    x, _ = starting_point(system, initial_state, None, "initial_")

    laws = system.law, (interface_of(controller).model or system).law
    bounds = controller.limits, controller.rate_limits
    limited = any(pair and np.isfinite(pair).any() for pair in bounds)
    if system_parts(system).is_linear and laws == (None, None) and not limited:
        loop = LinearLoop(system, controller, 0, 0, reference)
        return exact_margin(_exact_ends(loop, starts), system, starts)

    rests = Rests(system, controller, reference, x)
    trials = Trials(system, controller, x, reference, rests)
    search = _Search(system, controller, rests.loops or rests.candidates, starts, duration)
    return simulated_margin(search.ends(trials, max_delay), system, starts, trials, rests)


def _starting_delays(system: SwitchedSystem, controller: Controller) -> list[float]:
    """The plant's own delay, and the one that makes its round trip the expected one."""
    interface, parts = interface_of(controller), system_parts(system)
    own, expected = float(parts.delays.min()), 0.0
    if interface.compensates:
        expected = interface.lookback - (parts.round_trips.max() - own)
    return (
        [own] if np.isclose(own, expected, 1e-12, 0) else [own, max(float(expected), 0.0)]
    )


def _exact_ends(loop: LinearLoop, starts: list[float]) -> Ends:
    with Progress("delay margin", None, "delays") as progress:
        tried = count()

        def is_stable(delay: float) -> bool:
            progress(next(tried))
            return loop.is_stable(delay)

        start = next(filter(is_stable, starts), None)
        return None if start is None else Crossings(loop).ends(start, is_stable)


class _Search:
    """A search by simulation, which takes its time scales and its hints from the modes."""

    def __init__(
        self,
        system: SwitchedSystem,
        controller: Controller,
        loops: list[LinearLoop],
        starts: list[float],
        duration: float | None,
    ) -> None:
        interface, parts = interface_of(controller), system_parts(system)
        self._dt, self._starts, self._duration = controller.dt, starts, duration
        self._beyond = parts.round_trips.max() - starts[0]
        self._compensated = interface.lookback if interface.compensates else 0.0
        self._modes = [(loop, Crossings(loop)) for loop in loops]
        self._slew = 0.0  # the time scale that rate limits add
        rates, decays = [], []
        for loop, crossings in self._modes:
            rates += [*crossings.frequencies, *abs(np.linalg.eigvals(loop.A))]
            stable = [loop.decay_rate(delay) for delay in starts if loop.is_stable(delay)]
            decays.append(max(stable) if stable else crossings.frequencies.min(initial=inf))
        rates = [rate for rate in rates if rate > 1e-7 * max(rates)]  # not the integrators
        self._fastest = 1 / max(rates, default=1 / self._dt)
        slow = 1 / min(rates, default=1 / self._dt)
        decay = min(decays) if min(decays) < inf else 1 / slow
        longest = _SLOWEST_DECAY * (slow + max(starts))
        self._slowest = max(min(1 / decay, longest), self._dt)

    def ends(self, trials: Trials, max_delay: float | None) -> Ends:
        with Progress("delay margin", None, "runs") as progress:

            def settles(delay: float) -> bool:
                verdict = trials.settles(delay, self._run_lengths(delay))
                progress(len(trials.stops))
                return verdict

            progress(0)
            first = self._starts[0]
            trials.fence_in(first, self._run_lengths(first)[0] / 8)
            self._slew = trials.slew_time(first, self._run_lengths(first)[0])
            start = next(filter(settles, self._starts), None)
            if start is None:
                return None
            hints = self._hints(start)
            usual = _SEARCH_LENGTH * (max(self._starts) + self._slowest)
            step = max(self._fastest / 20, start / 100, self._dt)
            lowest, highest = (
                last_settling(
                    settles, start, _walk(start, step, limit, hints), _PRECISION, step
                )
                for limit in (0.0, max_delay or max([usual, *hints]))
            )
            return lowest, highest

    def _hints(self, start: float) -> list[float]:
        """A delay just past each end of each mode's margin, and one well past it."""
        hints = []
        for loop, crossings in self._modes:
            stable = loop.is_stable
            for last, failure in crossings.ends(start, stable) if stable(start) else ():
                if failure is not None:
                    side = np.sign(failure - last)
                    hints += [float(last * (1 + side * k)) for k in (_PRECISION, 0.03)]
        return hints

    def _run_lengths(self, delay: float) -> list[float]:
        reach = max(delay + self._beyond, self._compensated)
        if self._duration is not None and self._duration < 4 * reach:
            raise ValueError(
                f"duration must be at least four delays for a verdict, got "
                f"{self._duration:g} when the search reached the delay {reach:g}; raise it "
                "or lower max_delay"
            )
        span = self._duration or _RUN_LENGTH * (reach + self._slowest + self._slew)
        mend = "give a shorter duration, or the controller a longer dt"
        check.at_most(span / self._dt, check.MAX_TICKS, "ticks in one run", mend)
        longer = [span * k for k in _STRETCHES if span * k < _MOST_STRETCHED * self._dt]
        return [span] if self._duration else [span, *longer]


def _walk(start: float, step: float, limit: float, hints: list[float]) -> Iterator[float]:
    """Delays from the start to a limit, in growing steps that pass over no hint."""
    side, at = (1 if limit > start else -1), start
    while at != limit:
        ahead = [d for d in (*hints, limit, at + side * step) if side * (d - at) > 0]
        at, step = min(ahead) if side > 0 else max(ahead), _STEP_GROWTH * step
        yield at
