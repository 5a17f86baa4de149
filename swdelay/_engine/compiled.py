"""How engine code is compiled and cached, and how it calls back into Python."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numba
from numba.core import event

from .compact import CompactPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# The engine allocates nothing, so it can do without numba's reference counting (_nrt),
# which would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": CompactPipeline,
}

# numba drops a cached function when its own file changes, but not when a callee's does.
_SOURCE_STAMP = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[0].glob("*.py")))
)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """As `inner`, and merged into its callers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def unrolled(function: Function) -> Function:
    """As `inner`, with the loops of constant length written out: for the hottest code."""
    options = _OPTIONS | {"pipeline_class": None}
    return numba.njit(no_cpython_wrapper=True, **options)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    function.__qualname__ += f"_{_SOURCE_STAMP:x}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so every process compiles
        return numba.njit(nogil=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    said = False

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if not self.said and function.__qualname__.endswith(f"_{_SOURCE_STAMP:x}"):
            self.said = True
            print("swdelay: compiling the engine; later runs reuse it", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

# Requests that compiled code makes of the Python object that owns a flow.
PULSE, DRAIN_LOG, ASK_LAW = range(3)
owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def _answer(owner: int, request: int) -> int:
    return owners[owner].answer(request)


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def call_python(owner: int, request: int) -> int:
    """Run a request in the interpreter, which is also its chance to see Ctrl-C."""
    with numba.objmode(answer="int64"):
        answer = _answer(owner, request)
    return answer


# Why a flow could not go on.
OVERFLOW, GAP, UNDEFINED, PILE_UP = range(4)


class Halt(Exception):
    """Raised by compiled code with one of the reasons above."""
