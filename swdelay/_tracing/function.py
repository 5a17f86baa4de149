"""A user's function of a vector: traced if that is provably right, and else sampled."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._engine import Builder, Slots
from .branches import Untraceable
from .emission import emit
from .expressions import Input, Sum, Value, evaluate, leading_to
from .paths import Writes, trace
from .places import TRACING, Snapshot
from .reach import Reach

_STEP = 1e-100  # of a derivative by a complex step, which subtracts nothing


class Varies(ValueError):
    """A function has no one value for each argument, so a flow cannot follow it."""

    def __init__(self) -> None:
        super().__init__("remembers something or draws random numbers")


class PythonFunction:
    """`function` takes one vector, like `point`, and returns numbers in any nesting.

    Give `reach` if `function` only wraps the user's code, and an `obstacle` to have
    it sampled.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        point: ArrayLike,
        reach: Reach | None = None,
        obstacle: str = "",
    ) -> None:
        self._function, self._point = function, np.array(point, dtype=float).ravel()
        self.reach = reach = reach or Reach([function])
        self._snapshot, self._writable = Snapshot(reach.places), reach.writable
        self._values: list[Value] = []
        self.varies = reach.has_iterator  # True is proved; False is only if it is traced
        self.error: Exception | None = None  # the last that `sample` has made a NaN of
        self.obstacle = obstacle  # why it is not traced
        if hindrance := reach.unknown or reach.prying:
            self.obstacle = f"uses {hindrance}, which a trace cannot see into"
        if not self.obstacle:
            self._trace()

    def _trace(self) -> None:
        try:
            values = trace(self._function, len(self._point), self.reach)
            self._compare(values)
        except Untraceable as obstacle:
            self.obstacle, self.varies = str(obstacle), isinstance(obstacle, Writes)
        else:
            self._values = values

    def _compare(self, values: list[Value]) -> None:
        """A last defence, against code that treats symbols and numbers differently."""
        shift = np.sin(np.arange(1, len(self._point) + 1)) * (0.01 + abs(self._point)) / 7
        for point in (self._point, self._point + shift):
            try:
                with np.errstate(all="ignore"):
                    true = self._call(point.copy())
            except Exception:  # outside its domain, which the run may never leave
                continue
            traced = evaluate(values, point)
            if true.shape != traced.shape:
                raise Untraceable("gives other results when it is traced")
            size = abs(true) + abs(true[np.isfinite(true)]).max(initial=0)
            near = 1e-9 * (size + abs(point).max(initial=0))
            with np.errstate(invalid="ignore"):
                if (np.isfinite(true) & ~(abs(traced - true) <= near)).any():
                    raise Untraceable("gives other results when it is traced")

    def _call(self, point: Array) -> Array:
        result = self._function(point)
        parts = result if isinstance(result, list | tuple) else [result]
        entries = np.concatenate([np.zeros(0), *map(np.ravel, parts)])
        if entries.dtype.kind == "c":  # a negative float to the power 0.5
            return np.where(entries.imag == 0, entries.real, np.nan)
        return entries.astype(float, copy=False)

    @property
    def is_traced(self) -> bool:
        return not self.obstacle

    @property
    def is_pure(self) -> bool:
        """Whether it is proved to change nothing, by a trace or for lack of the means."""
        reach = self.reach
        return self.is_traced or not (reach.unknown or reach.prying or self._writable)

    @property
    def is_affine(self) -> bool:
        needed = leading_to(self._values)
        return self.is_traced and all(isinstance(each, Input | Sum) for each in needed)

    @cached_property
    def size(self) -> int:
        """How many entries its result has."""
        return len(self._values if self.is_traced else self._try())

    def reads(self, index: int) -> bool:
        """False only if the trace shows that this entry of the argument is not used."""
        return not self.is_traced or any(
            isinstance(each, Input) and each.index == index
            for each in leading_to(self._values)
        )

    def changed(self) -> bool:
        """Whether anything that it can reach has changed since it was traced."""
        return self._snapshot.changed()

    def jacobian(self, point: ArrayLike) -> Array | None:
        """Its derivatives, to rounding, if it is traced. Shape (result, argument)."""
        if not self.is_traced:
            return None
        steps = np.ravel(point) + 1j * _STEP * np.eye(len(self._point))
        return np.transpose([evaluate(self._values, step).imag for step in steps]) / _STEP

    def __call__(self, point: Array) -> Array:
        """Its value. Raises Varies if the call changes anything that outlasts it."""
        if self.is_traced or not self._writable:
            return self._call(point)
        before = Snapshot(self._writable)
        result = self._call(point)
        if before.changed():
            raise Varies
        return result

    def repeats(self) -> bool:
        """Whether two calls agree and change nothing. Only False is a proof."""
        try:
            return np.array_equal(self._try(), self._try(), equal_nan=True)
        except Varies:
            return False

    def check(self) -> None:
        """Raise Varies now if it plainly does. Otherwise a later call still may."""
        if self.varies or not (self.is_traced or self.repeats()):
            raise Varies

    def _try(self) -> Array:
        with TRACING, np.errstate(all="ignore"):
            before = Snapshot(self._writable)
            try:
                return self(self._point.copy())
            finally:
                before.restore()

    def emit(self, builder: Builder, ins: Slots) -> Slots:
        """The signals of its result, given those of its argument. Raises Varies."""
        if self.is_traced:
            return emit(builder, self._values, ins)
        self.check()
        return builder.sample(self.sample, ins, self.size)

    def sample(self, point: Array) -> Array:
        """Its value, or NaN outside its domain, where a trial step may go."""
        try:
            return self(np.array(point))
        except Varies:
            raise
        except (ValueError, ArithmeticError) as error:
            self.error = error
            return np.full(self.size, np.nan)
