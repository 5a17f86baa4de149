"""Vector instructions, by name.

LLVM vectorises only loops that it expects to be long, behind checks that cost more than a
small plant's arithmetic. So the hot loops say what they want. They cut the last axis of an
array into blocks of a few numbers, its lanes, and load, combine and store a block as one
value. That axis must be padded with zeros to whole blocks, as `zeros` does.

Each function's body is what it does with the compiler off.
"""

import operator
from collections.abc import Callable
from contextvars import ContextVar
from math import prod
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ..._base import Array
from .pinning import address
from .registering import register

NARROW, WIDE = 4, 8
# The lanes of the code that is being compiled. Narrow blocks suit every array, and wide
# ones those with over NARROW states.
width = ContextVar("width", default=NARROW)
Lanes = Any  # a block; it has +, -, * and abs, and mixes with numbers
Function = TypeVar("Function", bound=Callable[..., Any])


def zeros(*shape: int) -> Array:
    """Zeros with a padded last axis, where no block straddles two lines of the cache."""
    multiple = WIDE if shape[-1] > NARROW else NARROW
    shape = (*shape[:-1], shape[-1] + -shape[-1] % multiple)
    size = prod(shape)
    memory = np.zeros(size + WIDE)
    start = -address(memory) // 8 % WIDE
    return memory[start : start + size].reshape(shape)


def padded(values: Array) -> Array:
    """A copy with a padded last axis."""
    copy = zeros(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy


_WORD, _INDEX = ir.IntType(64), ir.IntType(32)


def _vector(count: int = 0) -> Any:
    return ir.VectorType(ir.DoubleType(), count or width.get())


class _LanesType(types.Type):
    def __init__(self) -> None:
        self.count = width.get()
        super().__init__(f"Lanes({self.count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _vector(kind.count))


def _compiles_to(returns: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """`emit` takes a builder and the arguments: floats as blocks, arrays as headers.

    With None for `returns`, the result is a block.
    """

    def decorate(function: Function) -> Function:
        register(function, lambda _: returns or _LanesType(), _lowering(emit))
        return function

    return decorate


def _lowering(emit: Callable[..., Any], scalars: Any = types.Float) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value)
            elif isinstance(kind, scalars):
                value = context.cast(builder, value, kind, types.float64)
                value = builder.insert_element(_vector()(None), value, _INDEX(0))
                value = _shuffle(builder, value, [0] * width.get())
            values.append(value)
        return emit(builder, *values)

    return lower


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _pointer(builder: Any, array: Any, *index: Any) -> Any:
    row, shape = _WORD(0), cgutils.unpack_tuple(builder, array.shape)
    for position, extent in zip(index[:-1], shape[1:], strict=True):
        row = builder.mul(builder.add(row, position), extent)
    start = builder.gep(
        array.data, [builder.add(row, builder.mul(index[-1], _WORD(width.get())))]
    )
    return builder.bitcast(start, _vector().as_pointer())


def _block(array: Array, index: tuple[int, ...]) -> Array:
    return array[index[:-1]][index[-1] * width.get() :][: width.get()]


def _emit_load(builder: Any, *place: Any) -> Any:
    return builder.load(_pointer(builder, *place), align=8)


@_compiles_to(None, _emit_load)
def lanes(array: Array, *index: int) -> Lanes:
    """A block of an array. The last index counts blocks, and none may be negative."""
    block = _block(array, index)
    return np.append(block, np.zeros(width.get() - len(block)))


def _emit_store(builder: Any, value: Any, *place: Any) -> Any:
    builder.store(value, _pointer(builder, *place), align=8)
    return cgutils.voidptr_t(None)


@_compiles_to(types.none, _emit_store)
def put(value: Lanes, array: Array, *index: int) -> None:
    """Store a block, where `lanes` would load it."""
    block = _block(array, index)
    block[:] = value[: len(block)]


def _emit_blocks(builder: Any, array: Any) -> Any:
    length = cgutils.unpack_tuple(builder, array.shape)[-1]
    return builder.udiv(builder.add(length, _WORD(width.get() - 1)), _WORD(width.get()))


@_compiles_to(types.int64, _emit_blocks)
def blocks(array: Array) -> int:
    """How many blocks the last axis has."""
    return -(-array.shape[-1] // width.get())


@_compiles_to(None, lambda builder, value: value)
def filled(value: float) -> Lanes:
    """A block with one value throughout."""
    return np.full(width.get(), value)


def _emit_total(builder: Any, value: Any) -> Any:
    while half := value.type.count // 2:
        halves = (list(range(start, start + half)) for start in (0, half))
        value = builder.fadd(*(_shuffle(builder, value, each) for each in halves))
    return builder.extract_element(value, _INDEX(0))


@_compiles_to(types.float64, _emit_total)
def total(value: Lanes) -> float:
    """The sum of a block."""
    return value.sum()


def _emit_choice(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(comparison, a, b), a, b
    )


@_compiles_to(None, _emit_choice(">"))
def larger(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a > b, a, b)


@_compiles_to(None, _emit_choice("<"))
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a < b, a, b)


def _emit_at_most(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(width.get()))
    return builder.icmp_signed("==", bits, bits.type(-1))


@_compiles_to(types.boolean, _emit_at_most)
def at_most(a: Lanes, b: Lanes) -> bool:
    """Whether a <= b in every lane, which NaN is not."""
    return bool((a <= b).all())


def _emit_level(builder: Any, count: Any) -> Any:
    return builder.sub(_WORD(63), _call(builder, "llvm.ctlz.i64", count, cgutils.false_bit))


@_compiles_to(types.int64, _emit_level)
def level_of(count: int) -> int:
    """The largest l with 2^l <= count; -1 for zero."""
    return int(count).bit_length() - 1


class _Arithmetic(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if not any(isinstance(kind, _LanesType) for kind in arguments):
            return None
        return _LanesType()(*map(unliteral, arguments))


def _overload(function: Any, emit: Callable[..., Any], *signatures: tuple) -> None:
    infer_global(function)(_Arithmetic)
    for signature in signatures:
        lower_builtin(function, *signature)(_lowering(emit, types.Number))


_PAIRS = (_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)
_overload(
    abs, lambda builder, x: _call(builder, f"llvm.fabs.v{width.get()}f64", x), (_LanesType,)
)
for _name in ("add", "sub", "mul"):
    _overload(getattr(operator, _name), getattr(ir.IRBuilder, f"f{_name}"), *_PAIRS)
_overload(operator.iadd, ir.IRBuilder.fadd, *_PAIRS)
