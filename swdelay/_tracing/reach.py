"""All that a function can read or change, found without calling it.

The search starts from the function's globals, closure and defaults, and goes on through
containers and helpers. Of an object, a class or a module it takes the attributes whose
names occur in any code met so far. That may find too much, but never too little: whatever
could get round it, such as `getattr` or a compiled extension, counts as unknown.
"""

import builtins
import random
import sys
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from types import (
    BuiltinFunctionType,
    FunctionType,
    GenericAlias,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    UnionType,
)
from typing import Any

import numpy as np

from . import places
from .libraries import (
    DRAWING,
    PLAIN_CLASSES,
    is_framework,
    is_library,
    is_predictable,
    pries,
)
from .names import names_in
from .places import GENERATORS, MISSING, SCALARS, TRACING, Place

_MOST_OBJECTS = 20_000  # apart from numbers and strings
_INERT = (
    *SCALARS,
    range,
    slice,
    np.dtype,
    type(np.where),
    UnionType,
    GenericAlias,
)
_WRITING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "fill"),
    *("pop", "popleft", "remove", "discard", "clear", "sort", "reverse", "put", "copyto"),
}
_BUILDING = {"__init__", "__new__", "__post_init__"}
# Special methods that no computation with an object calls.
_UNUSED = _BUILDING | {
    *("__repr__", "__str__", "__hash__", "__del__", "__getnewargs__", "__replace__"),
    *("__getstate__", "__setstate__", "__init_subclass__", "__subclasshook__"),
    *("__annotate_func__", "__annotate__"),
}


class Reach:
    """What can be reached from some roots, and from the attributes `names` of `owner`.

    Of the containers `unpacked`, the functions are given only the items.
    """

    def __init__(
        self,
        roots: Iterable[Any],
        owner: Any = None,
        names: Iterable[str] = (),
        unpacked: Iterable[Any] = (),
    ) -> None:
        self.unknown = ""  # something whose behaviour cannot be told
        self.prying = ""  # something that would tell a symbol from a number
        self.has_iterator = False  # whose position can be neither seen nor put back
        self.variables: list[Place] = []  # the globals and cells that its code reads
        self.objects: dict[int, Any] = {}
        self._places: dict[Hashable, tuple[Place, str | None]] = {}  # with their names
        self._waiting = list(roots)
        self.attributes = set[str]()  # the names that its code uses
        self._stored = set[str]()
        self._owners: list[tuple[Any, set[str]]] = []  # with the names taken so far
        with TRACING:
            for name in names:
                self._add(places.entry(vars(owner), name), name)
            for container in unpacked:
                self._waiting = [each for each in self._waiting if each is not container]
                self._add(places.contents(container), "")
            self._search()

    @property
    def places(self) -> list[Place]:
        """Those whose change could change what the functions do."""
        return [place for place, _ in self._places.values()]

    @property
    def writable(self) -> list[Place]:
        """Those that the functions could change."""
        return [
            place
            for place, name in self._places.values()
            if name is None or name in self._stored or self.unknown
        ]

    @property
    def looks_like_a_writer(self) -> bool:
        """Whether its code assigns to more than local names, or plainly might."""
        return bool(self.unknown or self._stored or self.attributes & _WRITING_METHODS)

    def _search(self) -> None:
        while self._waiting:
            while self._waiting:
                thing = self._waiting.pop()
                if _is_inert(thing):
                    continue
                if len(self.objects) == _MOST_OBJECTS:
                    self.unknown = "more objects than can be watched"
                    return
                if id(thing) not in self.objects:
                    self.objects[id(thing)] = thing
                    self._visit(thing)
            for owner, taken in self._owners:
                for name in self.attributes - taken:
                    self._take_attribute(owner, name)
                taken |= self.attributes
        if "__dict__" in self.attributes:
            self.unknown = "attributes that it does not name"

    def _add(self, place: Place, name: str | None = None) -> None:
        self._places[place.key] = place, name
        self._waiting += place.read()

    def _give_up_on(self, code: Any) -> None:
        self.unknown = self.unknown or getattr(code, "__qualname__", repr(code))

    def _visit(self, thing: Any) -> None:
        if isinstance(thing, np.ndarray):
            self._add(places.entries(thing))
            if type(thing) is not np.ndarray:
                self._visit_object(thing)
        elif isinstance(thing, np.ufunc):
            self.unknown = thing.__name__
        elif isinstance(thing, GENERATORS) and not isinstance(thing, random.SystemRandom):
            self._add(places.random_state(thing))
        elif isinstance(thing, ModuleType | Enum):
            self._owners.append((thing, set()))
        elif isinstance(thing, MethodType):
            self._waiting.append(thing.__self__)
            if not isinstance(thing.__self__, GENERATORS):  # whose methods change only them
                self._waiting.append(thing.__func__)
        elif isinstance(thing, BuiltinFunctionType) and not _is_free(thing):
            self._waiting.append(thing.__self__)
            self.attributes.add(thing.__name__)
        elif isinstance(thing, partial):
            self._waiting += thing.func, thing.args, thing.keywords
        elif isinstance(thing, property):
            for accessor in (thing.fget, thing.fset):
                if isinstance(accessor, FunctionType) and is_framework(accessor):
                    self._visit_function(accessor)
                else:
                    self._waiting.append(accessor)
        elif isinstance(thing, staticmethod | classmethod):
            self._waiting.append(thing.__func__)
        elif isinstance(thing, FunctionType | BuiltinFunctionType | type):
            self._visit_code(thing)
        else:
            self._visit_object(thing)

    def _visit_code(self, code: Any) -> None:
        if isinstance(code, type) and issubclass(code, Enum):
            self._waiting += code
        elif isinstance(code, BuiltinFunctionType) or is_library(code):
            if pries(code):
                self.prying = code.__name__
            if not is_predictable(code):
                self._give_up_on(code)
            elif isinstance(code, FunctionType) and "<locals>" in code.__qualname__:
                for cell in code.__closure__ or ():  # it may wrap a function of the user's
                    self._add(places.attribute(cell, "cell_contents"), "")
        elif isinstance(code, type):
            self._owners.append((code, set()))
            self._take_special_methods(code, _UNUSED - _BUILDING)
        elif not is_framework(code):
            self._visit_function(code)
        elif not getattr(code, "__isabstractmethod__", False):
            self._give_up_on(code)

    def _visit_function(self, function: FunctionType) -> None:
        names, cells = names_in(function.__code__), function.__closure__ or ()
        self.attributes |= names.attributes
        if not DRAWING.isdisjoint(names.attributes | names.globals):
            self._waiting.append(np.random.rand)  # a method of NumPy's global generator
        self._stored |= names.stored
        self._waiting += function.__defaults__, function.__kwdefaults__
        self._owners.append((function, set()))
        variables = {
            name: places.entry(function.__globals__, name) for name in names.globals
        }
        for name in names.globals - function.__globals__.keys():
            self._waiting.append(getattr(builtins, name, None))
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            if name != "__class__":  # which `super` needs, and is reached through `self`
                variables[name] = places.attribute(cell, "cell_contents")
        for name, place in variables.items():
            self._add(place, name)
        self.variables += variables.values()
        for name in names.imports:
            if name not in sys.modules:
                self.unknown = name
            self._waiting += sys.modules.get(name), sys.modules.get(name.partition(".")[0])

    def _visit_object(self, thing: Any) -> None:
        kind = type(thing)
        if isinstance(thing, Iterator) and is_library(kind):
            self.has_iterator = True
            self._give_up_on(kind)
            return
        if isinstance(thing, dict | list | set | deque):
            self._add(places.contents(thing))
            if isinstance(thing, defaultdict):
                self._waiting.append(thing.default_factory)
        elif isinstance(thing, tuple | frozenset):
            self._waiting += thing
        if kind in PLAIN_CLASSES or not is_library(kind):
            self._owners.append((thing, set()))
            self._take_special_methods(kind, _UNUSED)
        foreign = list(filter(_may_hold_more, kind.__mro__))
        if not all(map(is_predictable, foreign)):
            self._give_up_on(kind)
        elif foreign:
            self._take_every_attribute(thing)

    def _take_every_attribute(self, thing: Any) -> None:
        """A library's code may read any. Its private ones may be caches, which change."""
        for name, value in getattr(thing, "__dict__", {}).items():
            if not name.startswith("_"):
                self._add(places.entry(vars(thing), name), name)
            elif not (isinstance(value, dict) or name.startswith("__")):
                self._waiting.append(value)

    def _take_special_methods(self, kind: type, unused: set[str]) -> None:
        if is_dataclass(kind):
            unused = unused | {"__setattr__", "__delattr__", "__eq__"}
        for base in kind.__mro__:
            if is_framework(base):
                if base.__name__ == "BlockDiagram":  # bd["name"] finds a block
                    self._visit_function(vars(base)["__getitem__"])
            elif not is_library(base):
                self._waiting += [
                    method
                    for name, method in vars(base).items()
                    if name.startswith("__") and name.endswith("__") and name not in unused
                    if isinstance(method, FunctionType | staticmethod)
                ]

    def _take_attribute(self, owner: Any, name: str) -> None:
        is_lazy = isinstance(owner, ModuleType) and owner.__name__ in ("numpy", "scipy")
        if is_lazy and name in owner.__all__:
            getattr(owner, name)  # they load a part of themselves only when it is named
        kinds = (owner if isinstance(owner, type) else type(owner)).__mro__
        defining = [kind for kind in kinds if name in vars(kind) and not is_library(kind)]
        if not isinstance(owner, type):
            own = getattr(owner, "__dict__", None)
            if own is not None and (name in own or name in self._stored or defining):
                self._add(places.entry(own, name), name)
        for kind in defining:
            found = vars(kind)[name]
            if isinstance(found, MemberDescriptorType):
                self._add(places.attribute(owner, name), name)
            elif issubclass(kind, tuple) and name in vars(kind).get("_fields", ()):
                continue  # a named tuple's items are taken already
            elif isinstance(found, property) or not _shadows(owner, name):
                self._add(places.attribute(kind, name), name)


def _is_inert(thing: Any) -> bool:
    """Whether a value can neither change nor lead to anything that can."""
    if isinstance(thing, np.ufunc):
        return not thing.__name__.endswith("(vectorized)")  # which wraps a Python function
    is_plain = isinstance(thing, _INERT) and not isinstance(thing, Enum)
    return is_plain or thing is MISSING or thing is Ellipsis


def _is_free(function: BuiltinFunctionType) -> bool:
    """Whether a compiled function is no method of an object."""
    return function.__self__ is None or isinstance(function.__self__, ModuleType)


def _may_hold_more(kind: type) -> bool:
    """Whether a class is a library's, and more than a mark or a plain container."""
    is_mark = kind.__module__ in ("abc", "collections.abc", "typing", "numbers")
    return is_library(kind) and not is_mark and kind not in PLAIN_CLASSES


def _shadows(owner: Any, name: str) -> bool:
    return not isinstance(owner, type) and name in getattr(owner, "__dict__", ())
