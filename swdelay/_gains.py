"""Feedback gains, as every function and block that takes them reads them."""

from typing import Any

import numpy as np

from . import _checks as check
from ._checks import Array
from ._system import SwitchedSystem


def signed_gains(system: SwitchedSystem, gains: Any, sign: int) -> Array:
    """Gains F of shape (mode, input, state) such that u = +F x."""
    check.choice(sign, (-1, 1), "sign")
    shape = (system.nmodes, system.ninputs, system.nstates)
    feedback = sign * check.per_mode(gains, shape, "gains")

    def growth(F: Array) -> Array:
        return np.linalg.eigvals(system._A + system._B @ F).real.max(axis=1)

    if (growth(feedback) >= 0).all() and (growth(-feedback) < 0).all():
        check.warn(
            f"gains leave every mode unstable with sign={sign} but stabilise them all "
            f"with sign={-sign}; sign=-1 means u = -K x and sign=1 means u = +K x"
        )
    return feedback
