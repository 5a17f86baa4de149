"""What is taken on trust about code that is not the user's."""

import builtins
import collections
import enum
import functools
import sys
import types
from typing import Any

# Their results depend only on what they are given.
_PREDICTABLE = (
    *("math", "cmath", "operator", "_operator", "bisect", "_bisect", "itertools"),
    *("numbers", "fractions", "copy", "typing", "numpy", "control", "spatialmath"),
    *("swdelay._model", "swdelay._linear", "swdelay._engine.arrays"),
    *("scipy.special", "scipy.linalg", "scipy.interpolate", "scipy.constants"),
    *("scipy.optimize._zeros_py", "scipy.integrate", "scipy.signal", "scipy.spatial"),
)
_EXCEPTIONS = "numpy.random", "numpy.matlib", "operator.attrgetter", "operator.methodcaller"
# Their functions of these names are exceptions too, and draw from NumPy's global generator.
DRAWING = frozenset(["Rand", "qrand", "random", "rss", "drss"])

# Too large to look into, as Python's own library is.
_LARGE = "numpy", "scipy", "matplotlib", "pandas", "numba", "sympy", "torch", "jax"

# Users' blocks derive from these. Their attributes are plain, and their operators wire.
_FRAMEWORK, _STOCK_BLOCKS = ("bdsim", "swdelay.blocks"), ("bdsim.blocks",)

_PLAIN_BUILTINS = frozenset(
    "abs all any bool callable complex dict divmod enumerate filter float frozenset int "  # noqa: SIM905
    "isinstance issubclass iter len list map max min next object pow range reversed round "
    "set slice sorted sum super tuple zip".split()
)
# Predictable too, but they would tell a symbol from a number.
_PRYING_BUILTINS = frozenset(["format", "print", "repr", "str", "type"])

# Their instances hold nothing but their attributes and their items.
PLAIN_CLASSES = (
    *(object, tuple, list, dict, set, frozenset, types.SimpleNamespace),
    *(collections.deque, collections.OrderedDict, collections.defaultdict),
)


def _name_of(code: Any) -> str:
    module = getattr(code, "__module__", None) or ""
    return f"{module}.{getattr(code, '__qualname__', '')}"


def _is_within(code: Any, packages: tuple[str, ...]) -> bool:
    return f"{_name_of(code)}.".startswith(tuple(f"{package}." for package in packages))


def is_predictable(code: Any) -> bool:
    """Whether a library's function or class uses no clock, chance or state of its own."""
    name = getattr(code, "__name__", "")
    if code is getattr(builtins, name, None):
        is_error = isinstance(code, type) and issubclass(code, Exception)
        return is_error or name in _PLAIN_BUILTINS | _PRYING_BUILTINS
    if code is functools.reduce or code is functools.partial or code in PLAIN_CLASSES:
        return True
    return _is_within(code, _PREDICTABLE) and not _is_within(code, _EXCEPTIONS)


def pries(code: Any) -> bool:
    return any(code is getattr(builtins, name) for name in _PRYING_BUILTINS)


def is_framework(code: Any) -> bool:
    return _is_within(code, _FRAMEWORK) and not _is_within(code, _STOCK_BLOCKS)


@functools.lru_cache(maxsize=1024)
def _is_compiled(kind: type) -> bool:
    made_by_class_statement = isinstance(vars(kind).get("__module__"), str)
    return not made_by_class_statement or any(
        isinstance(each, types.WrapperDescriptorType | types.MethodDescriptorType)
        for each in vars(kind).values()
    )


def is_library(code: Any) -> bool:
    """Whether a function or a class is someone else's, and not to be looked into."""
    package = _name_of(code).partition(".")[0]
    if isinstance(code, type):
        if _is_compiled(code) and not issubclass(code, enum.Enum):
            return True
        if package == "builtins":  # where `exec` puts a class
            return False
    return package in sys.stdlib_module_names or _is_within(code, _LARGE + _PREDICTABLE)
