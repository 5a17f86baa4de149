"""What `np`, `float`, `min` and `max` mean to a function while it is traced.

NumPy hands a call over to a symbol only if one is an argument. So `dx = np.zeros(2)` would
make an array with no room for `dx[0] = -x`. For the moment of a trace, the variables that
hold such functions get stand-ins, which in any other thread act as the originals do.
"""

from collections.abc import Callable
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from .branches import PATH
from .symbols import Symbol, as_symbols, call_with_arrays, has_symbols

_NEW_ARRAYS = (
    *(np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.array, np.copy),
    *(np.zeros_like, np.ones_like, np.empty_like, np.full_like),
)
_CONVERSIONS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray
_DISPATCHER = type(np.where)


def stand_in_for(original: Any) -> Any:
    """Its stand-in, or itself if it needs none."""
    if original is np or original is np.linalg:
        return _Module(original)
    if isinstance(original, np.ufunc):
        return _Ufunc(original)
    if original is float:
        return _Float
    if original is min or original is max:
        return partial(_extreme, original)
    if isinstance(original, _DISPATCHER) or _is_among(original, _NEW_ARRAYS + _CONVERSIONS):
        return partial(_call, original)
    return original


def _is_among(function: Any, functions: tuple[Any, ...]) -> bool:
    return any(function is each for each in functions)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return stand_in_for(getattr(self._module, name))


class _Ufunc:
    """Takes symbols in a list too."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *given: Any, **options: Any) -> Any:
        arrays = (as_symbols(each) if has_symbols(each) else each for each in given)
        return self._ufunc(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


class _LikeFloat(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float)

    def __call__(cls, value: Any = 0.0) -> Any:
        if not has_symbols(value):
            return float(value)
        return (value if type(value) is Symbol else value.item()) * 1.0


class _Float(metaclass=_LikeFloat):
    dtype = np.dtype(float)  # where NumPy looks, given dtype=float


def _extreme(original: Callable[..., Any], *given: Any, **options: Any) -> Any:
    """`min` or `max` as a corner, where Python's would fork the path."""
    entries = list(given[0]) if len(given) == 1 else given
    if options or not has_symbols(entries) or not all(map(np.isscalar, entries)):
        return original(entries, **options)
    return reduce(np.minimum if original is min else np.maximum, entries)


def _call(original: Callable[..., Any], *given: Any, **options: Any) -> Any:
    if PATH.get() is None:
        return original(*given, **options)
    if not has_symbols(given):
        result = original(*given, **options)
        is_new = _is_among(original, _NEW_ARRAYS) and result.dtype == float
        return as_symbols(result) if is_new else result
    if _is_among(original, _CONVERSIONS):
        first, *more = given
        if np.dtype(more.pop() if more else options.pop("dtype", None)) == float:
            return as_symbols(original(first, dtype=object, **options))
        raise TypeError("an array of symbols must be one of floats")
    return call_with_arrays(original, *given, **options)
