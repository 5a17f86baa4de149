"""Tracing: a function is called on symbols, once for each path through its branches."""

import builtins
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .branches import PATH, Path, Untraceable
from .expressions import Graph, Input, Value
from .places import MISSING, TRACING, Snapshot
from .reach import Reach
from .stand_ins import stand_in_for
from .symbols import Symbol, as_symbols, value_of

_MOST_PATHS = 256


class Writes(Untraceable):
    """On some path, a function changes something that outlasts the call."""


def trace(function: Callable[[Any], Any], size: int, reach: Reach) -> list[Value]:
    """The entries of function(x), for x of that size. Raises Untraceable.

    Every path is taken, and none may change what the function can reach. So a trace also
    proves that the function has no memory and draws no random numbers.
    """
    graph, paths = Graph(), iter(range(_MOST_PATHS))
    inputs = [graph.make(Input, (), k) for k in range(size)]

    def follow(path: Path) -> list[Value]:
        if next(paths, None) is None:
            raise Untraceable("has too many branches")
        token, values = PATH.set(path), []
        try:
            result = function(as_symbols([Symbol(each) for each in inputs]))
            values = [value_of(entry) for entry in _entries(result)]
        except Exception as error:
            cause = error.__cause__ or error.__context__ or error
            path.obstacle = path.obstacle or f"raises {cause!r:.80} when it is traced"
        finally:
            PATH.reset(token)
        if before.changed():
            raise Writes("remembers something or draws random numbers")
        if graph.room < 0:
            raise Untraceable("is too long to trace")
        if path.obstacle:
            raise Untraceable(path.obstacle)
        return values

    def explore(answers: Sequence[bool]) -> list[Value]:
        """The result on all paths that begin with these answers."""
        values = follow(path := Path(answers))
        for k in reversed(range(len(answers), len(path.forks))):
            others = explore([*(fork.taken for fork in path.forks[:k]), False])
            if len(others) != len(values):
                raise Untraceable("has results of different sizes")
            values = list(map(path.forks[k].merge, values, others))
        return values

    with TRACING, _stand_ins(reach), np.errstate(all="ignore"):
        before = Snapshot(reach.places)
        return explore([])


def _entries(result: Any) -> Iterator[Any]:
    if isinstance(result, list | tuple | np.ndarray):
        for part in result.flat if isinstance(result, np.ndarray) else result:
            yield from _entries(part)
    else:
        yield result


@contextmanager
def _stand_ins(reach: Reach) -> Iterator[None]:
    """Put them in, and afterwards put everything back as it was."""
    original = Snapshot(reach.places)
    try:
        for place in reach.variables:
            (value,) = place.read()
            if value is MISSING:
                value = getattr(builtins, place.key[1], None)  # type: ignore[index]
            if (stand_in := stand_in_for(value)) is not value:
                place.write([stand_in])
        yield
    finally:
        original.restore()
