"""How engine code is compiled and cached, and how it calls back into Python."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import lower_builtin, type_callable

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
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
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

# Requests that compiled code makes of the Python object that owns a flow or a loop.
PULSE, DRAIN_LOG, ASK_LAW, BUILD_MODE, BUILD_TABLES, MAKE_ROOM, CALL_BACK = range(7)
owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def call_python(owner: int, request: int) -> int:
    """Run a request in the interpreter, which is also its chance to see Ctrl-C."""
    return owners[owner].answer(request)


@type_callable(call_python)
def _type_call(context: Any) -> Any:
    return lambda owner, request: types.int64


@lower_builtin(call_python, types.Integer, types.Integer)
def _lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Call through the C API.

    numba's objmode first runs Python code of its own, and does not check that for errors.
    A pending Ctrl-C is raised there, and would come out as a SystemError.
    """
    api = context.get_python_api(builder)
    gil = api.gil_ensure()
    lookup = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(api.pyobj, [api.cstring]), "PyImport_AddModule"
    )
    module = builder.call(lookup, [context.insert_const_string(builder.module, __name__)])
    boxed = [api.long_from_signed_int(argument) for argument in arguments]
    result = api.call_method(module, call_python.__name__, boxed)
    for argument in boxed:
        api.decref(argument)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        api.gil_release(gil)
        context.call_conv.return_exc(builder)
    answer = api.long_as_longlong(result)
    api.decref(result)
    api.gil_release(gil)
    return answer


# Why a flow or a loop could not go on.
OVERFLOW, GAP, UNDEFINED, PILE_UP, NO_SUCH_MODE = range(5)


class Halt(Exception):
    """Raised by compiled code with one of the reasons above."""
