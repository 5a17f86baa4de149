"""A function's result as a graph of expressions, simplified while it is built.

A value is a float or an `Expression`. Equal expressions are one object, so a part that
two branches share is computed once. Every branch is a `Cases`, on the sign of one value.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import floor, isinf
from typing import Any, TypeVar

import numpy as np
from scipy.special import erf

NEGATIVE, ZERO, POSITIVE = SIDES = range(3)
FUNCTIONS: dict[str, Any] = {
    "erf": erf,
    "floor": np.floor,
    **{
        name: getattr(np, name)
        for name in "multiply divide exp log sin cos tan tanh arctan arcsin".split()  # noqa: SIM905
    },
}
_MOST_OPERANDS = 2_000_000  # in one graph, which then takes some seconds

Made = TypeVar("Made", bound="Expression")


class Graph:
    """The expressions of one trace, each after its operands."""

    def __init__(self) -> None:
        self.expressions: dict[tuple[Any, ...], Any] = {}
        self.room = _MOST_OPERANDS

    def make(self, kind: type[Made], operands: Sequence["Value"], *details: Any) -> Made:
        key: tuple[Any, ...] = kind, tuple(operands), *details
        if key not in self.expressions:
            self.room -= len(operands)
            if self.room < 0:
                raise OverflowError
            self.expressions[key] = kind(self, len(self.expressions), key[1], *details)
        return self.expressions[key]


@dataclass(eq=False, repr=False)
class Expression:
    graph: Graph
    number: int
    operands: tuple[Any, ...]

    def at(self, *operands: Any) -> Any:
        """Its value for these values of its operands, which may be complex."""
        raise NotImplementedError

    def __add__(self, other: "Value") -> "Value":
        return combine((1.0, self), (1.0, other))

    def __sub__(self, other: "Value") -> "Value":
        return combine((1.0, self), (-1.0, other))

    def __rsub__(self, other: "Value") -> "Value":
        return combine((-1.0, self), (1.0, other))

    def __neg__(self) -> "Value":
        return combine((-1.0, self))

    def __mul__(self, other: "Value") -> "Value":
        return multiply(self, other)

    def __truediv__(self, other: "Value") -> "Value":
        return divide(self, other)

    def __rtruediv__(self, other: "Value") -> "Value":
        return divide(other, self)

    __radd__, __rmul__ = __add__, __mul__


Value = float | Expression


@dataclass(eq=False, repr=False)
class Input(Expression):
    """One entry of the function's argument."""

    index: int


@dataclass(eq=False, repr=False)
class Sum(Expression):
    """weights @ operands + offset"""

    weights: tuple[float, ...]
    offset: float

    def at(self, *operands: Any) -> Any:
        return np.dot(self.weights, operands) + self.offset


@dataclass(eq=False, repr=False)
class Function(Expression):
    """One of `FUNCTIONS`."""

    name: str

    def at(self, *operands: Any) -> Any:
        if self.name == "floor":
            return np.floor(operands[0].real)
        return FUNCTIONS[self.name](*operands)


@dataclass(eq=False, repr=False)
class Power(Expression):
    exponent: float

    def at(self, *operands: Any) -> Any:
        return np.power(operands[0], self.exponent)


@dataclass(eq=False, repr=False)
class Cases(Expression):
    """The operands are a test, and the values where it is negative, zero and positive."""

    def at(self, *operands: Any) -> Any:
        return operands[1 + side_of(operands[0].real)]


@dataclass(eq=False, repr=False)
class Table(Expression):
    """Straight lines between points, and level beyond the ends."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def lines(self) -> tuple[Any, Any]:
        """The slope and the offset before the first point, and after each."""
        x, y = np.array(self.x), np.array(self.y)
        slopes = np.r_[0, np.diff(y) / np.diff(x), 0]
        return slopes, np.r_[y[0], y - slopes[1:] * x]

    def at(self, *operands: Any) -> Any:
        slopes, offsets = self.lines()
        k = np.searchsorted(self.x, operands[0].real, "right")
        return slopes[k] * operands[0] + offsets[k]


def side_of(number: float) -> int:
    return NEGATIVE if number < 0 else POSITIVE if number > 0 else ZERO


def terms_of(value: Value) -> tuple[dict[Expression, float], float]:
    """A value as a weighted sum: each term's weight, and an offset."""
    if isinstance(value, Sum):
        return dict(zip(value.operands, value.weights, strict=True)), value.offset
    return ({value: 1.0}, 0.0) if isinstance(value, Expression) else ({}, value)


def combine(*parts: tuple[float, Value]) -> Value:
    """The sum of some values, each times a number."""
    weights, offset = dict[Expression, float](), 0.0
    for factor, value in parts:
        terms, shift = terms_of(value)
        offset += factor * shift
        for term, weight in terms.items():
            weights[term] = weights.get(term, 0.0) + factor * weight
    kept = sorted((term for term in weights if weights[term]), key=lambda term: term.number)
    if not kept or isinf(offset):
        return offset
    if len(kept) == 1 and weights[kept[0]] == 1 and not offset:
        return kept[0]
    return kept[0].graph.make(Sum, kept, tuple(weights[term] for term in kept), offset)


def apply(name: str, *operands: Value) -> Value:
    for operand in operands:
        if isinstance(operand, Expression):
            return operand.graph.make(Function, operands, name)
    return float(FUNCTIONS[name](*operands))


def is_stepped(value: Value) -> bool:
    """Whether it is a choice among numbers, as a comparison or a sign is."""
    return isinstance(value, Cases) and all(
        isinstance(each, float) or is_stepped(each) for each in value.operands[1:]
    )


def multiply(a: Value, b: Value) -> Value:
    for one, other in ((a, b), (b, a)):
        if isinstance(one, float):
            return combine((one, other))
    assert isinstance(a, Expression) and isinstance(b, Expression)
    for one, other in ((a, b), (b, a)):
        if isinstance(one, Sum) and len(one.operands) == 1 and not one.offset:
            return one.weights[0] * multiply(one.operands[0], other)
        if isinstance(one, Cases) and is_stepped(one):  # so (t > 1) * x stays linear
            test, *factors = one.operands
            return cases(test, *(multiply(factor, other) for factor in factors))
    return apply("multiply", *sorted((a, b), key=lambda factor: factor.number))


def dot(row: Sequence[Value], column: Sequence[Value]) -> Value:
    pairs = zip(row, column, strict=True)
    return combine(*((a, b) if isinstance(a, float) else (1.0, a * b) for a, b in pairs))


def divide(a: Value, b: Value) -> Value:
    return multiply(a, 1 / b) if isinstance(b, float) else apply("divide", a, b)


def power(base: Value, exponent: float) -> Value:
    if isinstance(base, float):
        return float(np.power(base, exponent))
    if exponent in (0, 1):
        return base if exponent else 1.0
    return base.graph.make(Power, [base], exponent)


def round_down(value: Value) -> Value:
    return apply("floor", value) if isinstance(value, Expression) else float(floor(value))


def cases(test: Value, negative: Value, zero: Value, positive: Value) -> Value:
    """One of three values, by the sign of a test."""
    values = [negative, zero, positive]
    if isinstance(test, float):
        return values[side_of(test)]
    if isinstance(test, Cases) and is_stepped(test):
        inner, *levels = test.operands
        return cases(inner, *(cases(level, *values) for level in levels))
    if isinstance(test, Sum) and test.weights[0] < 0:  # x < 1 and 1 < x share a test
        return cases(-test, positive, zero, negative)
    for side, value in enumerate(values):
        if isinstance(value, Cases) and value.operands[0] is test:
            values[side] = value.operands[1 + side]
    if values[0] == values[1] == values[2]:
        return values[0]
    return test.graph.make(Cases, [test, *values])


def leading_to(values: Iterable[Value]) -> list[Expression]:
    """The expressions that some values need, each after its operands."""
    found, waiting = set(), list(values)
    while waiting:
        if isinstance(value := waiting.pop(), Expression) and value not in found:
            found.add(value)
            waiting += value.operands
    return sorted(found, key=lambda expression: expression.number)


def evaluate(values: Sequence[Value], point: Any) -> Any:
    """The numbers that some values are, for one argument of the function."""
    known: dict[Value, Any] = {}
    with np.errstate(all="ignore"):  # a case that is not picked may be NaN
        for each in leading_to(values):
            if isinstance(each, Input):
                known[each] = point[each.index]
            else:
                known[each] = each.at(*(known.get(o, o) for o in each.operands))
    return np.array([known.get(value, value) for value in values])
