"""From what users type to realisations."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from . import algebra
from .polynomials import Improper, divided, from_polynomials
from .realisation import Realisation, pure_delays, side_by_side
from .transfer_functions import realise, without_copies


def gain(value: ArrayLike) -> Realisation:
    """A number or a matrix."""
    return Realisation(np.atleast_2d(np.asarray(value, float)))


def read_rational(value: Any, name: str) -> algebra.Factor:
    """A continuous tf or ss, a number or a matrix."""
    if not isinstance(value, ct.InputOutputSystem):
        matrix = check.array(value, name)
        if matrix.ndim > 2 or not matrix.size:
            raise ValueError(
                f"{name} must be a number or a matrix, got shape {matrix.shape}"
            )
        return gain(matrix)
    if not isinstance(value, ct.TransferFunction | ct.StateSpace):
        raise TypeError(
            f"{name} must be a ct.tf, a ct.ss, a number or a matrix, got "
            f"{type(value).__name__}; for a nonlinear system, use ct.linearize first"
        )
    if value.isdtime(strict=True):
        raise ValueError(
            f"{name} must be continuous-time, got dt={value.dt}; make the system with the "
            "delay discrete too, with .sample(dt), or let sd.OutputFeedback(C, dt) control "
            "a SwitchedSystem"
        )
    if isinstance(value, ct.StateSpace):
        return _state_space(value, name)
    entries = list(np.ndindex(value.noutputs, value.ninputs))
    for entry in entries:
        check.array(np.r_[value.num_array[entry], value.den_array[entry]], name)
    if value.issiso():
        return from_polynomials(value.num_array[0, 0], value.den_array[0, 0])

    numerators = value.num_array.copy()
    powers = np.zeros((max(map(len, numerators.flat)), *numerators.shape))
    for i, j in entries:
        denominator = value.den_array[i, j]
        quotient, remainder = divided(numerators[i, j], denominator)
        if len(quotient) > 1:
            numerators[i, j] = np.polyadd(quotient[0] * denominator, remainder)
            powers[: len(quotient) - 1, i, j] = quotient[1:]
    proper = _state_space(realise(ct.tf(numerators, value.den_array), name), name)
    degree = np.flatnonzero(powers.any(axis=(1, 2))).max(initial=-1) + 1
    return Improper(proper, powers[:degree]) if degree else proper


def _state_space(system: ct.StateSpace, name: str) -> Realisation:
    return Realisation.of(
        *(check.array(getattr(system, letter), f"{name}: {letter}") for letter in "ABCD")
    )


def read_delays(value: ArrayLike, name: str) -> Array:
    """Delays, of any shape."""
    delays = check.array(value, name)
    if (delays < 0).any():
        raise ValueError(
            f"{name} must be zero or positive, got {delays.min():g}, which would predict "
            "the input; delay the other paths instead"
        )
    return delays


def behind(system: Realisation, delay: ArrayLike) -> Realisation:
    """The system behind one delay, one for each input, or one for each entry."""
    delays, (p, m) = read_delays(delay, "delay"), system.shape
    if delays.size != 1 and delays.shape not in ((m,), (1, m), (p, m)):
        raise ValueError(
            f"delay must be one number, one for each of the {m} inputs, or a {p} by {m} "
            f"matrix with one for each entry, got shape {delays.shape}"
        )
    delays = np.broadcast_to(delays.item() if delays.size == 1 else delays, (p, m))
    before = delays.min(axis=0)
    after = (delays - before).min(axis=1)
    between = delays - before - after[:, None]
    if between.max() > 1e-14 * delays.max():
        system, before = _entry_by_entry(system, delays), np.zeros(m)
    elif after.any():
        system = algebra.multiply(pure_delays(after), system)
    return _with_late_inputs(system, before) if before.any() else system


def _with_late_inputs(system: Realisation, delays: Array) -> Realisation:
    """The old inputs become channels, which the new inputs feed."""
    M, q, m = system.matrix, system.ninner, len(delays)
    matrix = np.zeros((len(M) + m, q + 2 * m))
    matrix[:q, : q + m], matrix[q + m :, : q + m] = M[:q], M[q:]
    matrix[q : q + m, q + m :] = np.eye(m)
    return Realisation(matrix, system.nstates, np.append(system.delays, delays)).tidied()


def _entry_by_entry(system: Realisation, delays: Array) -> Realisation:
    """Each output gets a copy of the system, which reads the inputs at its own delays."""
    p, m = system.shape
    pairs = np.c_[np.tile(np.arange(m), p), delays.ravel()]
    late, which = np.unique(pairs, axis=0, return_inverse=True)
    rows = side_by_side([system.part(outputs=[i]).connected() for i in range(p)])
    lines = pure_delays(late[:, 1]).wired(
        np.eye(m)[late[:, 0].astype(int)], np.eye(len(late))
    )
    rows = smallest(rows.wired(np.eye(len(late))[which.ravel()], np.eye(p)))
    return algebra.multiply(rows, lines).tidied()


def smallest(system: Realisation) -> Realisation:
    """Without the states that neither inputs nor channels reach, or that nothing sees."""
    system = system.connected()
    A, B, C, D = system.abcd
    if len(A) < 2:
        return system
    fewer = Realisation.of(*without_copies(A, B, C), D)
    reduced = Realisation(fewer.matrix, fewer.nstates, system.delays)
    # New coordinates mix the states, which must not seem to close a loop.
    return reduced if len(reduced.loops) == len(system.loops) else system
