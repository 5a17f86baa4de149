"""The longest sample time at which a loop is proved."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from .._base import Array, Progress
from .._base import checks as check
from .analysis import eigenvalues
from .analysis.rate_search import Proof
from .lyapunov_proof import Prover
from .problem.loop import CentredLoop, Failure
from .problem.scaling import held_fields

_TOLERANCE = 0.03
_SHORTEST, _LIKELY, _LONGEST = 1e-4, 0.2, 100.0  # in the loop's fastest time constants
_MOST_STEPS, _MOST_SCANNED = 5000, 50_000


def longest_sample_time(loop: CentredLoop) -> float | Failure:
    """`max_sample_time`, for checked arguments, or why no sample time is proved."""
    prover, longest = Prover(loop), 0.0
    plant, tried = prover.plant, list[tuple[Prover, Proof | Failure | None]]()

    def is_proved(dt: float) -> bool:
        """0 stands for the continuous loop."""
        trial = Prover(loop._replace(dt=dt / plant.speed)) if dt else prover
        tried[:] = [(trial, found := next(trial.search(None), None))]
        return isinstance(found, Proof)

    def last_failure() -> Failure:
        trial, found = tried[0]
        return found if isinstance(found, Failure) else trial.explain(None)

    try:
        if not is_proved(0):
            return last_failure()
        if loop.system.nmodes == 1:
            A, H = (
                fields[0, :-1, :-1] for fields in (held_fields(loop, plant)[0], plant.A)
            )
            edge = _first_loss(A, H)
            trials = edge * (1 - np.geomspace(1e-6, 0.5, 8))
            longest = edge if np.isinf(edge) else next(filter(is_proved, trials), 0.0)
        else:
            for dt in _bisect(is_proved):
                longest = dt
        if not longest:
            return last_failure()
    except KeyboardInterrupt:
        check.warn(
            "Ctrl-C stopped the search; this dt is the longest so far", RuntimeWarning
        )
    return float(longest / plant.speed)


def _bisect(is_proved: Callable[[float], bool]) -> Iterator[float]:
    """Ever longer sample times that are proved."""
    low, high, trial = 0.0, np.inf, _LIKELY
    with Progress("max_sample_time", total=None, unit="sample times") as progress:
        for count in range(_MOST_STEPS):
            progress(count)
            if is_proved(trial):
                yield (low := trial)
            else:
                high = trial
            if low == 0:
                trial = high / 6
            else:
                trial = 3 * low if np.isinf(high) else np.sqrt(low * high)
            if high <= low * (1 + _TOLERANCE) or not _SHORTEST < trial < _LONGEST:
                return


def _first_loss(A: Array, H: Array) -> float:
    """The least dt at which a stable loop with one mode stops being so.

    Longer samples can be stable again, so the steps follow the plant's own oscillations.
    """
    poles, dt, step = np.linalg.eigvals(A), 0.0, 0.01 * min(-eigenvalues.growth(A, H, 0), 1)
    for _ in range(_MOST_SCANNED):
        try:
            if eigenvalues.growth(A, H, dt + step) >= 0:
                return float(brentq(lambda t: eigenvalues.growth(A, H, t), dt, dt + step))
        except ArithmeticError:
            break
        dt += step
        alive = poles[poles.real * dt > -40]
        if not len(alive):
            # The plant comes to rest within a tick, so longer ones are the same.
            return np.inf
        step = min(0.02 * dt, 0.05 / max(abs(alive.imag).max(), 1e-300))
    check.warn(
        "max_sample_time gave up its search with the loop still stable, so longer sample "
        "times may work too; try one with certify(system, gains, dt=...)"
    )
    return dt
