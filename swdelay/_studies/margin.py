"""The range of true delays that a controller copes with, found by simulation."""

import warnings
from collections.abc import Callable
from math import inf, isnan, nan

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Progress
from .._base import checks as check
from .._control import Controller, check_controller
from .._model import SwitchedSystem, check_system, starting_point
from .._runs import closed_loop_response

_RUN_LENGTH = 40  # in delays plus time constants, so that each quarter holds a few cycles
_SEARCH_LENGTH = 10  # likewise
_STEP_GROWTH = 1.6
_PRECISION = 1e-3  # of each end, relative
_DECLINE = 0.98  # less than this over half a run could be the ripple of a limit cycle
_AT_REST = 1e-10  # a swing this small, relative to the largest, may be only rounding


class DelayMargin(tuple[float, float]):
    """The pair that `delay_margin` returns. It prints what it rests on."""

    _evidence: str

    @property
    def lowest(self) -> float:
        """The shortest delay at which the loop settled."""
        return self[0]

    @property
    def highest(self) -> float:
        """The longest, or inf if it settled at every longer one that was tried."""
        return self[1]

    def __repr__(self) -> str:
        return self._evidence


def delay_margin(
    system: SwitchedSystem,
    controller: Controller,
    initial_state: ArrayLike,
    *,
    duration: float | None = None,
    max_delay: float | None = None,
) -> DelayMargin:
    """The lowest and highest true delay at which the loop still settles.

    This is evidence from simulation, from one initial state, and no proof. A run
    settles if the swing of its state shrinks from the second quarter to the third and
    the fourth, by 2% in all. A lasting oscillation does not settle, however small.

    The search starts from the plant's delay or, if the loop does not settle there, from
    the one that the controller compensates. It widens in growing steps, which may pass
    over a narrow unstable range, and bisects each end to 0.1%.

    Parameters
    ----------
    system : SwitchedSystem
        The plant, whose delay is varied.
    controller : PredictorFeedback or StateFeedback
        It stays as it is.
    initial_state : (state,) array
    duration : float, optional
        Of each run. By default, 40 times the sum of the delay and the longest time
        constant of the modes under their gains.
    max_delay : float, optional
        The longest delay to try. By default, 10 times that sum.

    Returns
    -------
    lowest, highest : float
        A pair that also has these as attributes, and prints as a short report.
        `highest` is inf if the loop settles up to `max_delay`. Both are NaN, with a
        warning, if it settles at neither starting delay.

    Examples
    --------
    ``dx/dt = -x(t - D)`` is stable for D below pi / 2:

    >>> integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0))
    >>> controller = sd.StateFeedback(integrator, 1, dt=0.002)
    >>> lowest, highest = sd.delay_margin(integrator, controller, 1)
    >>> lowest, round(highest, 1)
    (0.0, 1.6)
    """
    check_system(system)
    check_controller(controller, system)
    x, _ = starting_point(system, initial_state, None, "initial_")
    starts = list(dict.fromkeys([system.delay, controller._lookahead]))
    fastest, slowest = _time_constants(system, controller)
    longest = _read_max_delay(max_delay, max(starts), slowest)
    if duration is not None:
        duration = check.number(duration, "duration", positive=True)

    def length(delay: float) -> float:
        reach = max(delay, controller._lookahead)
        if duration is not None and duration < 4 * reach:
            raise ValueError(
                f"duration must be at least four delays for a verdict, got {duration:g} "
                f"when the search reached the delay {reach:g}; raise it or lower max_delay"
            )
        span = duration or _RUN_LENGTH * (reach + slowest)
        mend = "give a shorter duration, or the controller a longer dt"
        check.at_most(span / controller.dt, check.MAX_TICKS, "ticks in one run", mend)
        return span

    stops: dict[float, str | None] = {}  # for each delay tried, why it had no verdict

    def settles(delay: float) -> bool:
        plant = system.replace(delay=delay)
        verdict, stops[delay] = _trial(plant, controller, x, length(delay))
        progress(len(stops))
        return verdict

    with Progress("delay margin", None, "runs") as progress:
        progress(0)
        start = next(filter(settles, starts), None)
        lowest = highest = nan
        if start is not None:
            step = max(fastest / 20, start / 100, controller.dt)
            lowest = _last_settling(settles, start, -step, 0.0)
            highest = _last_settling(settles, start, step, longest)

    margin = DelayMargin((lowest, inf if highest == longest else highest))
    margin._evidence = _describe(margin, system.delay, stops)
    if start is None or any(stops.values()):
        check.warn(margin._evidence, RuntimeWarning)
    return margin


def _time_constants(system: SwitchedSystem, controller: Controller) -> tuple[float, float]:
    """The shortest and longest of the delay-free modes under feedback."""
    feedback = controller.sign * controller.gains
    if len(feedback) == system.nmodes:
        loops = system._A + system._B @ feedback
    else:
        loops = system._A[:, None] + system._B[:, None] @ feedback
    rates = abs(np.linalg.eigvals(loops))
    rates = rates[rates > 1e-7 * rates.max()]  # the rest are integrators, up to rounding
    if rates.size == 0:
        return controller.dt, controller.dt
    return float(1 / rates.max()), max(float(1 / rates.min()), controller.dt)


def _read_max_delay(max_delay: float | None, nominal: float, slowest: float) -> float:
    if max_delay is None:
        return _SEARCH_LENGTH * (nominal + slowest)
    longest = check.number(max_delay, "max_delay")
    if longest <= nominal:
        raise ValueError(
            f"max_delay must be above the nominal delay {nominal:g}, got {longest:g}"
        )
    return longest


def _trial(
    plant: SwitchedSystem, controller: Controller, x: Array, duration: float
) -> tuple[bool, str | None]:
    """Whether a run settles, and what stopped it if that was not plain divergence."""
    times = np.linspace(0, duration, 8000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The response ends at", RuntimeWarning)
        try:
            response = closed_loop_response(plant, controller, times, x)
        except ValueError as error:
            if not hasattr(error, "response"):
                raise
            return False, str(error)  # a run that left the law's regions, for example
    if not response.success:
        return False, None if "diverged" in str(response.message) else response.message
    return _comes_to_rest(response.x), None


def _comes_to_rest(states: Array) -> bool:
    # Swings, each relative to that state's own, need neither units nor the equilibrium.
    moving = states[np.ptp(states, axis=1) > 0]
    if moving.size == 0:
        raise ValueError(
            "initial_state must set the loop in motion, got one that stays at rest; "
            "start away from the equilibrium"
        )
    swings = np.ptp(moving.reshape(len(moving), 4, -1), axis=2)
    _, second, third, last = (swings / np.ptp(moving, axis=1, keepdims=True)).max(axis=0)
    return bool(last < _AT_REST or (last < third < second and last < _DECLINE * second))


def _last_settling(
    settles: Callable[[float], bool], good: float, step: float, limit: float
) -> float:
    """Walk from a delay that settles towards `limit`, and bisect at the first failure."""
    floor = _PRECISION * abs(step)  # so that an end at zero is not bisected for ever
    while good != limit:
        bad = good + step if abs(step) < abs(limit - good) else limit
        if not settles(bad):
            while abs(bad - good) > max(_PRECISION * good, floor):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if settles(middle) else (good, middle)
            break
        good, step = bad, _STEP_GROWTH * step
    return good


def _describe(margin: DelayMargin, nominal: float, stops: dict[float, str | None]) -> str:
    lowest, highest = margin
    if isnan(lowest):
        tried = " or ".join(f"{delay:g}" for delay in stops)
        lines = [f"No delay margin: the loop does not settle with a delay of {tried}."]
    elif highest == inf:
        lines = [
            f"The loop settles for every delay tried from {lowest:.4g} to {max(stops):.4g}."
        ]
    else:
        lines = [f"The loop settles for delays from {lowest:.4g} to {highest:.4g}."]
    if nominal < lowest or nominal > highest:
        lines.append(f"It does not settle with the plant's own delay of {nominal:g}.")
    if unfinished := [delay for delay, stop in stops.items() if stop]:
        lines.append(
            f"{len(unfinished)} of the runs ended early and count as not settling. With a "
            f"delay of {unfinished[-1]:.4g}: {stops[unfinished[-1]]}."
        )
    runs = f"{len(stops)} run" + "s" * (len(stops) > 1)
    lines.append(f"This is evidence from simulation ({runs} from one state), not a proof.")
    return "\n".join(lines)
