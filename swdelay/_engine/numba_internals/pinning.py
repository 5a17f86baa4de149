"""Hand a named tuple of arrays to compiled code as one pointer.

numba passes a tuple by copying every word of every array's header, some two hundred for a
flow. That made calls cost more than the arithmetic, and compiling several times slower. A
pinned tuple reads the same in the source, but an attribute is loaded where it is used.
"""

import ctypes
import operator
from collections.abc import Sequence
from inspect import get_annotations
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Fields = TypeVar("Fields", bound=tuple)

_WORD = ir.IntType(64)
_WORDS_PER_ARRAY = 5  # its address and up to four extents


def record(fields: list[tuple[str, str]]) -> np.dtype:
    """A type of record whose fields are attributes, in Python as in compiled code."""
    return np.dtype((np.record, fields))


def address(array: Any) -> int:
    """Where an array starts. It must be writable and in C order, or this raises."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def pin(fields: Fields) -> Fields:
    """A stand-in for a named tuple of C-ordered arrays, records, shelves and tuples."""
    return fields if numba.config.DISABLE_JIT else cast(Fields, _Pinned(fields))


def shelve(items: Sequence[Fields], like: Fields) -> list[Fields]:
    """A stand-in for a list of pinned tuples of one class, which may be empty.

    An item may be replaced while compiled code waits, which must then fetch it again.
    """
    return list(items) if numba.config.DISABLE_JIT else cast(list, _Shelf(items, like))


class _Shelf:
    def __init__(self, items: Sequence[Any], like: Any) -> None:
        self._items = list(items)
        self._table = np.array([item._address for item in items], dtype=np.int64)
        self._address = address(self._table)
        self._numba_type_ = _ShelfType(like._numba_type_)

    def __getitem__(self, k: int) -> Any:
        return self._items[k]

    def __setitem__(self, k: int, item: Any) -> None:
        self._items[k], self._table[k] = item, item._address


class _Pinned:
    def __init__(self, fields: Any) -> None:
        self.__dict__.update(fields._asdict())  # which also keeps the arrays alive
        self._table = np.array(_describe(fields, []), dtype=np.int64)
        self._address = address(self._table)
        if type(fields) not in _known_types:
            _known_types[type(fields)] = _PinnedType(numba.typeof(fields))
        self._numba_type_ = _known_types[type(fields)]


def _describe(fields: Any, words: list[int]) -> list[int]:
    for field in fields:
        if isinstance(field, np.ndarray):
            words += (address(field), *field.shape, 0, 0, 0)[:_WORDS_PER_ARRAY]
        elif isinstance(field, tuple):
            _describe(field, words)
        else:
            start = address(field.base) if isinstance(field, np.void) else field._address
            words += start, 0, 0, 0, 0
    return words


class _PinnedType(types.Type):
    def __init__(self, fields: Any, extents: tuple[tuple[str, int], ...] = ()) -> None:
        self.fields, self.extents = fields, extents
        super().__init__(f"Pinned({fields}, {extents})")

    def knowing(self, **extents: int) -> "_PinnedType":
        """The type in which the axes with these names have constant lengths.

        An array names its last axes in its annotation: Annotated[Array, "row", "column"].
        """
        return _PinnedType(self.fields, tuple(extents.items()))

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        return self.fields.instance_class.__name__, tuple(size for _, size in self.extents)


class _ShelfType(types.Type):
    def __init__(self, item: _PinnedType) -> None:
        self.item = item
        super().__init__(f"Shelf({item})")


_known_types: dict[type, _PinnedType] = {}


@register_model(_PinnedType)
@register_model(_ShelfType)
class _PinnedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pinned: _PinnedType) -> None:
        super().__init__(manager, pinned, _WORD.as_pointer())


@unbox(_PinnedType)
def _unbox(pinned: _PinnedType, instance: Any, context: Any) -> NativeValue:
    address = context.pyapi.object_getattr_string(instance, "_address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(context.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _PinnedAttribute(AttributeTemplate):
    key = _PinnedType

    def generic_resolve(self, pinned: _PinnedType, name: str) -> Any:
        field = pinned.fields[pinned.fields.fields.index(name)]
        return _PinnedType(field, pinned.extents) if isinstance(field, BaseTuple) else field


@infer_global(operator.getitem)
class _ShelfItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        shelf, index = arguments
        if isinstance(shelf, _ShelfType) and isinstance(index, types.Integer):
            return shelf.item(shelf, types.intp)
        return None


@lower_builtin(operator.getitem, _ShelfType, types.Integer)
def _fetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table, index = arguments
    return builder.inttoptr(builder.load(builder.gep(table, [index])), _WORD.as_pointer())


def _count_arrays(field: Any) -> int:
    return sum(map(_count_arrays, field)) if isinstance(field, tuple | BaseTuple) else 1


@lower_getattr_generic(_PinnedType)
def _load(context: Any, builder: Any, pinned: _PinnedType, table: Any, name: str) -> Any:
    index = pinned.fields.fields.index(name)
    field = pinned.fields[index]
    first = _WORDS_PER_ARRAY * _count_arrays(pinned.fields.types[:index])
    if isinstance(field, BaseTuple):
        return builder.gep(table, [_WORD(first)])

    def word(k: int) -> Any:
        value = builder.load(builder.gep(table, [_WORD(first + k)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(field, types.Record | _PinnedType | _ShelfType):
        return builder.inttoptr(word(0), context.get_value_type(field))
    array = context.make_array(field)(context, builder)
    annotation = get_annotations(pinned.fields.instance_class).get(name)
    axes = ([None] * field.ndim + [*getattr(annotation, "__metadata__", ())])[-field.ndim :]
    known = dict(pinned.extents)
    shape = [_WORD(known[a]) if a in known else word(1 + k) for k, a in enumerate(axes)]
    strides = [_WORD(field.dtype.bitwidth // 8)]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    context.populate_array(
        array,
        data=builder.inttoptr(word(0), array.data.type),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()
