"""A trace's expressions as signals on a builder."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import inf

import numpy as np

from .._engine import Builder, Cells, Slots
from .expressions import (
    Cases,
    Expression,
    Function,
    Input,
    Power,
    Sum,
    Table,
    Value,
    leading_to,
    terms_of,
)

_BELOW, _ABOVE, _AT = (-inf, 0), (0, inf), (0, 0)


def emit(builder: Builder, values: Sequence[Value], ins: Slots) -> Slots:
    """The signals that some values are, given those of the function's argument."""
    return _Emission(builder, values, ins).signals(values)


class _Emission:
    """A sum gets a signal only where a function or a choice needs one."""

    def __init__(self, builder: Builder, values: Sequence[Value], ins: Slots) -> None:
        self._builder, self._ins = builder, ins
        self._slots: dict[Value, int] = {}
        self._choices: dict[Expression, tuple[Slots, tuple[int, ...]]] = {}
        needed = leading_to(values)
        self._sharing: dict[Expression, list[Cases]] = defaultdict(list)  # each test
        self._read_linearly = set(needed)
        for each in reversed(needed):
            if isinstance(each, Cases):
                self._sharing[each.operands[0]].append(each)
            if not (isinstance(each, Sum) and each in self._read_linearly):
                self._read_linearly -= set(each.operands)
        for each in needed:
            if not isinstance(each, Sum):
                self._slots[each] = self._state(each)

    def signals(self, values: Sequence[Value]) -> Slots:
        if new := [value for value in dict.fromkeys(values) if value not in self._slots]:
            matrix, ins, offsets = self._rows(new)
            made = (
                self._builder.affine(matrix, ins, offsets)
                if ins
                else self._builder.constant(offsets)
            )
            self._slots.update(zip(new, made, strict=True))
        return tuple(self._slots[value] for value in values)

    def _rows(self, values: Sequence[Value]) -> tuple[np.ndarray, Slots, np.ndarray]:
        """Each value as a row over some signals, and an offset."""
        sums = [terms_of(value) for value in values]
        terms = list(dict.fromkeys(term for weights, _ in sums for term in weights))
        matrix = np.array(
            [[weights.get(term, 0.0) for term in terms] for weights, _ in sums]
        )
        offsets = np.array([offset for _, offset in sums])
        return matrix, tuple(self._slots[term] for term in terms), offsets

    def _state(self, each: Expression) -> int:
        builder = self._builder
        if isinstance(each, Input):
            return self._ins[each.index]
        if isinstance(each, Cases):
            return self._state_cases(each)
        operands = self.signals(each.operands)
        if isinstance(each, Table):
            boxes = pairwise([-inf, *each.x, inf])
            by = builder.choice(Cells.of_boxes(*boxes, jumps=False), operands)
            slopes, offsets = each.lines()
            return builder.affine(slopes[:, None, None], operands, offsets[:, None], by)[0]
        if isinstance(each, Power):
            return builder.apply("power", *operands, exponent=each.exponent)
        assert isinstance(each, Function)
        if each.name == "floor":
            return builder.floor(*operands)
        return builder.apply(each.name, *operands)

    def _state_cases(self, each: Cases) -> int:
        test, *values = each.operands
        alone = len(self._sharing[test]) == 1
        if values == [-1.0, 0.0, 1.0] and alone and each in self._read_linearly:
            signal, below, above = self.signals([test, -1.0, 1.0])
            return self._builder.relay(signal, below, above)
        if test not in self._choices:
            self._choices[test] = self._choose(test)
        by, sides = self._choices[test]
        matrix, ins, offsets = self._rows([values[side] for side in sides])
        return self._builder.affine(matrix[:, None], ins, offsets[:, None], by)[0]

    def _choose(self, test: Expression) -> tuple[Slots, tuple[int, ...]]:
        """One choice for all cases on a test, and the side that each of its cells is."""
        jumping = [each.operands[1:] for each in self._sharing[test] if _jumps(each)]
        sides: tuple[int, ...]
        if not jumping:
            cells, sides = Cells.of_boxes(_BELOW, _ABOVE, jumps=False), (0, 2)
        elif all(zero == positive for _, zero, positive in jumping):
            cells, sides = Cells.of_boxes(_BELOW, _ABOVE, strict=[0]), (0, 2)
        elif all(zero == negative for negative, zero, _ in jumping):
            cells, sides = Cells.of_boxes(_ABOVE, _BELOW, strict=[0]), (2, 0)
        else:
            cells, sides = (
                Cells.of_boxes(_BELOW, _ABOVE, _AT, strict=[0, 1]),
                (0, 2, 1),
            )
        return self._builder.choice(cells, self.signals([test])), sides


def _jumps(each: Cases) -> bool:
    """False only if its values differ by multiples of the test, as at a corner."""
    test, negative, zero, positive = each.operands
    term, weight = next(iter(terms_of(test)[0].items()))
    for step in (positive - zero, zero - negative):
        if step - terms_of(step)[0].get(term, 0.0) / weight * test != 0.0:
            return True
    return False
