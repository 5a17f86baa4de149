"""A realisation's motion from rest, on the engine.

Each channel is a delay line with no clock. It sends its signal as polynomial pieces, whose
coefficients are further states of the flow where they arrive.
"""

from dataclasses import replace

import numpy as np

from .._base import Array
from .._engine import (
    Builder,
    Dynamics,
    EquationRunner,
    Equations,
    LoopDriver,
    Plan,
    Rows,
    Runner,
    Stopped,
    ops,
    polynomials,
    slopes,
    whole_space,
)
from .grid import in_chunks
from .realisation import Realisation

_TOLERANCE = 1e-11  # of a piece, over its signal's peak
_DOUBLINGS = 10  # from the step of the flow's tables to the whole run
_FEW_STATES = 32  # of the flow; with more, the engine may find it sparse
_TERMS = polynomials.DEGREE + 1


def simulate(
    system: Realisation, times: Array, starts: Array, pieces: Array
) -> tuple[Array, str]:
    """The (output, time) samples, and why they end in NaN, if they do.

    From starts[j] on, the inputs are the straight piece pieces[j]: values, then slopes.
    The times and the starts count from 0.
    """
    plan, span, (p, m) = Plan(), float(times[-1]), system.shape
    states, lines = plan.signal(system.nstates), []
    for _ in system.delays:
        piece = plan.signal(_TERMS)
        lines.append(plan.line(np.zeros(0), np.zeros((0, _TERMS)), 1))
        plan.on_arrival(lines[-1], piece)
        states += piece
    inputs = plan.constant(pieces[0])
    plan.on_arrival(plan.line(starts[1:], pieces[1:]), inputs)
    plan.always([ops.settle()])

    y, record = plan.signal(p), Rows(np.zeros((0, p)), len(times))
    plan.at_times(
        times, [ops.read(y, range(len(lines), len(lines) + p)), ops.record(record, y)]
    )
    peaks = _least_peaks(system, span) @ abs(pieces[:, :m]).max(axis=0)
    for row, (line, delay) in enumerate(zip(lines, system.delays, strict=True)):
        # A piece may outlast the delay, since each arrival checks that it still fits.
        memory = plan.constant([0, 0, span, 0, peaks[row], *np.zeros(_TERMS)])
        plan.always([ops.follow(line, [row], memory, delay, _TOLERANCE, span)])
        plan.on_alarm(memory[:1], [])  # the end of a piece is an instant

    start = np.r_[np.zeros(len(states)), pieces[0]]
    driver = LoopDriver(plan, _flow(_equations(system), start, span), states + inputs)
    stop = driver.attempt(span)
    if stop is not None and not isinstance(stop, Stopped):
        raise stop
    samples, found = np.full((len(times), p), np.nan), driver.recorded(record)
    samples[: len(found)] = found
    return samples.T, "" if stop is None else str(stop)


def _flow(equations: Equations, x: Array, span: float) -> Runner:
    """A small flow goes straight to matrices, which halves the time of a short run."""
    dt, n = span / 2**_DOUBLINGS, len(x)
    if n >= _FEW_STATES:
        return EquationRunner(equations, x, dt, span)
    rows = slopes(equations, np.zeros(n), (*equations.rates.values(), *equations.readout))
    nothing, anywhere = (np.zeros((1, n, 0)), np.zeros((1, n))), (whole_space(n),)
    flow = Runner(
        Dynamics(rows[None, :n, :n], *nothing, anywhere, anywhere), dt, _DOUBLINGS
    )
    flow.readout = rows[None, n:].copy()
    flow.begin(x, 0)
    return flow


def _equations(system: Realisation) -> Equations:
    """The states are x, a piece for each channel, and one for the inputs. It reads z, y."""
    builder, n, m = Builder(), system.nstates, system.shape[1]
    chains = [polynomials.chain(polynomials.DEGREE, 1, delay) for delay in system.delays]
    x = point = builder.variables(n)
    rates: dict[int, int] = {}
    for chain, width in (
        *((each, 1) for each in chains),
        (polynomials.chain(1, m, 1.0), m),
    ):
        piece = builder.variables(len(chain))
        rates.update(zip(piece, builder.affine(chain, piece), strict=True))
        point += piece[:width]
    results = builder.affine(system.matrix, point)
    return Equations(
        builder.nodes, dict(zip(x, results[:n], strict=True)) | rates, {}, results[n:]
    )


def _least_peaks(system: Realisation, span: float) -> Array:
    """A size that each channel will pass within the run, after a step at each input.

    Behind many lags a signal starts like a high power of t, which no piece can fit
    relative to the peak so far.
    """
    rows = np.r_[: system.ninner, system.nstates : system.ninner]
    channels = replace(system, matrix=system.matrix[rows])
    gains = in_chunks(channels.at, np.array([(8 + 4j) / span]))[0]
    return 1e-3 * np.nan_to_num(abs(gains), posinf=0)
