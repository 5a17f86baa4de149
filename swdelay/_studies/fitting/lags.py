"""The exact response of lags in series, and perhaps an integrator, to a held input."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import exprel

from ..._base import Array
from .log import Log


def unit_response(log: Log, lags: Sequence[float], integrator: bool, times: Array) -> Array:
    """The output's change at those times, for a gain of 1 and no dead time.

    It finds the lags' states at each move of the input, and goes on from the latest.
    """
    moves, holds = log.moves, np.diff(log.move_times)
    latest = np.maximum(np.searchsorted(log.move_times, times) - 1, 0)
    since = np.maximum(times - log.move_times[latest], 0)
    held = moves[latest]

    # Each lag's state less the input, just after each move, and then at the given times.
    # The second lag is also driven by the first one's gap.
    jumps = np.diff(moves, prepend=0)
    first = _decay(holds, lags[0], -jumps)
    gaps = [first[latest] * np.exp(-since / lags[0])]
    if len(lags) == 2:
        driven = np.r_[0, first[:-1] * _coupling(holds, *lags)]
        second = _decay(holds, lags[1], driven - jumps)
        gaps.append(
            second[latest] * np.exp(-since / lags[1])
            + first[latest] * _coupling(since, *lags)
        )
    if not integrator:
        return held + gaps[-1]
    # A lag's output has the integral of its input, less its time constant times its state.
    area = np.r_[0, np.cumsum(moves[:-1] * holds)][latest] + held * since
    return area - sum(lag * (held + gap) for lag, gap in zip(lags, gaps, strict=True))


def _decay(holds: Array, lag: float, kicks: Array) -> Array:
    """Solve ``x[k] = exp(-holds[k - 1] / lag) x[k - 1] + kicks[k]``, a banded system."""
    bands = np.ones((2, len(kicks)), order="F")
    bands[1, :-1] = -np.exp(-holds / lag)
    return dtbtrs(bands, kicks, uplo="L", diag="U")[0]


def _coupling(elapsed: Array, first: float, second: float) -> Array:
    """The second lag's state, that long after the first was at 1. They may be equal."""
    apart = abs(1 / first - 1 / second)
    slow = np.exp(-elapsed / max(first, second))
    return elapsed / second * slow * exprel(-apart * elapsed)
