"""A law that users write as a Python function, which can only be asked at points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import Dynamics, whole_space
from .laws import Law


class FunctionLaw(Law):
    """The mode that a Python function gives.

    A function can only be probed, so this law is slow, cannot slide, and may miss a
    visit during which the state moves by less than 1%. Prefer a built-in law,
    or `GuardLaw`.

    Parameters
    ----------
    function : callable
        Maps a (state,) array to a mode from 0 to ``nmodes - 1``.
    nmodes : int

    Examples
    --------
    >>> sd.FunctionLaw(lambda x: x[1] > np.sin(x[0]), 2)([0, 1])
    1
    """

    function: Callable[[Array], int]

    def __init__(self, function: Callable[[Array], int], nmodes: int) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {type(function).__name__}")
        count = check.number(nmodes, "nmodes", positive=True)
        if count % 1:
            raise ValueError(f"nmodes must be a whole number, got {count:g}")
        super().__init__(int(count), None, 0)
        self._set(function=function)

    def _arguments(self) -> dict[str, Any]:
        return {"function": self.function, "nmodes": self.nmodes}

    def _select(self, x: Array, mode: int | None) -> int:
        answer = self.function(x.copy())
        if isinstance(answer, int | np.integer | np.bool_) and 0 <= answer < self.nmodes:
            return int(answer)
        return check.mode_index(answer, self.nmodes, f"function({x.tolist()})")

    def _dynamics(self, A: Array, B: Array, offsets: Array) -> Dynamics:
        anywhere = (whole_space(A.shape[1]),) * self.nmodes
        ask = partial(self._select, mode=None)
        return Dynamics(A, B, offsets, anywhere, anywhere, ask, self._advice)

    @property
    def _opaque(self) -> str:
        return "a FunctionLaw does not show its regions"

    @property
    def _advice(self) -> str:
        return "a FunctionLaw cannot slide: use a built-in law, and add hysteresis to it"
