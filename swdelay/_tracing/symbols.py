"""What a traced function gets in place of numbers and arrays: objects that record."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .branches import PATH, refuse
from .expressions import Expression, Table, Value, dot
from .formulas import BITWISE, FORMULAS, LOGICAL, where
from .matrices import MATRIX_FUNCTIONS

_JOINING = np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack


class Symbol(NDArrayOperatorsMixin):
    """A number that is not known yet."""

    shape, ndim, size = (), 0, 1

    def __init__(self, expression: Expression, is_truth: bool = False) -> None:
        self.expression, self.is_truth = expression, is_truth

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """A function that asks whether it has a float must take the branch for floats."""
        return float

    def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **options: Any) -> Any:
        if options.get("out", [None])[0] is self:  # x += 1 makes a new number
            del options["out"]
        return _call_ufunc(ufunc, method, given, options)

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        return call_with_arrays(function, *given, **options)

    def __bool__(self) -> bool:
        path = PATH.get() or refuse("keeps its input for later")
        return path.is_true(self.expression)

    def __float__(self) -> float:
        refuse("needs a plain float, as the module math and most of SciPy do")

    def __index__(self) -> int:
        refuse("makes an integer of its input")

    def __hash__(self) -> int:
        refuse("looks its input up")

    def __str__(self) -> str:
        refuse("makes text of its input")

    def __round__(self, digits: int = 0) -> Any:
        return np.rint(self * 10.0**digits) / 10.0**digits

    def __getattr__(self, name: str) -> Any:
        """A ufunc calls a method of its own name for each entry of an array of objects."""
        if name in FORMULAS and name != "clip":
            return partial(_entry, name, self)
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(as_symbols(self), name)


class Symbols(np.ndarray):
    """An array whose entries are symbols or numbers."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **options: Any) -> Any:
        return _call_ufunc(ufunc, method, given, options)

    def __array_function__(
        self, function: Any, kinds: Any, given: Any, options: Any
    ) -> Any:
        if function in _SPECIAL:
            return call_with_arrays(function, *given, **options)
        result = super().__array_function__(function, kinds, given, options)
        is_plain = type(result) is np.ndarray and result.dtype == object
        return result.view(Symbols) if is_plain else result

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_mask(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_mask(key), value)

    def astype(self, dtype: Any, *more: Any, **options: Any) -> Any:
        if np.dtype(dtype) == float:
            return self * 1.0
        return self.view(np.ndarray).astype(dtype, *more, **options)


def value_of(entry: Any) -> Value:
    """An entry of a result or of an array, for an expression to use."""
    if type(entry) is Symbol:
        return entry.expression
    if isinstance(entry, np.ndarray) and not entry.ndim:
        return value_of(entry.item())
    if not isinstance(entry, Real | np.bool_) or entry != entry:
        refuse("works with values that are not real numbers")
    return float(entry)


def has_symbols(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype == object and any(map(has_symbols, given.flat))
    if isinstance(given, list | tuple):
        return any(map(has_symbols, given))
    return type(given) is Symbol


def as_symbols(given: Any) -> Symbols:
    return np.asarray(given, dtype=object).view(Symbols)


def call_with_arrays(function: Callable[..., Any], *given: Any, **options: Any) -> Any:
    """Call one of NumPy's functions that is no ufunc."""
    if function in _SPECIAL:
        if not has_symbols([given, *options.values()]):
            return function(*map(as_numbers, given), **options)
        return _wrapped(_SPECIAL[function](*given, **options))
    if function in _JOINING:  # their list holds arrays, and is not one
        return _wrapped(function(list(map(as_symbols, given[0])), *given[1:], **options))
    if function is np.block:
        return _wrapped(function(_nested(given[0])))
    arrays = (as_symbols(each) if has_symbols(each) else each for each in given)
    options = {k: as_symbols(v) if has_symbols(v) else v for k, v in options.items()}
    return _wrapped(function(*arrays, **options))


def _nested(blocks: Any) -> Any:
    return list(map(_nested, blocks)) if isinstance(blocks, list) else as_symbols(blocks)


def as_numbers(given: Any) -> Any:
    """An array that holds no symbol, as NumPy would have made it."""
    return np.array(given.tolist()) if isinstance(given, Symbols) else given


def _wrapped(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(Symbols) if result.ndim else result.item()
    return result


def _mask(key: Any) -> Any:
    """x[x < 0] asks about each entry."""
    if not isinstance(key, Symbols):
        return key
    if not all(map(_is_truth, key.flat)):
        refuse("makes an integer of its input")
    return key.astype(bool)


def _is_truth(entry: Any) -> bool:
    return entry.is_truth if type(entry) is Symbol else isinstance(entry, bool | np.bool_)


def _recorded(value: Value, is_truth: bool = False) -> Any:
    if isinstance(value, Expression):
        return Symbol(value, is_truth)
    return np.bool_(value) if is_truth else np.float64(value)


def _entry(name: str, *entries: Any) -> Any:
    """A ufunc's result for one entry of each argument."""
    truths = all(map(_is_truth, entries))
    if truths:
        name = BITWISE.get(name, name)
    if truths and name == "add":
        refuse("adds truth values, which Python counts and NumPy does not")
    if name not in FORMULAS:
        refuse(f"uses {name}, for which the engine has no series")
    is_truth = name in LOGICAL or (truths and name in ("multiply", "maximum", "minimum"))
    return _recorded(FORMULAS[name](*map(value_of, entries)), is_truth)


def _call_ufunc(ufunc: Any, method: str, given: Any, options: dict[str, Any]) -> Any:
    plain = method == "__call__" and not options
    if plain and all(isinstance(each, float | int) for each in given):
        return _entry(ufunc.__name__, *given)
    if np.dtype(options.pop("dtype", None)) not in (float, bool, object):
        refuse("changes the type of an array")
    (out,) = options.pop("out", [None])
    if not has_symbols(given):
        result = getattr(ufunc, method)(*map(as_numbers, given), **options)
        result = as_symbols(result) if np.ndim(result) else result
    elif ufunc is np.matmul:
        result = _product(*given)
    else:
        ufunc = np.frompyfunc(partial(_entry, ufunc.__name__), ufunc.nin, 1)
        if method == "reduce" and options.get("axis", 0) is None:
            given, options["axis"] = [np.ravel(given[0])], 0
        arrays = (np.asarray(each, dtype=object) for each in given)
        result = _wrapped(getattr(ufunc, method)(*arrays, **options))
    if out is None:
        return result
    out[...] = result
    return out


def _product(left: Any, right: Any) -> Any:
    """left @ right. Each entry is one sum, with no partial sums before it."""
    left, right = np.asarray(left, dtype=object), np.asarray(right, dtype=object)
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2) or left.shape[-1] != len(right):
        refuse("multiplies arrays that are neither vectors nor matrices")
    rows, columns = (
        [list(map(value_of, line)) for line in np.atleast_2d(each).tolist()]
        for each in (left, right.T)
    )
    entries = [_recorded(dot(row, column)) for row in rows for column in columns]
    return _wrapped(as_symbols(entries).reshape(left.shape[:-1] + right.shape[1:]))


def _by_entry(formula: Callable[..., Value], *given: Any) -> Any:
    each = np.frompyfunc(lambda *e: _recorded(formula(*map(value_of, e))), len(given), 1)
    return each(*(np.asarray(array, dtype=object) for array in given))


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    xp, fp = (tuple(np.asarray(each, dtype=float).tolist()) for each in (xp, fp))
    if not (np.diff(xp) > 0).all():
        refuse("interpolates between points that do not rise")

    def look_up(value: Value) -> Value:
        if isinstance(value, Expression):
            return value.graph.make(Table, [value], xp, fp)
        return float(np.interp(value, xp, fp))

    return _by_entry(look_up, x)


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _by_entry(where, condition, choice, default)
    return default


def _on_matrices(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(first: Any, *more: Any, **options: Any) -> Any:
        return function(as_symbols(first), *more, **options)

    return call


# Functions whose own code cannot work on objects.
_SPECIAL: dict[Any, Callable[..., Any]] = {
    np.where: partial(_by_entry, where),
    np.select: _select,
    np.interp: _interp,
    np.dot: lambda a, b: _product(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b),
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    np.round: lambda x, decimals=0: np.rint(x * 10.0**decimals) / 10.0**decimals,
    **{function: _on_matrices(own) for function, own in MATRIX_FUNCTIONS.items()},
}
