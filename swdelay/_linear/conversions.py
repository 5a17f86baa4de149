"""From a realisation to systems with no delay inside: sampled, or with late inputs only."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from .._base import Array
from .._base import checks as check
from .._engine import TIME_ROUNDING
from .operands import smallest
from .realisation import Realisation
from .retiming import unrolled

_MOST_SAMPLES = 5000  # in all the delays, as each is a state


def sampled(system: Realisation, dt: float) -> Realisation:
    """Exact under a hold. The states of `system` come first, then the inputs in transit."""
    if system.loops:
        raise ValueError(
            "a delay inside a loop cannot be sampled exactly, since no finite state holds "
            "what is in it; sample the plant and then close the loop, as in "
            "ct.feedback(C.sample(dt) * G.sample(dt)), or use .pade(order).sample(dt)"
        )
    rational, inputs, lags = _with_late_inputs(system)
    (A, B, C, D), n, (p, m) = rational.abcd, rational.nstates, system.shape
    check.at_most(
        lags.max(initial=0) / dt, _MOST_SAMPLES, "samples in the delay", "use a longer dt"
    )
    ages = np.ceil(lags / dt * (1 - TIME_ROUNDING)).astype(
        int
    )  # of the input felt at a tick
    depths = [ages[inputs == j].max(initial=0) for j in range(m)]
    size = n + sum(depths)
    check.at_most(size - n, _MOST_SAMPLES, "samples in the delays", "use a longer dt")
    starts = n + np.cumsum([0, *depths])
    # The column of each input at each age, from the present on.
    columns = [[size + j, *range(starts[j], starts[j + 1])] for j in range(m)]
    matrix = np.zeros((size + p, size + m))
    for past in columns:
        matrix[past[1:], past[:-1]] = 1
    matrix[:n, :n], matrix[size:, :n] = expm(A * dt), C
    for k, (j, age, lag) in enumerate(zip(inputs, ages, lags, strict=True)):
        rest = age * dt - lag  # of the tick, during which the next input acts
        newer = _held(A, B[:, k], rest if rest > TIME_ROUNDING * lag else 0)
        matrix[:n, columns[j][age]] += _held(A, B[:, k], dt) - newer
        matrix[:n, columns[j][max(age - 1, 0)]] += newer
        matrix[size:, columns[j][age]] += D[:, k]
    result = Realisation(matrix, size)
    # Outputs with delays of their own bring copies of the states, which are now hidden.
    return smallest(result) if n > system.nstates and size <= 200 else result


def _held(A: Array, b: Array, duration: float) -> Array:
    """The state that a unit input leaves after a while."""
    return expm(duration * np.pad(np.c_[A, b], ((0, 1), (0, 0))))[:-1, -1]


def _with_late_inputs(system: Realisation) -> tuple[Realisation, Any, Array]:
    rational, inputs, lags = unrolled(system)
    if rational.nstates > system.nstates and inputs.size:
        rational = smallest(rational)
    return rational, inputs, lags


def behind_input_delays(system: Realisation) -> tuple[Realisation, Array] | None:
    """The system as a rational one with a delay for each input, if it is that."""
    if system.loops:
        return None
    rational, inputs, lags = _with_late_inputs(system)
    if len(set(inputs.tolist())) < len(inputs):
        return None
    delays, (p, m) = np.zeros(system.shape[1]), system.shape
    delays[inputs] = lags
    return rational.wired(np.eye(m)[inputs], np.eye(p)), delays


def zeros_ignore_delays(system: Realisation) -> bool:
    """Whether the delays only multiply the determinant of Rosenbrock's matrix."""
    n, q, sizes = system.nstates, system.ninner, []
    rates = np.r_[abs(system.opened.landmarks), 1 / system.delays]
    s = np.exp(1j) * np.unique(rates[rates > 1e-9 * rates.max()])
    for turn in (0, 1.7, 4.3, 9.1):
        factors = np.ones(len(system.matrix), complex)
        factors[n:q] = np.exp(1j * turn * system.delays / system.delays.max())
        diagonal = np.c_[
            np.tile(s[:, None], n),
            np.ones((len(s), q - n)),
            np.zeros((len(s), system.shape[0])),
        ]
        pencils = diagonal[:, None] * np.eye(len(factors)) - system.matrix * factors
        sizes.append(np.linalg.slogdet(pencils)[1])
    return bool(np.isfinite(sizes).all() and np.ptp(sizes, axis=0).max() < 1e-9)
