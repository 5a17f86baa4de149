"""How engine code is compiled and cached, and how it calls back into Python.

An `entry` or `on_demand` function is compiled and cached by itself, when it is first
reached. Compiled code calls it through a pointer, so a run compiles only what it meets.
Such a function must annotate what it returns.
"""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints
from weakref import WeakValueDictionary

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .pipeline import OPTIONS, Pipeline, compile_part

Function = TypeVar("Function", bound=Callable[..., Any])

# numba drops a cached function when its own file changes, but not when a callee's does.
_SOURCE_STAMP = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
)

_dispatchers: dict[str, Any] = {}
_unannounced: dict[Any, str] = {}  # what to call the wait for each of those


def teach(function: Any, returns: Callable[[tuple], Any], lower: Callable) -> None:
    """Let compiled code call a function, given its type and its code for any arguments."""

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))  # or each compiles anew
            return returns(arguments)(*arguments)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def inner(function: Function, *, inline: bool = False) -> Function:
    """Compile a function into each entry that needs it."""
    compiled = cache(partial(compile_part, function, inline=inline))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    teach(function, lambda arguments: compiled(arguments).signature.return_type, lower)
    return function


def inlined(function: Function) -> Function:
    """As `inner`, and merged into its callers."""
    return inner(function, inline=True)


def entry(function: Function) -> Function:
    """Compile a function that Python may call too, free of the GIL."""
    return _separate(function, "its engine", nogil=True)


def on_demand(purpose: str) -> Callable[[Function], Function]:
    """Compile a function that many runs never reach. The user is told its purpose."""
    return partial(_separate, subject=f"its code for {purpose}", no_cpython_wrapper=True)


def _separate(function: Function, subject: str, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    name = f"{function.__module__}.{function.__qualname__}"
    function.__qualname__ += f"_{_SOURCE_STAMP:x}"
    options |= OPTIONS | {"pipeline_class": Pipeline}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so every process compiles
        dispatcher = numba.njit(**options)(function)
    _dispatchers[name], _unannounced[dispatcher] = dispatcher, subject

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    teach(call, lambda _: _returned(function), partial(_call_by_pointer, name))
    return cast(Function, call)


def _returned(function: Any) -> Any:
    kind = get_type_hints(function)["return"]
    fields = get_type_hints(kind).values() if issubclass(kind, tuple) else ()
    return numba.typeof(kind(*(field() for field in fields)))


def _address(name: str, signature: Any) -> int:
    """Where a function's machine code is, once it has been loaded or compiled."""
    _dispatchers[name].compile(signature.args)
    result = _dispatchers[name].overloads[signature.args]
    assert result.signature == signature, f"{name} is annotated wrongly"
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def _call_by_pointer(
    name: str, context: Any, builder: Any, signature: Any, arguments: Any
) -> Any:
    convention, shape = context.call_conv, (signature.return_type, signature.args)
    slot = cgutils.add_global_variable(builder.module, cgutils.intp_t, name)
    slot.linkage, slot.initializer = "internal", cgutils.intp_t(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):

        def box(api: Any) -> list[Any]:
            return [api.unserialize(api.serialize_object(x)) for x in (name, signature)]

        builder.store(_interpret(context, builder, _address, box), slot)
    kind = convention.get_function_type(*shape).as_pointer()
    callee = builder.inttoptr(builder.load(slot), kind)
    status, value = convention.call_function(builder, callee, *shape, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


class _CompileNotice(event.Listener):
    """Explains each pause of a first run."""

    def on_start(self, compilation: Any) -> None:
        if subject := _unannounced.get(compilation.data["dispatcher"]):
            for each in [key for key, value in _unannounced.items() if value == subject]:
                del _unannounced[each]
            print(
                f"swdelay is compiling {subject}. This takes some seconds, but only once "
                "on this computer.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

# Requests that compiled code makes of the Python object that owns a flow or a loop.
PULSE, DRAIN_LOG, ASK_LAW, BUILD_MODE, BUILD_TABLES, MAKE_ROOM, CALL_BACK = range(7)
owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def call_python(owner: int, request: int) -> int:
    """Run a request in the interpreter, which is also its chance to see Ctrl-C."""
    return owners[owner].answer(request)


def _lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def box(api: Any) -> list[Any]:
        return [api.long_from_signed_int(argument) for argument in arguments]

    return _interpret(context, builder, call_python, box)


teach(call_python, lambda _: types.int64, _lower_call)


def _interpret(context: Any, builder: Any, function: Any, box: Callable) -> Any:
    """Call a function of this module that returns an integer, through the C API.

    numba's objmode first runs Python code of its own, and does not check that for errors.
    A pending Ctrl-C is raised there, and would come out as a SystemError.
    """
    api = context.get_python_api(builder)
    gil = api.gil_ensure()
    lookup = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(api.pyobj, [api.cstring]), "PyImport_AddModule"
    )
    module = builder.call(lookup, [context.insert_const_string(builder.module, __name__)])
    boxed = box(api)
    result = api.call_method(module, function.__name__, boxed)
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
