"""A realisation's motion from rest, on the engine.

Each channel is a delay line with no clock. It sends its signal as polynomial pieces, whose
coefficients are further states of the flow where they arrive.
"""

import numpy as np

from .._base import Array
from .._engine import (
    Dynamics,
    LoopDriver,
    Plan,
    Rows,
    Runner,
    Stopped,
    ops,
    polynomials,
    whole_space,
)
from .realisation import Realisation

_TOLERANCE = 1e-11  # of a piece, over its signal's peak
_DOUBLINGS = 10  # from the flow's usual step to the whole run
_TERMS = polynomials.DEGREE + 1


class Simulator:
    """Runs of one system over one list of times, which start at 0."""

    def __init__(self, system: Realisation, times: Array) -> None:
        self._system, self._times = system, times
        self._span = float(times[-1]) or 1.0
        n, k, m = system.nstates, len(system.delays), system.shape[1]
        # The flow's state is x, a piece for each channel, the inputs and their slopes.
        size = n + k * _TERMS + 2 * m
        columns = np.r_[:n, n : n + k * _TERMS : _TERMS, size - 2 * m : size - m]
        rows = np.zeros((len(system.matrix), size + 1))
        rows[:, columns] = system.matrix
        A = np.zeros((size, size))
        A[:n] = rows[:n, :-1]
        for start, delay in zip(columns[n : n + k], system.delays, strict=True):
            piece = slice(start, start + _TERMS)
            A[piece, piece] = polynomials.chain(polynomials.DEGREE, 1, delay)
        A[-2 * m :, -2 * m :] = polynomials.chain(1, m, 1.0)
        anywhere = (whole_space(size),)
        nothing = np.zeros((1, size, 0)), np.zeros((1, size))
        self._dynamics = Dynamics(A[None], *nothing, anywhere, anywhere)
        self._readout = rows[None, n:].copy()

    def run(self, starts: Array, pieces: Array) -> tuple[Array, str]:
        """The (output, time) samples, and why they end in NaN, if they do.

        From starts[j] on, the inputs are the straight piece pieces[j]: values, then slopes.
        """
        system, plan = self._system, Plan()
        x, lines = plan.signal(system.nstates), []
        for _ in system.delays:
            piece = plan.signal(_TERMS)
            lines.append(plan.line(np.zeros(0), np.zeros((0, _TERMS)), 1))
            plan.on_arrival(lines[-1], piece)
            x += piece
        inputs = plan.constant(pieces[0])
        plan.on_arrival(plan.line(starts[1:], pieces[1:]), inputs)
        plan.always([ops.settle()])

        k, y = len(lines), plan.signal(system.shape[0])
        record = Rows(np.zeros((0, len(y))), len(self._times))
        plan.at_times(
            self._times, [ops.read(y, range(k, k + len(y))), ops.record(record, y)]
        )
        for row, (line, delay) in enumerate(zip(lines, system.delays, strict=True)):
            # A piece may outlast the delay, since each arrival checks that it still fits.
            memory = plan.constant(np.r_[0, 0, self._span, 0, np.zeros(_TERMS + 1)])
            plan.always([ops.follow(line, [row], memory, delay, _TOLERANCE, self._span)])
            plan.on_alarm(memory[:1], [])  # the end of a piece is an instant

        flow = Runner(self._dynamics, self._span / 2**_DOUBLINGS, _DOUBLINGS)
        flow.readout = self._readout
        flow.begin(np.array([plan.initial[slot] for slot in x + inputs]), 0)
        driver = LoopDriver(plan, flow, x + inputs)
        stop = driver.attempt(self._times[-1])
        if stop is not None and not isinstance(stop, Stopped):
            raise stop
        samples, found = (
            np.full((len(self._times), len(y)), np.nan),
            driver.recorded(record),
        )
        samples[: len(found)] = found
        return samples.T, "" if stop is None else str(stop)
