"""How engine code is compiled and cached, and how it calls back into Python.

An `entry`, `on_demand` or `by_size` function is compiled and cached by itself, when it is
first reached. Compiled code calls it through a pointer, so a run compiles only what it
meets. Such a function must annotate what it returns.
"""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cache, partial, wraps
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints
from weakref import WeakValueDictionary

import numba
from llvmlite import ir
from numba.core import cgutils, event, types

from .lanes import NARROW, WIDE, width
from .pipeline import OPTIONS, Pipeline, compile_part
from .registering import register

Function = TypeVar("Function", bound=Callable[..., Any])

# numba drops a cached function when its own file changes, but not when a callee's does.
_SOURCE_STAMP = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
)

# The versions of a `by_size` function. Those between these two are numbers of states.
_ANY_SIZE, _TAPED = 0, NARROW + 1

_dispatchers: dict[str, Any] = {}
_lazy: dict[Any, tuple[str, bool]] = {}  # their names, and whether they go by size
_subjects: dict[Any, str] = {}  # what to call the wait for each of those


def inner(function: Function, *, inline: bool = False) -> Function:
    """Compile a function into each entry that needs it."""
    for_lanes = cache(lambda arguments, _: compile_part(function, arguments, inline=inline))

    def compiled(arguments: tuple) -> Any:
        return for_lanes(arguments, width.get())

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    register(function, lambda arguments: compiled(arguments).signature.return_type, lower)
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


def by_size(function: Function) -> Function:
    """Compile a function of a flow apart for each number of states that fits one block.

    With so few, setting up a loop costs several times its arithmetic. So there the axes
    named "state" and "padded" get constant lengths, and LLVM writes their loops out.
    All larger plants share one version, with wide blocks, and all tapes another.
    """
    return _separate(function, "its engine", sized=True, no_cpython_wrapper=True)


def _separate(
    function: Function, subject: str, *, sized: bool = False, **options: Any
) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    name = f"{function.__module__}.{function.__qualname__}"
    function.__qualname__ += f"_{_SOURCE_STAMP:x}"
    options |= OPTIONS | {"pipeline_class": Pipeline}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so every process compiles
        dispatcher = numba.njit(**options)(function)
    _forgive_cache(dispatcher._cache)
    _dispatchers[name], _subjects[dispatcher] = dispatcher, subject

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    register(call, lambda _: _returned(function), partial(_call_by_pointer, name, sized))
    _lazy[call] = name, sized
    return cast(Function, call)


def _forgive_cache(cache: Any) -> None:
    """A cache only saves time, so a broken file or a full disk must not stop a run."""
    load, save = cache.load_overload, cache.save_overload

    def load_if_sound(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_if_sound, save_if_possible


def prepare(function: Callable[..., Any], *arguments: Any) -> None:
    """Compile now what a call from compiled code with such arguments would."""
    if function in _lazy:
        name, sized = _lazy[function]
        signature = _returned(function)(*map(numba.typeof, arguments))
        _address(name, signature, sized, _version(arguments[0]) if sized else _ANY_SIZE)


@cache
def _returned(function: Any) -> Any:
    kind = get_type_hints(function)["return"]
    if kind is type(None):
        return types.none
    if get_origin(kind) is tuple:
        return numba.typeof(tuple(field() for field in get_args(kind)))
    fields = get_type_hints(kind).values() if issubclass(kind, tuple) else ()
    return numba.typeof(kind(*(field() for field in fields)))


def _address(name: str, signature: Any, sized: bool, version: int) -> int:
    """Where a function's machine code is, once it has been loaded or compiled."""
    extents = {"taped": int(version == _TAPED)} if sized else {}
    if version not in (_ANY_SIZE, _TAPED):
        extents |= {"state": version, "padded": NARROW}
    arguments = tuple(
        kind.knowing(**extents) if hasattr(kind, "knowing") else kind
        for kind in signature.args
    )
    context = copy_context()
    context.run(width.set, WIDE if sized and version == _ANY_SIZE else NARROW)
    context.run(_dispatchers[name].compile, arguments)
    result = _dispatchers[name].overloads[arguments]
    assert result.signature.return_type == signature.return_type, f"{name}'s annotation"
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@inlined
def _version(flow: Any) -> int:
    if len(flow.taped):
        return _TAPED
    return len(flow.x) if len(flow.x) <= NARROW else _ANY_SIZE


def _call_by_pointer(
    name: str, sized: bool, context: Any, builder: Any, signature: Any, arguments: Any
) -> Any:
    """Each call keeps the addresses that it has asked for, one for each version."""
    convention, shape = context.call_conv, (signature.return_type, signature.args)
    word, version = cgutils.intp_t, cgutils.intp_t(_ANY_SIZE)
    if sized:
        count = context.get_function(_version, types.int64(shape[1][0]))
        version = count(builder, arguments[:1])
    slots = cgutils.add_global_variable(
        builder.module, ir.ArrayType(word, _TAPED + 1), name
    )
    slots.linkage, slots.initializer = "internal", ir.ArrayType(word, _TAPED + 1)(None)
    slot = builder.gep(slots, [word(0), version])
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):

        def box(api: Any) -> list[Any]:
            fixed = map(api.serialize_object, (name, signature, sized))
            return [*map(api.unserialize, fixed), api.long_from_signed_int(version)]

        builder.store(_interpret(context, builder, _address, box), slot)
    kind = convention.get_function_type(*shape).as_pointer()
    callee = builder.inttoptr(builder.load(slot), kind)
    status, value = convention.call_function(builder, callee, *shape, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


class _CompileNotice(event.Listener):
    """Explains each pause of a first run. Pieces that follow each other are one pause."""

    def __init__(self) -> None:
        self.said, self.ended = set[str](), -inf

    def on_start(self, compilation: Any) -> None:
        subject = _subjects.get(compilation.data["dispatcher"])
        if subject and monotonic() > self.ended + 1:
            self.said.clear()
        if subject and subject not in self.said:
            self.said.add(subject)
            print(
                f"swdelay is compiling {subject}. This takes some seconds, and is saved "
                "for later runs.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        self.ended = monotonic()


event.register("numba:compile", _CompileNotice())

# Requests that compiled code makes of the Python object that owns a flow or a loop.
PULSE, DRAIN_LOG, ASK_LAW, BUILD_MODE, BUILD_TABLES, MAKE_ROOM, CALL_BACK, NUDGED = range(8)
NOT_UNIQUE, SAMPLE, SLOPE, FIT = range(8, 12)
owners: WeakValueDictionary[int, Any] = WeakValueDictionary()


def call_python(owner: int, request: int) -> int:
    """Run a request in the interpreter, which is also its chance to see Ctrl-C."""
    return owners[owner].answer(request)


def _lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def box(api: Any) -> list[Any]:
        return [api.long_from_signed_int(argument) for argument in arguments]

    return _interpret(context, builder, call_python, box)


register(call_python, lambda _: types.int64, _lower_call)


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
OVERFLOW, GAP, UNDEFINED, PILE_UP, NO_SUCH_MODE, SINGULAR, STIFF = range(7)


class Halt(Exception):
    """Raised by compiled code with one of the reasons above."""
