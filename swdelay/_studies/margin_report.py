"""What `delay_margin` returns, and the words that say how far to trust it."""

from collections.abc import Iterator
from math import inf, nan

import numpy as np

from .._base import checks as check
from .._model import SwitchedSystem
from .ends import Ends
from .resting import Rests
from .settling import Trials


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


def exact_margin(ends: Ends, system: SwitchedSystem, starts: list[float]) -> DelayMargin:
    """The margin of a linear loop."""
    basis = "This is exact for the sampled loop, from any state."
    return _margin(ends, [*_describe(ends, system, starts), basis], warn=ends is None)


def simulated_margin(
    ends: Ends, system: SwitchedSystem, starts: list[float], trials: Trials, rests: Rests
) -> DelayMargin:
    """The margin that some runs gave."""
    doubts = list(_doubts(ends, trials, rests))
    runs = f"{len(trials.stops)} runs" if len(trials.stops) > 1 else "1 run"
    basis = f"This is evidence from simulation ({runs} from one state), not a proof."
    if ends is None and trials.saturated:
        lines = [
            "No delay margin: the run ends with every command on a limit, where the loop "
            "is open and no delay matters. Give a set point that the limits can hold as "
            "reference=, or widen them."
        ]
    else:
        lines = list(_describe(ends, system, starts))
    return _margin(ends, [*lines, *doubts, basis], warn=ends is None or bool(doubts))


def _pair(ends: Ends) -> tuple[float, float]:
    return (nan, nan) if ends is None else (float(ends[0].last), float(ends[1].last))


def _margin(ends: Ends, lines: list[str], *, warn: bool) -> DelayMargin:
    margin = DelayMargin(_pair(ends))
    margin._evidence = "\n".join(lines)
    if warn:
        check.warn(margin._evidence, RuntimeWarning)
    return margin


def _describe(ends: Ends, system: SwitchedSystem, starts: list[float]) -> Iterator[str]:
    """The range, in sentences."""
    lowest, highest = _pair(ends)
    if ends is None:
        tried = " or ".join(f"{delay:g}" for delay in starts)
        yield f"No delay margin: the loop does not settle with a delay of {tried}."
    elif highest == inf:
        yield f"The loop settles for every delay from {lowest:.4g} on."
    elif ends[1].failure is None:
        yield (
            f"The loop settles for every delay tried from {lowest:.4g} to {highest:.4g}. "
            "It may stand longer ones; raise max_delay to see."
        )
    else:
        yield f"The loop settles for delays from {lowest:.4g} to {highest:.4g}."
    if np.ndim(system.delay):
        gaps = ", ".join(f"{gap:g}" for gap in system.delay - starts[0])
        yield f"That is the shortest delay; the inputs' are longer by [{gaps}]."
    if system.output_delay:
        yield f"The output_delay of {system.output_delay:g} comes on top."
    if starts[0] < lowest or starts[0] > highest:
        yield f"It does not settle with the plant's own delay of {starts[0]:g}."


def _doubts(ends: Ends, trials: Trials, rests: Rests) -> Iterator[str]:
    """Each reason why the range may not be the one that the user is after."""
    unfinished = {delay: stop for delay, stop in trials.stops.items() if stop}
    if unfinished:
        delay, stop = list(unfinished.items())[-1]
        yield (
            f"{len(unfinished)} of the runs ended early and count as not settling. With a "
            f"delay of {delay:.4g}: {stop}."
        )
    # Right at an end, every loop is slow to show where it goes.
    doubtful = [
        d for d in trials.undecided if not np.isclose(d, _pair(ends), 0.01, 0).any()
    ]
    if doubtful:
        yield (
            f"With a delay of {doubtful[-1]:.4g} the run ended too soon to tell rest from "
            "a limit cycle, so the range may be wrong; give a longer duration."
        )
    if trials.limited:
        yield (
            f"The inputs {sorted(trials.limited)} come to rest on a limit, so this says "
            "nothing of the feedback through them; try a set point that needs them."
        )
    if trials.model_drifts:
        yield (
            "The controller's model drifts away while the plant rests, so the set point is "
            "missed. A Smith predictor does that in a mode with an integrator; use "
            "PredictorFeedback with design_observer(model, decay_rate, load=True)."
        )
    if (state := rests.jump()) is not None:
        yield (
            f"The loop would rest at {state.round(9).tolist()}, on a border where the "
            "plant's field jumps. It may stick there whatever the feedback does, so the "
            "range means little; ask at a set point on either side."
        )
