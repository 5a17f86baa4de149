"""The places where a Python program keeps values that can change, and copies of them."""

import pickle
import random
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from threading import RLock
from types import CellType
from typing import Any, NamedTuple

import numpy as np

MISSING = object()  # the value of a variable that has none
SCALARS = bool, int, float, complex, str, bytes, np.generic, type(None)
GENERATORS = (
    np.random.Generator,
    np.random.BitGenerator,
    np.random.RandomState,
    random.Random,
)

# A trace puts stand-ins and symbols in places, which no other thread may take for changes.
TRACING = RLock()


class Place(NamedTuple):
    """Two places with one key are the same."""

    key: Hashable
    read: Callable[[], Sequence[Any]]
    write: Callable[[Sequence[Any]], Any]


class Snapshot:
    """What some places held when it was made."""

    def __init__(self, places: Iterable[Place]) -> None:
        with TRACING:
            readings = [(place, place.read()) for place in places]
            self._saved = [(place, held, _values(held)) for place, held in readings]

    def changed(self) -> bool:
        """An equal number, array or list in place of another is no change."""
        with TRACING:
            return not all(_same(_values(p.read()), values) for p, _, values in self._saved)

    def restore(self) -> None:
        with TRACING:
            for place, held, _ in self._saved:
                if not _same(place.read(), held):
                    place.write(held)


def _values(held: Sequence[Any]) -> list[Any]:
    values: list[Any] = []
    for each in held:
        if type(each) is np.ndarray and not each.dtype.hasobject:
            values += *each.shape, each.dtype.str, each.tobytes()
        elif type(each) in (list, tuple):
            values += len(each), *each
        else:
            values.append(each)
    return values


def _same(new: Sequence[Any], old: Sequence[Any]) -> bool:
    return len(new) == len(old) and all(
        a is b or (type(a) is type(b) and issubclass(type(a), SCALARS) and a == b)
        for a, b in zip(new, old, strict=True)
    )


def entry(namespace: dict[str, Any], name: str) -> Place:
    """A global variable, or an attribute in an object's dictionary."""

    def write(held: Sequence[Any]) -> None:
        if held[0] is MISSING:
            namespace.pop(name, None)
        else:
            namespace[name] = held[0]

    return Place((id(namespace), name), lambda: (namespace.get(name, MISSING),), write)


def attribute(owner: Any, name: str) -> Place:
    """An attribute of a class, a slot, or the contents of a closure's cell."""
    is_class = isinstance(owner, type)
    kind: Any = type if is_class else CellType if isinstance(owner, CellType) else object

    def read() -> Sequence[Any]:
        with suppress(AttributeError, KeyError, ValueError):
            return (vars(owner)[name] if is_class else getattr(owner, name),)
        return (MISSING,)

    def write(held: Sequence[Any]) -> None:
        if held[0] is MISSING:
            kind.__delattr__(owner, name)
        else:
            kind.__setattr__(owner, name, held[0])

    return Place((id(owner), name), read, write)


def contents(container: dict[Any, Any] | list[Any] | set[Any] | deque[Any]) -> Place:
    """All that a container holds: for a dictionary, its keys and then its values."""

    def read() -> Sequence[Any]:
        return [*container, *(container.values() if isinstance(container, dict) else ())]

    def write(held: Sequence[Any]) -> None:
        container.clear()
        if isinstance(container, dict):
            half = len(held) // 2
            container.update(zip(held[:half], held[half:], strict=True))
        elif isinstance(container, set):
            container.update(held)
        else:
            container.extend(held)

    return Place(id(container), read, write)


def entries(array: np.ndarray) -> Place:
    """The entries of an array, and of any that it is a view of."""
    while isinstance(array.base, np.ndarray):
        array = array.base

    def read() -> Sequence[Any]:
        return list(array.flat) if array.dtype.hasobject else (array.tobytes(),)

    def write(held: Sequence[Any]) -> None:
        if array.dtype.hasobject:
            for k, each in enumerate(held):
                array.flat[k] = each
        else:
            array[...] = np.frombuffer(held[0], array.dtype).reshape(array.shape)

    return Place(id(array), read, write)


def random_state(generator: Any) -> Place:
    """Chance is a kind of memory: a draw changes its generator's state."""
    get: Callable[[], Any]
    generator = getattr(generator, "bit_generator", generator)
    if isinstance(generator, np.random.BitGenerator):
        get, put = lambda: generator.state, lambda state: setattr(generator, "state", state)
    elif isinstance(generator, random.Random):
        get, put = generator.getstate, generator.setstate
    else:
        get, put = lambda: generator.get_state(legacy=False), generator.set_state
    return Place(
        id(generator),
        lambda: (pickle.dumps(get()),),
        lambda held: put(pickle.loads(held[0])),
    )
