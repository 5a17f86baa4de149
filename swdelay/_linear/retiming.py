"""Moving delays about a system, which changes no path's total."""

from math import inf

import numpy as np

from .._base import Array, Indices
from .._base import checks as check
from .realisation import Realisation, Unrealisable

_ROUNDING = 1e-13  # sums of delays that differ by less than this part are equal


def dead_time(system: Realisation) -> float:
    """How long it takes an input to reach an output, at the least."""
    return float(_arrivals(system)[system.ninner :].min())


def advanced(system: Realisation, lead: float) -> Realisation:
    """The system times exp(s lead)."""
    M, n, q = system.matrix, system.nstates, system.ninner
    arrivals, slack = _arrivals(system), _ROUNDING * lead
    if arrivals[q:].min() < lead - slack:
        raise Unrealisable(
            "the result would have to predict its input by "
            f"{lead - arrivals[q:].min():g}, since a delay has no inverse; invert only the "
            "part without the delay, or first multiply the numerator by sd.delay("
            f"{lead - arrivals[q:].min():.12g})"
        )
    # Each signal is made earlier by as much as its own arrival allows.
    shifts = np.minimum(arrivals, lead)
    leaving = _waits(system) + np.r_[shifts[:q], np.zeros(system.shape[1])]
    waits = leaving - shifts[:, None]
    waits[(waits <= slack) | (M == 0)] = 0
    rows, columns = np.nonzero(waits)
    pairs, which = np.unique(
        np.c_[columns, waits[rows, columns]], axis=0, return_inverse=True
    )
    # The old channels become plain wires, and each late entry reads a new channel.
    count, late = len(pairs), np.zeros((len(M), len(pairs)))
    late[rows, which.ravel()] = M[rows, columns]
    prompt, sent = np.where(waits > 0, 0, M), np.eye(M.shape[1])[pairs[:, 0].astype(int)]
    matrix = np.insert(np.vstack([prompt[:q], sent, prompt[q:]]), [q] * count, 0, axis=1)
    matrix[:q, q : q + count], matrix[q + count :, q : q + count] = late[:q], late[q:]
    return Realisation(matrix, n, np.r_[np.zeros(q - n), pairs[:, 1]]).tidied()


def _waits(system: Realisation) -> Array:
    """The delay of each column's signal."""
    return np.r_[np.zeros(system.nstates), system.delays, np.zeros(system.shape[1])]


def _arrivals(system: Realisation) -> Array:
    """When each row first feels an input."""
    q, waits = system.ninner, _waits(system)
    times = np.r_[np.full(q, inf), np.zeros(system.shape[1])]
    while True:
        found = np.where(system.matrix != 0, times + waits, inf).min(axis=1)
        if (found[:q] == times[:q]).all():
            return found
        times[:q] = found[:q]


def unrolled(system: Realisation) -> tuple[Realisation, Indices, Array]:
    """A system with no delay in a loop, as one with no delay, behind late inputs.

    Its input k is inputs[k], late by lags[k]. A state that the outputs need at several
    ages is there once for each.
    """
    M, n, q, waits = system.matrix, system.nstates, system.ninner, _waits(system)
    ages: list[float] = [0.0]
    reads: dict[tuple[int, float], list[tuple[int, float]]] = {}

    def visit(row: int, age: float) -> list[tuple[int, float]]:
        """The signals that a row reads, each with its age."""
        age = next((old for old in ages if abs(old - age) <= _ROUNDING * age), age)
        if age not in ages:
            ages.append(age)
        return [(column, age) for column in np.flatnonzero(M[row]).tolist()]

    def follow(waiting: list[tuple[int, float]]) -> None:
        while waiting:
            column, age = key = waiting.pop()
            if key not in reads:
                reads[key] = visit(column, age + waits[column]) if column < q else []
                waiting += reads[key]
                check.at_most(len(reads), 5000, "delayed signals", "use .pade(order)")

    outputs = [visit(row, 0.0) for row in range(q, len(M))]
    follow([key for row in outputs for key in row])
    for state in range(n):  # those that no output reads are kept too
        if all(column != state for column, _ in reads):
            follow([(state, 0.0)])

    keys = sorted(reads)
    place = {key: k for k, key in enumerate(keys)}
    inner = [key for key in keys if key[0] < q]
    rows = [(key[0], reads[key]) for key in inner] + list(enumerate(outputs, q))
    matrix = np.zeros((len(rows), len(keys)))
    for k, (row, sources) in enumerate(rows):
        matrix[k, [place[key] for key in sources]] = M[row, [key[0] for key in sources]]
    nstates = sum(column < n for column, _ in keys)
    late = np.array(keys[len(inner) :]).reshape(-1, 2)
    rational = Realisation(matrix, nstates, np.zeros(len(inner) - nstates)).tidied()
    return rational, late[:, 0].astype(np.int64) - q, late[:, 1]
