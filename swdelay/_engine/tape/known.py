"""Signals whose series need no recurrence: the time, and the pieces that lines put out."""

from ..._base import Array
from ..arrays.flow import EPS, NONE, Flow
from ..arrays.tape import Tape
from ..numba_internals.compiled import inlined, inner
from ..polynomials import DEGREE


@inner
def expand_known(tape: Tape, unit: float) -> int:
    """Their series over a unit of time. Returns the last term that matters in any."""
    series, status, last = tape.series, tape.status, 0
    if status.time != NONE:
        series[0, status.time, 1] = series[1, status.time, 1] = unit
    for p in range(len(tape.pieces)):
        piece = tape.pieces[p]
        terms, power = series[0, piece.first], 1.0
        size = abs(terms[0])
        for k in range(1, DEGREE + 1):
            power *= unit / piece.unit
            terms[k] = power * series[0, piece.first + k, 0]
            size += abs(terms[k])
            last = k if k > last and abs(terms[k]) > EPS * size else last
        for k in range(1, 1 if status.partner == NONE else DEGREE + 1):
            series[1, piece.first, k] = terms[k]
    return last


@inlined
def shift(terms: Array, degree: int, by: float) -> None:
    """Write a polynomial about the point `by`, in place, by Horner's rule."""
    for done in range(degree):
        for k in range(degree - 1, done - 1, -1):
            terms[k] += by * terms[k + 1]


@inlined
def shift_pieces(flow: Flow, duration: float) -> None:
    """Write each piece about a later time."""
    for p in range(len(flow.tape.pieces)):
        piece = flow.tape.pieces[p]
        z, s = flow.x[piece.first : piece.first + DEGREE + 1], duration / piece.unit
        before = z[0]
        shift(z, DEGREE, s)
        z[0] = 0.0 if abs(z[0]) <= 8 * EPS * abs(before) else z[0]
