"""Follow Python functions that could not be traced, by fitting them along each step.

Their outputs are taken for polynomials in time. The series that follow from those say where
to sample the functions for a better fit, and so on until fit and series agree.
"""

from collections import deque
from math import inf

import numpy as np

from ..._base import Array
from ..arrays.flow import Flow
from ..arrays.tape import ORDER
from ..equations.recording import Recording
from ..polynomials import DEGREE, NODES, TO_CHEBYSHEV, TO_POWERS
from .failures import Stopped

_TOLERANCE = 1e-10  # of an output's largest value so far
_FEWEST_STEPS = 103.7  # in a run, so that a brief pulse is seen; no round period divides it
_MOST_STEPS = 900  # that brief pulses alone may call for
_MOST_ROUNDS = 14
_WINDOW = 1000  # this many steps must cover as small a part of the run, or it never ends
_POWERS = np.arange(ORDER + 1)
_AT_NODES = NODES[:, None] ** _POWERS


class Sampler:
    """Answers a tape's requests for the values and the series of its calls."""

    def __init__(self, flow: Flow, recording: Recording) -> None:
        self._flow, self._calls = flow, recording.calls
        self._peaks = np.full(flow.tape.series.shape[1], 1e-300)
        self._rounds, self._lengths = 0, deque[float](maxlen=_WINDOW)
        self._roughest, self._flats = "", 0
        self._jumped, self._briefest = 0.0, inf  # the last jump, and the least time between
        self._last: dict[int, tuple[Array, Array]] = {}  # where each call was sampled

    def sample(self) -> int:
        """The value of one call, which starts its series."""
        tape = self._flow.tape
        first, bank = int(tape.status["subject"]), int(tape.status["bank"])
        (node, arguments), series = self._calls[first], tape.series[bank]
        outs, given = slice(first, first + len(node.outs)), series[arguments, 0]
        series[outs, 0] = node(given) if np.isfinite(given).all() else np.nan
        series[outs, 1 : ORDER + 1] = 0
        tape.sizes[bank, outs] = np.fmax(abs(series[outs, 0]), self._peaks[outs])
        return 0

    def slope(self) -> int:
        """The first term of one call, by differences along those of its arguments."""
        tape = self._flow.tape
        first, series = int(tape.status["subject"]), tape.series[tape.status["bank"]]
        node, arguments = self._calls[first]
        outs, (point, way) = slice(first, first + len(node.outs)), series[arguments, :2].T
        series[outs, 1] = 0
        if way.any():
            span = tape.status["span"] or self._flow.modes.steps[0]
            step = 1e-4 * np.clip(tape.status["guess"], 1e-5 * span, span / _FEWEST_STEPS)
            near, far = (node(point + k * step * way) - series[outs, 0] for k in (1, 2))
            series[outs, 1] = np.nan_to_num((4 * near - far) / (2 * step))
        return 0

    def fit(self) -> int:
        """Mend the calls' series, or shorten the step. Returns whether they now stand."""
        status, cursor = self._flow.tape.status, self._flow.cursor
        unit, span = float(status["unit"]), float(status["span"]) or inf
        # Jumps that follow at once may be one, which rounding has not yet let it pass.
        shortest = 1e-11 * (abs(cursor["time"]) + self._flow.modes.steps[0])
        shortest *= 2 ** min(self._flats, 14)
        cap = min(span / _FEWEST_STEPS, max(2 * self._briefest, span / _MOST_STEPS))
        longest = min(status["length"], cap)
        if longest < unit and unit > shortest:
            return self._shorten(0.9 * longest / unit, keep=True)
        flat = unit <= shortest
        error, change = self._refit(flat=flat)
        self._rounds += 1
        # The first fit is along a path that may be far off.
        if error > (1 if self._rounds > 1 else 1e6):
            factor = max(0.8 * error ** (-1 / (DEGREE - 1)), 0.1)
            factor = max(min(factor, 0.8), 0.99 * shortest / unit)
            return self._shorten(factor, keep=error < 1e6)
        if change > 0.1:
            return self._shorten(0.5, keep=False) if self._rounds > _MOST_ROUNDS else 0
        growth = min(0.8 * max(error, 1e-9) ** (-1 / (DEGREE - 1)), 3.0)
        if self._rounds > _MOST_ROUNDS - 4:
            growth = min(growth, 1.0)
        limited = unit < cursor["reach"]
        guess = growth * unit if limited else max(growth * unit, status["guess"])
        status["length"], status["guess"], self._rounds = (
            unit,
            min(guess, cap),
            0,
        )
        self._last.clear()
        if flat:  # what has jumped twice in a short time may do so again
            time = float(cursor["origin"] + cursor["time"])
            if time - self._jumped > 1e4 * shortest:
                self._briefest = min(self._briefest, time - self._jumped)
            self._jumped = time
        self._flats = self._flats + 1 if flat else self._flats // 2
        if limited:
            self._check_pace(unit, float(status["span"] or cursor["reach"]))
        return 1

    def _refit(self, *, flat: bool) -> tuple[float, float]:
        """Returns the fits' error, and how much they have changed, in tolerances."""
        tape, error, change = self._flow.tape, 0.0, 0.0
        count = int(tape.status["order"]) + 1
        for bank in range(1 if tape.status["partner"] < 0 else 2):
            series = tape.series[bank]
            for first, (node, arguments) in self._calls.items():
                if not tape.used[bank, first]:
                    continue
                outs = slice(first, first + len(node.outs))
                start = series[outs, 0]
                if flat:  # across a jump
                    change = max(change, inf if series[outs, 1 : DEGREE + 1].any() else 0)
                    series[outs, 1 : DEGREE + 1] = 0
                    continue
                points = _AT_NODES[1:, :count] @ series[arguments, :count].T
                known, values = self._last.get(first, (points[:0], points))
                if not np.array_equal(known, points) or not (values[0] == start).all():
                    values = np.array([start, *map(node, points)])
                    self._last[first] = points, values
                self._peaks[outs] = np.maximum(self._peaks[outs], abs(start))
                if not np.isfinite(values).all():
                    self._roughest = node.name
                    return inf, inf
                # An output that starts from zero, as cos(pi / 2), has its inputs' rounding.
                ahead = np.minimum(abs(values).max(axis=0), abs(series[arguments, 0]).max())
                self._peaks[outs] = np.maximum(self._peaks[outs], 1e-3 * ahead)
                allowed = _TOLERANCE * np.maximum(
                    self._peaks[outs], abs(values).max(axis=0)
                )
                terms = TO_CHEBYSHEV @ (values - start)
                if (own := float((abs(terms[-2:]) / allowed).max())) > max(error, 1):
                    self._roughest = node.name
                before: Array = _AT_NODES[:, : DEGREE + 1] @ series[outs, : DEGREE + 1].T
                error = max(error, own)
                change = max(change, float((abs(values - before) / allowed).max()))
                terms[abs(terms) < 1e-5 * allowed] = 0  # rounding, which would run wild
                series[outs, 1 : DEGREE + 1] = (TO_POWERS @ terms)[1:].T
        return error, change

    def _shorten(self, factor: float, *, keep: bool) -> int:
        tape, self._rounds = self._flow.tape, 0
        tape.status["unit"] *= factor
        for first, (node, _) in self._calls.items():
            terms = tape.series[:, first : first + len(node.outs), 1 : ORDER + 1]
            terms[:] = terms * factor ** _POWERS[1:] if keep else 0
        return 0

    def _check_pace(self, length: float, span: float) -> None:
        self._lengths.append(length)
        if len(self._lengths) < _WINDOW:
            return
        covered = sum(self._lengths)
        self._lengths.clear()
        if covered < span / _WINDOW:
            cursor = self._flow.cursor
            name = self._roughest or next(iter(self._calls.values()))[0].name
            raise Stopped(
                f"At t = {cursor['origin'] + cursor['time']:.9g} the steps are too short "
                f"to get on: {name} can only be sampled, and it jumps without end, changes "
                "from call to call, or makes the flow stiff. Write it with NumPy's "
                "functions, or draw any noise on a clock"
            )
