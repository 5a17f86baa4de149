"""What gives a frequency response its values, and how such formulas are combined.

Mostly a formula is a `Realisation`. But the gain of a sampled loop is none, and neither is
the inverse of a delay, so what is made of those is kept as an expression.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from . import algebra
from .polynomials import Improper
from .realisation import Realisation, Unrealisable, solve

Shape = tuple[int, int]
_ONE = 1, 1


class Formula(Protocol):
    """A transfer matrix that can be evaluated anywhere."""

    @property
    def shape(self) -> Shape:
        """The numbers of outputs and inputs."""

    @property
    def landmarks(self) -> Any:
        """Poles, or points near them, which a grid of frequencies must not step over."""

    @property
    def lag(self) -> float:
        """The longest delay."""

    @property
    def highest(self) -> float:
        """The frequency at which a sampled loop's response begins to repeat."""

    def __hash__(self) -> int: ...

    def at(self, s: Any) -> Any:
        """The (point, output, input) gains."""


class Operation(NamedTuple):
    """One way to join two systems: as realisations, and point by point."""

    name: str
    shape: Callable[[Shape, Shape], Shape | None]  # None if the sizes do not fit
    realise: Callable[[Any, Any], Realisation]
    evaluate: Callable[[Any, Any], Any]
    needs: str = ""  # of the sizes


@dataclass(frozen=True, eq=False)
class Expression:
    """Two formulas, joined point by point."""

    evaluate: Callable[[Any, Any], Any]
    left: Formula
    right: Formula
    shape: Shape

    @property
    def landmarks(self) -> Any:
        return np.r_[self.left.landmarks, self.right.landmarks]

    @property
    def lag(self) -> float:
        return self.left.lag + self.right.lag

    @property
    def highest(self) -> float:
        return min(self.left.highest, self.right.highest)

    def at(self, s: Any) -> Any:
        return self.evaluate(self.left.at(s), self.right.at(s))


def fitting_shape(operation: Operation, left: Shape, right: Shape) -> Shape:
    """The shape of a result, if the sizes fit."""
    shape = operation.shape(left, right)
    if shape is None:
        sizes = " and ".join("{} by {}".format(*each) for each in (left, right))
        raise ValueError(
            f"the sizes do not fit for {operation.name}: got {sizes}, as outputs by "
            f"inputs; {operation.needs}. Pick entries with G[i, j]"
        )
    return shape


def scaled(formula: Formula, factor: float) -> Formula:
    """The formula times a number."""
    if factor == 1:
        return formula
    if isinstance(formula, Improper):
        inner = algebra.multiply(Realisation(np.array([[factor]])), formula.proper)
        return Improper(inner, factor * formula.powers)
    return join(PRODUCT, Realisation(np.array([[factor]])), formula, causal=False)


def join(operation: Operation, left: Formula, right: Formula, *, causal: bool) -> Formula:
    """A realisation if there is one. If not, an expression, unless it must be `causal`."""
    shape = fitting_shape(operation, left.shape, right.shape)
    if all(isinstance(each, Realisation | Improper) for each in (left, right)):
        try:
            return operation.realise(left, right)
        except Unrealisable:
            if causal:
                raise
    return Expression(operation.evaluate, left, right, shape)


def _sum_shape(left: Shape, right: Shape) -> Shape | None:
    return max(left, right) if left == right or _ONE in (left, right) else None


def _product_shape(left: Shape, right: Shape) -> Shape | None:
    if _ONE in (left, right):
        return max(left, right)
    return (left[0], right[1]) if left[1] == right[0] else None


def _quotient_shape(left: Shape, right: Shape) -> Shape | None:
    return _product_shape(left, right) if right[0] == right[1] else None


def _loop_shape(forward: Shape, backward: Shape) -> Shape | None:
    if _ONE in (forward, backward):
        p, m = max(forward, backward)
        return (p, m) if p == m else None
    return forward if forward == backward[::-1] else None


def _diagonal_shape(first: Shape, second: Shape) -> Shape:
    return first[0] + second[0], first[1] + second[1]


def _product(left: Any, right: Any) -> Any:
    return left * right if _ONE in (left.shape[1:], right.shape[1:]) else left @ right


def _quotient(left: Any, right: Any) -> Any:
    return _product(left, solve(right, np.eye(right.shape[1])))


def _loop(forward: Any, backward: Any) -> Any:
    gain = _product(backward, forward)
    return _quotient(forward, np.eye(gain.shape[1]) + gain)


def _diagonal(first: Any, second: Any) -> Any:
    (_, p, m), (_, more_p, more_m) = first.shape, second.shape
    both = np.pad(first, ((0, 0), (0, more_p), (0, more_m)))
    both[:, p:, m:] = second
    return both


SUM = Operation("a sum", _sum_shape, algebra.add, np.add, "they must be equal")
PRODUCT = Operation(
    "a product",
    _product_shape,
    algebra.multiply,
    _product,
    "the left one needs an input for each output of the right one",
)
QUOTIENT = Operation(
    "a quotient",
    _quotient_shape,
    algebra.divide,
    _quotient,
    "the divisor must be square, with as many inputs as the numerator",
)
LOOP = Operation(
    "feedback",
    _loop_shape,
    algebra.feedback,
    _loop,
    "each needs an input for each output of the other",
)
DIAGONAL = Operation("appending", _diagonal_shape, algebra.append, _diagonal)
