"""Feedback gains, as every function and block that takes them reads them."""

from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .system import SwitchedSystem, system_parts


def signed_gains(system: SwitchedSystem, gains: Any, sign: int) -> Array:
    """Gains F of shape (mode, input, state) such that u = +F x."""
    check.choice(sign, (-1, 1), "sign")
    _refuse_lqr_results(gains)
    shape = (system.nmodes, system.ninputs, system.nstates)
    feedback = sign * check.per_mode(gains, shape, "gains")

    parts = system_parts(system)

    def growth(F: Array) -> Array:
        return np.linalg.eigvals(parts.A + parts.B @ F).real.max(axis=1)

    if (growth(feedback) >= 0).all() and (growth(-feedback) < 0).all():
        check.warn(
            f"gains leave every mode unstable with sign={sign} but stabilise them all "
            f"with sign={-sign}; sign=-1 means u = -K x and sign=1 means u = +K x"
        )
    return feedback


def check_gain_entries(gains: Any, maker: str = "lqr") -> Array | list[Array]:
    """A copy of gains whose shape cannot be checked yet."""
    _refuse_lqr_results(gains, maker)
    if isinstance(gains, list | tuple) and gains:
        return [check.array(K, f"gains of mode {i}") for i, K in enumerate(gains)]
    return check.array(gains, "gains")


def lone_gains(gains: Array | list[Array], nstates: int) -> Array:
    """Gains of shape (mode, input, state), with no system to give those sizes.

    The rows of a matrix could be modes or inputs; they are taken as modes.
    """
    if isinstance(gains, np.ndarray):
        gains = list(np.atleast_1d(gains))
    if sum(K.size for K in gains) == nstates:
        return np.reshape(gains, (1, 1, nstates))
    ninputs = max(gains[0].size // nstates, 1) if gains else 1
    return check.per_mode(gains, (max(len(gains), 1), ninputs, nstates), "gains")


def _refuse_lqr_results(gains: Any, maker: str = "lqr") -> None:
    """With one state and three modes, (K, S, E) could even pass for three gains."""
    for entry in (gains, *(gains if isinstance(gains, list | tuple) else ())):
        if isinstance(entry, tuple) and [getattr(a, "ndim", 0) for a in entry] == [2, 2, 1]:
            raise TypeError(
                f"gains must be matrices, got the whole result (K, S, E) of ct.{maker}; "
                f"pass only K, as in ct.{maker}(mode, Q, R)[0]"
            )
