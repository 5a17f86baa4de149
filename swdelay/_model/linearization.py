"""The affine modes that match nonlinear ones at a point."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .disturbances import disturbance_signals
from .nonlinear import ModeFunction, NonlinearModes
from .parts import SystemParts

_STEP = 1e-3  # of an entry's size. The differences are of fourth order.
_STEEPEST = 1e30  # a root at zero has no slope, and a complex step finds a huge one


def read_points(parts: SystemParts, state: Any, inputs: Any) -> Array:
    """For each mode, a row of the time 0, the state and all the inputs."""
    (count, n), m = parts.offsets.shape, len(parts.delays)

    def rows(value: Any, size: int, name: str) -> Array:
        if np.isscalar(value) and value == 0:
            return np.zeros((count, size))
        return check.per_mode(value, (count, 1, size), name)[:, 0]

    felt = np.zeros((count, len(parts.all_inputs)))
    if isinstance(inputs, Mapping):
        for own, value, name in disturbance_signals(inputs, parts, "inputs"):
            felt[:, own] = rows(value, 1, name)
    else:
        felt[:, :m] = rows(inputs, m, "inputs")
    return np.c_[np.zeros(count), rows(state, n, "state"), felt]


def tangents(
    parts: SystemParts, modes: NonlinearModes, points: Array, labels: Any
) -> dict[str, Any]:
    """The arguments of a SwitchedSystem that make it the tangent at these points."""
    traces, n = modes.traces, parts.offsets.shape[1]
    systems, constants = [], []
    for mode, point in enumerate(points):
        both = (_tangent(f[mode], point, mode) for f in (traces.rates, traces.outputs))
        values, slopes = map(np.concatenate, zip(*both, strict=True))
        if slopes[:, 0].any():
            check.warn(f"mode {mode} changes with time, and is linearized at t = 0")
        constants.append(values - slopes @ point)
        by_x, by_u = slopes[:, 1 : 1 + n], slopes[:, 1 + n + np.argsort(modes.order)]
        matrices = by_x[:n], by_u[:n], by_x[n:], by_u[n:]
        name = modes.systems[mode].name
        systems.append(
            ct.StateSpace(*matrices, 0, name=name, remove_useless_states=False, **labels)
        )
    return {
        "modes": systems,
        "offsets": parts.offsets + np.array(constants)[:, :n],
        "output_offsets": parts.output_offsets + np.array(constants)[:, n:],
    }


def _tangent(function: ModeFunction, point: Array, mode: int) -> tuple[Array, Array]:
    """A function's value and its slopes: exact from a trace, and else by differences."""
    with np.errstate(all="ignore"):
        values, slopes = function.sample(point), function.python.jacobian(point)
        if slopes is None:
            slopes = np.transpose([_slope(function, point, k) for k in range(len(point))])
    slopes = slopes.reshape(len(values), len(point))
    if not (np.isfinite(values).all() and (abs(slopes[:, 1:]) < _STEEPEST).all()):
        raise ValueError(
            f"state: mode {mode} has no finite value and slope where the state and the "
            f"inputs are {point[1:].tolist()}; linearize at a point inside its range"
        )
    return values, np.nan_to_num(slopes)


def _slope(function: ModeFunction, point: Array, k: int) -> Array:
    step = np.zeros(len(point))
    step[k] = _STEP * (abs(point[k]) or 1e-2)
    near, far = (
        function.sample(point + h) - function.sample(point - h) for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step[k])
