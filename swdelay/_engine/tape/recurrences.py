"""The value of each kind of instruction, and its Taylor coefficients.

Coefficient k of a result follows from those of its operands up to k, and from its own
before k. A product is a convolution. The others come from multiplying out a differential
equation that they meet, such as a w' = p a' w for w = a^p.
"""

import math
from typing import Any

import numpy as np

from ..._base import Array
from ..arrays import tape as kinds
from ..arrays.flow import EPS, Flow
from ..arrays.regions import ROUNDING
from ..arrays.tape import ALL_STEPS, MOVING_STEPS, ORDER, Tape
from ..numba_internals.compiled import SAMPLE, SLOPE, call_python, inlined, inner

_RECIPROCALS = 1 / np.maximum(np.arange(ORDER + 2), 1)


@inlined
def cleaned(total: float, size: float) -> float:
    """A sum, or zero if it is only what rounding left of terms that cancel."""
    return 0.0 if abs(total) < 8 * EPS * size else total


@inlined
def row_term(tape: Tape, series: Array, row: int, k: int) -> float:
    """Coefficient k of a row."""
    total = tape.offsets[np.uint64(row)] if k == 0 else 0.0
    size = abs(total)
    for entry in range(tape.starts[np.uint64(row)], tape.starts[np.uint64(row + 1)]):
        at = np.uint64(entry)
        term = tape.weights[at] * series[tape.columns[at], np.uint64(k)]
        total += term
        size += abs(term)
    return cleaned(total, size)


@inlined
def row_size(tape: Tape, sizes: Array, row: int) -> float:
    """The size of all that goes into a row's value."""
    size = abs(tape.offsets[row])
    for entry in range(tape.starts[row], tape.starts[row + 1]):
        size += abs(tape.weights[entry]) * sizes[tape.columns[entry]]
    return size


@inner
def find_values(flow: Flow, bank: int) -> bool:
    """Coefficient 0 of a bank's signals, and their sizes. Returns if all are finite."""
    tape, finite = flow.tape, True
    series, sizes = tape.series[bank], tape.sizes[bank]
    for i in range(tape.banks[bank].count):
        step = tape.steps[bank, ALL_STEPS, i]
        a, b = series[step.a, 0], series[step.b, 0]
        if step.kind == kinds.ROW:
            value = row_term(tape, series, step.row, 0)
            size = row_size(tape, sizes, step.row)
        elif step.kind == kinds.PRODUCT:
            value, size = a * b, max(sizes[step.a] * abs(b), abs(a) * sizes[step.b])
        elif step.kind == kinds.QUOTIENT:
            value = a / b
            size = max(sizes[step.a], abs(value) * min(sizes[step.b], 1e300)) / abs(b)
        elif step.kind == kinds.POWER:
            a = 0.0 if -ROUNDING * sizes[step.a] <= a < 0 else a
            value = np.sqrt(a) if step.exponent == 0.5 else a**step.exponent
            size = abs(value * step.exponent / a) * sizes[step.a] if a else 0.0
        elif step.kind == kinds.CHAIN:
            if step.function == kinds.ARCSIN and 1 < abs(a) <= 1 + ROUNDING:
                a = np.sign(a)
            value, slope = _function(step.function, a)
            size = slope * sizes[step.a]
            if step.function != kinds.EXP:  # so that sin(6 pi) has no sign
                value = cleaned(value, size)
        else:
            if step.kind == kinds.CALL:
                tape.status.subject, tape.status.bank = step.out, bank
                call_python(flow.cursor.owner, SAMPLE)
            value, size = series[step.out, 0], sizes[step.out]
        series[step.out, 0], sizes[step.out] = value, max(abs(value), size)
        # An exponential may overflow on its way into a denominator, as in a steep sigmoid.
        may_overflow = step.kind == kinds.ROW or (
            step.kind == kinds.CHAIN and step.function == kinds.EXP
        )
        finite &= value == value if may_overflow else abs(value) < math.inf
    return finite


@inlined
def _function(function: int, a: float) -> tuple[float, float]:
    """A function's value, and about how steep it is there."""
    if function == kinds.SIN:
        return np.sin(a), 1.0
    if function == kinds.COS:
        return np.cos(a), 1.0
    if function == kinds.EXP:
        value = np.exp(a)
        return value, value
    if function == kinds.LOG:
        return np.log(a), 1 / a
    if function == kinds.TAN:
        value = np.tan(a)
        return value, 1 + value * value
    if function == kinds.ARCSIN:
        return np.arcsin(a), 1.0
    if function == kinds.FLOOR:
        return np.floor(a), 0.0
    flattening = 1 / (1 + a * a)
    if function == kinds.TANH:
        return math.tanh(a), flattening
    if function == kinds.ARCTAN:
        return math.atan(a), flattening
    return math.erf(a), flattening


@inlined
def find_terms(tape: Tape, bank: int, k: int) -> None:
    """Coefficient k > 0 of a bank's signals. Those of a CALL come from its fit."""
    series, steps = tape.series[bank], tape.steps[bank, MOVING_STEPS]
    share = _RECIPROCALS[np.uint64(k)]
    for i in range(tape.banks[bank].moving):
        step = steps[np.uint64(i)]
        a, b, w, total = series[step.a], series[step.b], series[step.out], 0.0
        if step.kind == kinds.CHAIN and step.function == kinds.ARCSIN:
            for j in range(1, k):
                total += j * w[np.uint64(j)] * b[np.uint64(k - j)]
            total = (a[np.uint64(k)] - total * share) / b[0] if b[0] else 0.0
        elif step.kind == kinds.CHAIN:
            if step.function == kinds.COS:
                continue  # its sine has done that
            other, weight = 0.0, float(k)
            for j in range(k - 1, 0, -1):
                weight -= 1.0
                slope = weight * a[np.uint64(j)]
                total += slope * b[np.uint64(k - j)]
                other += slope * w[np.uint64(k - j)]
            total = total * share + a[np.uint64(k)] * b[0]
            if step.function == kinds.SIN:
                b[np.uint64(k)] = -(other * share + a[np.uint64(k)] * w[0])
        elif step.kind == kinds.PRODUCT:
            for j in range(1, k):
                total += a[np.uint64(j)] * b[np.uint64(k - j)]
            total += a[0] * b[np.uint64(k)] + a[np.uint64(k)] * b[0]
        elif step.kind == kinds.ROW:
            total = row_term(tape, series, step.row, k)
        elif step.kind == kinds.QUOTIENT:
            for j in range(k):
                total += w[np.uint64(j)] * b[np.uint64(k - j)]
            total = (a[np.uint64(k)] - total) / b[0] if abs(b[0]) < math.inf else 0.0
        elif step.kind == kinds.POWER:
            total = _power_term(tape.status, a, w, step.exponent, k)
        else:
            if step.kind == kinds.CALL and tape.status.asks_slopes:
                tape.status.subject, tape.status.bank = step.out, bank
                call_python(tape.status.asks_slopes, SLOPE)
            continue
        w[np.uint64(k)] = total


@inlined
def _power_term(status: Any, a: Array, w: Array, exponent: float, k: int) -> float:
    if w[0] == 0 and exponent > 0:  # a root stays at zero for as long as its operand does
        status.singular |= a[k] != 0
        return 0.0
    total = 0.0
    for j in range(k):
        total += (exponent * (k - j) - j) * (a[np.uint64(k - j)] / a[0]) * w[np.uint64(j)]
    return total / k


@inlined
def rate_term(tape: Tape, i: int, k: int) -> float:
    """Coefficient k of a state's rate. In a slide the share mixes both banks' rates."""
    own = row_term(tape, tape.series[0], i, k)
    if tape.status.partner < 0:
        return own
    other, share = row_term(tape, tape.series[1], i, k), tape.series[0, tape.status.share]
    tape.jumps[i, k] = cleaned(other - own, abs(other) + abs(own))
    size = abs(own)
    for j in range(k + 1):
        term = share[j] * tape.jumps[i, k - j]
        own += term
        size += abs(term)
    return cleaned(own, size)


@inlined
def integrate(tape: Tape, k: int, unit: float) -> bool:
    """Coefficient k + 1 of the states. Returns whether it is small beside their values."""
    series, scale, small = tape.series, unit * _RECIPROCALS[np.uint64(k + 1)], True
    for i in range(tape.status.moving):
        state = series[0, np.uint64(i)]
        term = state[np.uint64(k + 1)] = scale * rate_term(tape, i, k)
        small &= abs(term) <= EPS * (abs(state[0]) + abs(state[1]) + abs(state[2])) + 1e-40
        if tape.status.partner >= 0:
            series[1, i, k + 1] = term
    return small
