"""The range of true delays that a controller copes with."""

from collections.abc import Iterator
from itertools import count
from math import inf, nan

import numpy as np
from numpy.typing import ArrayLike

from .._base import Progress
from .._base import checks as check
from .._control import (
    Controller,
    check_controller,
    check_reference,
    interface_of,
)
from .._model import SwitchedSystem, check_system, starting_point, system_parts
from .ends import Crossings, End, last_settling
from .linear_loop import LinearLoop
from .settling import Trials, linear_loops, resting_loops

_RUN_LENGTH = 40  # in delays plus time constants, so that each quarter holds a few cycles
_SEARCH_LENGTH = 10  # likewise
_STRETCHES, _MOST_STRETCHED = (4, 16, 64), 1e7  # of a run that gives no verdict; in ticks
_SLOWEST_DECAY = 100  # in the loop's other time scales; a run is not stretched beyond
_STEP_GROWTH = 1.6
_PRECISION = 1e-3  # of an end found by simulation, relative

Ends = tuple[End, End] | None  # None if the loop settles at no starting delay


class DelayMargin(tuple[float, float]):
    """The pair that `delay_margin` returns. It prints what it rests on."""

    _evidence: str

    @property
    def lowest(self) -> float:
        """The shortest delay at which the loop settles."""
        return self[0]

    @property
    def highest(self) -> float:
        """The longest, or inf if it is known to settle at every longer one."""
        return self[1]

    def __repr__(self) -> str:
        return self._evidence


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

    A loop with no law and no limits is linear. Its margin is computed from the poles of
    the sampled loop, with no run, and needs only the first two arguments. Any other
    loop is simulated from one state, to 0.1%, which is evidence and no proof.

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
        longest time constant, and up to 64 times that if the run is still on its way.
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
        neither starting delay.

    Examples
    --------
    ``dx/dt = -x(t - D)`` is stable for D below pi / 2. The hold takes half a sample:

    >>> integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0))
    >>> controller = sd.StateFeedback(integrator, 1, dt=0.002)
    >>> lowest, highest = sd.delay_margin(integrator, controller)
    >>> lowest, round(highest, 4)
    (0.0, 1.5698)
    """
    check_system(system)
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

    loops = linear_loops(system, controller, reference)
    laws = system.law, (interface_of(controller).model or system).law
    bounded = controller.limits is not None and np.isfinite(controller.limits).any()
    if laws == (None, None) and not bounded:
        return _report(_exact_ends(loops[0], starts), system, starts, None)

    resting = resting_loops(loops, system, controller, reference)
    trials = Trials(system, controller, x, reference, resting)
    search = _Search(system, controller, resting or loops, starts, duration)
    return _report(search.ends(trials, max_delay), system, starts, trials)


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
        rates, decays = [], []
        for loop, crossings in self._modes:
            rates += [*crossings.frequencies, *abs(np.linalg.eigvals(parts.A[loop.mode]))]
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
        span = self._duration or _RUN_LENGTH * (reach + self._slowest)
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


def _report(
    ends: Ends,
    system: SwitchedSystem,
    starts: list[float],
    trials: Trials | None,
) -> DelayMargin:
    """The margin with its text."""
    lowest, highest = (nan, nan) if ends is None else (end.last for end in ends)
    if ends is None:
        tried = " or ".join(f"{delay:g}" for delay in starts)
        lines = [f"No delay margin: the loop does not settle with a delay of {tried}."]
    elif highest == inf:
        lines = [f"The loop settles for every delay from {lowest:.4g} on."]
    elif ends[1].failure is None:
        lines = [
            f"The loop settles for every delay tried from {lowest:.4g} to {highest:.4g}. "
            "It may stand longer ones; raise max_delay to see."
        ]
    else:
        lines = [f"The loop settles for delays from {lowest:.4g} to {highest:.4g}."]
    if np.ndim(system.delay):
        gaps = ", ".join(f"{gap:g}" for gap in system.delay - starts[0])
        lines.append(f"That is the shortest delay; the inputs' are longer by [{gaps}].")
    if system.output_delay:
        lines.append(f"The output_delay of {system.output_delay:g} comes on top.")
    if starts[0] < lowest or starts[0] > highest:
        lines.append(f"It does not settle with the plant's own delay of {starts[0]:g}.")
    stops, undecided = (trials.stops, trials.undecided) if trials else ({}, [])
    unfinished = {delay: stop for delay, stop in stops.items() if stop}
    if unfinished:
        delay, stop = list(unfinished.items())[-1]
        lines.append(
            f"{len(unfinished)} of the runs ended early and count as not settling. With a "
            f"delay of {delay:.4g}: {stop}."
        )
    # Right at an end, every loop is slow to show where it goes.
    doubtful = [d for d in undecided if not np.isclose(d, (lowest, highest), 0.01, 0).any()]
    if doubtful:
        lines.append(
            f"With a delay of {doubtful[-1]:.4g} the run ended too soon to tell rest from "
            "a limit cycle, so the range may be wrong; give a longer duration."
        )
    if trials is None:
        lines.append("This is exact for the sampled loop, from any state.")
    else:
        runs = f"{len(stops)} runs" if len(stops) > 1 else "1 run"
        lines.append(
            f"This is evidence from simulation ({runs} from one state), not a proof."
        )
    margin = DelayMargin((lowest, highest))
    margin._evidence = "\n".join(lines)
    if ends is None or unfinished or doubtful:
        check.warn(margin._evidence, RuntimeWarning)
    return margin
