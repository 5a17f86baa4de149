"""The values of signals at one state, and their derivatives by that state."""

from contextlib import suppress
from math import exp, pi, sqrt

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._base import Array
from .nodes import Affine, Call, Choice, Equations, Function, Slots

_NUDGE = 6e-6  # the cube root of rounding, which suits a central difference
_FEW_STATES = 32


def slopes(equations: Equations, x: Array, wanted: Slots) -> Array:
    """A row for each wanted signal: its derivative by each state, and then its value.

    Each part makes the choice that x gives it, and no relay holds.
    """
    n, zero = len(x), np.zeros(len(x) + 1)
    rows = dict(zip(equations.states, np.column_stack([np.eye(n), x]), strict=True))
    rows |= {
        slot: np.append(zero[:n], value) for slot, value in equations.constants.items()
    }
    with np.errstate(all="ignore"):
        for node in equations.nodes:
            given = np.array([rows.get(slot, zero) for slot in node.ins]).reshape(-1, n + 1)
            if isinstance(node, Affine):
                table = node.table[int(rows[node.by[0]][n]) if node.by else 0]
                used = table[:, :-1].any(axis=0)  # a branch not taken may have no value
                made = table[:, :-1][:, used] @ given[used]
                made[:, n] += table[:, -1]
            elif isinstance(node, Choice):
                made = np.append(zero[:n], _choice(node, given[:, n]))[None]
            else:
                assert isinstance(node, Function | Call)
                moves = np.count_nonzero(given[:, :n], axis=1) > 0
                gains = _gains(node, given[:, n], moves)
                made = np.column_stack(
                    [gains[:, moves] @ given[moves, :n], node(given[:, n])]
                )
            rows.update(zip(node.outs, made, strict=True))
    return np.array([rows.get(slot, zero) for slot in wanted]).reshape(-1, n + 1)


def poles(equations: Equations, x: Array) -> np.ndarray:
    """Those of the flow near x."""
    count = len(equations.rates)
    A = slopes(equations, x, tuple(equations.rates.values()))[:, :count]
    A[~np.isfinite(A)] = 0
    if count <= _FEW_STATES:
        return np.linalg.eigvals(A)
    _, labels = connected_components(A != 0, connection="strong")
    sizes, found = np.bincount(labels), []
    for label in np.flatnonzero(sizes > 1):
        found.append(np.linalg.eigvals(A[np.ix_(labels == label, labels == label)]))
    return np.concatenate([A.diagonal()[sizes[labels] == 1], *found])


def _choice(node: Choice, point: Array) -> int:
    if node.cells.ask is not None:
        return node.cells.ask(point)
    regions = node.cells.plain
    inside = (k for k in reversed(range(len(regions))) if regions[k].contains(point))
    return next(inside, 0)


def _gains(node: Function | Call, point: Array, moves: Array) -> Array:
    """Shape (output, input)."""
    if isinstance(node, Call):
        gains = np.zeros((len(node.outs), len(point)))
        for k in np.flatnonzero(moves):
            step = np.eye(len(point))[k] * _NUDGE * (abs(point[k]) or 1)
            with suppress(Exception):  # beside the edge of its domain
                gains[:, k] = (node(point + step) - node(point - step)) / (2 * step[k])
        return gains
    a, b, (w,) = point[0], point[-1], node(point)
    rules = {
        "multiply": lambda: [b, a],
        "divide": lambda: [1 / b, -w / b],
        "power": lambda: [node.exponent * a ** (node.exponent - 1) if node.exponent else 0],
        "exp": lambda: [w],
        "log": lambda: [1 / a],
        "sin": lambda: [np.cos(a)],
        "cos": lambda: [-np.sin(a)],
        "tan": lambda: [1 + w * w],
        "tanh": lambda: [1 - w * w],
        "arctan": lambda: [1 / (1 + a * a)],
        "arcsin": lambda: [1 / np.sqrt(1 - a * a)],
        "level": lambda: [0],
        "erf": lambda: [2 / sqrt(pi) * exp(-a * a)],
    }
    return np.array([rules[node.function]()], dtype=float)
