"""One path through a function's branches, while it is being traced."""

from collections.abc import Sequence
from contextvars import ContextVar
from typing import NamedTuple, NoReturn

from .expressions import NEGATIVE, POSITIVE, SIDES, Cases, Expression, Value, cases

_MOST_FORKS = 64  # on one path; a loop that waits for convergence would have no last one


class Untraceable(Exception):
    """A function does something that an expression cannot record."""


class Fork(NamedTuple):
    """A path takes a test to be on one of `sides`, or else on none of them."""

    test: Expression
    sides: frozenset[int]
    taken: bool

    def merge(self, yes: Value, no: Value) -> Value:
        return cases(self.test, *(yes if side in self.sides else no for side in SIDES))


class Path:
    """Answers a function's questions: first as it is told to, and then with yes."""

    def __init__(self, answers: Sequence[bool]) -> None:
        self._answers = answers
        self._open: dict[Expression, frozenset[int]] = {}  # where each test may still be
        self.forks: list[Fork] = []
        self.obstacle = ""  # kept here too, since the function may catch the exception

    def is_true(self, value: Value) -> bool:
        while isinstance(value, Cases):
            test, *values = value.operands
            for value in dict.fromkeys(values):
                if self._is_on(test, {side for side in SIDES if values[side] == value}):
                    break
        if isinstance(value, Expression):
            return self._is_on(value, {NEGATIVE, POSITIVE})
        return bool(value)

    def _is_on(self, test: Expression, sides: set[int]) -> bool:
        possible = self._open.get(test, frozenset(SIDES))
        if possible <= sides or possible.isdisjoint(sides):
            return possible <= sides
        if (count := len(self.forks)) == _MOST_FORKS:
            refuse("has too many branches")
        taken = self._answers[count] if count < len(self._answers) else True
        self.forks.append(Fork(test, possible & sides, taken))
        self._open[test] = possible & sides if taken else possible - sides
        return taken


PATH: ContextVar[Path | None] = ContextVar("path", default=None)  # that this thread is on


def refuse(obstacle: str) -> NoReturn:
    """End the trace."""
    if path := PATH.get():
        path.obstacle = path.obstacle or obstacle
    raise Untraceable(obstacle)
