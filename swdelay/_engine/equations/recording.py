"""Write equations on a tape.

An affine node that does not switch takes no instruction. It is carried along as a sum, a
dict from signals to weights, and becomes part of the rows that read it.
"""

from math import pi, sqrt
from typing import Any

import numpy as np

from ..._base import Array
from ..arrays import tape as kinds
from ..arrays.flow import NONE
from ..arrays.regions import Region
from ..arrays.tape import INSTRUCTION, PIECE, RELAY, Tape, new_tape
from ..polynomials import DEGREE
from .nodes import Affine, Call, Choice, Equations, Function, Node
from .parts import Parts

Sum = dict[int, float]
ONE = -1  # the key of a sum's constant
_LONGEST_SUM = 6  # a longer one is worth computing once
_MOST_PRODUCTS = 64  # a higher whole power is not multiplied out
_TOTAL = kinds.EXP, kinds.SIN, kinds.COS, kinds.TANH, kinds.ARCTAN, kinds.ERF, kinds.FLOOR


class Recording:
    """The instructions and the rows of some equations."""

    def __init__(self, equations: Equations, parts: Parts) -> None:
        self._equations = equations
        free = [equations.parts[k].ins[1] for k in equations.relays]
        given = [*equations.states, *equations.inputs, *equations.time, *free]
        self._sums: dict[int, Sum] = {slot: {k: 1.0} for k, slot in enumerate(given)}
        self._sums |= {slot: {ONE: value} for slot, value in equations.constants.items()}
        self._moves = [slot in equations.moving for slot in given] + [True]  # the share
        self._share = len(given)
        # A law that is probed takes the series of every state, so there pieces are states.
        probed = any(part.cells.ask for part in equations.parts)
        self._pieces = () if probed else equations.pieces
        count = len(equations.rates) - len(self._pieces) * (DEGREE + 1)
        self._rates = list(equations.rates.values())[:count]
        self._rows: list[Sum] = [{} for _ in self._rates]
        chains = set(equations.rates.values()) - set(self._rates)
        self._instructions: list[tuple[Any, ...]] = []
        self._known: dict[Any, int] = {}  # signals that need not be made twice
        self._part_of = {part.outs: k for k, part in enumerate(equations.parts)}
        self._always_followed: list[bool] = []  # for each part
        self._risky: set[int] = set()  # signals that may have no value
        self._part_rows: list[tuple[int, int]] = []
        self._guards: dict[tuple[int, int], list[int]] = {}  # rows, by part and region
        self.makers: dict[int, Node] = {}  # of the signals that are not linear
        self.calls: dict[int, tuple[Call, list[int]]] = {}  # by first output, with inputs

        for self._node in equations.nodes:
            if not chains.issuperset(self._node.outs):
                self._write(self._node)
        self._rows[:count] = [self._sums[s] for s in self._rates]
        self._readout = [self._row(self._sums[slot]) for slot in equations.readout]
        self.guard_rows = np.array(
            [row for k, region in parts.regions for row in self._guards[k, id(region)]],
            dtype=np.int64,
        )

    @property
    def size(self) -> int:
        """About how many operations one coefficient takes."""
        return len(self._instructions) + sum(map(len, self._rows))

    def tape(self, modes: int, guards: int) -> Tape:
        """A tape for so many modes, with so many guards in each."""
        equations, rows = self._equations, self._rows
        terms = [(k, weight) for row in rows for k, weight in row.items() if k != ONE]
        program = (
            np.array(self._instructions, INSTRUCTION),
            np.cumsum([0, *(len(row) - (ONE in row) for row in rows)]),
            np.array([k for k, _ in terms], dtype=np.uint64),
            np.array([weight for _, weight in terms], dtype=float),
            np.array([row.get(ONE, 0.0) for row in rows], dtype=float),
            np.array(self._part_rows, dtype=np.int64).reshape(-1, 2),
            np.array(self._always_followed, dtype=np.int64),
            np.array(self._readout, dtype=np.int64),
        )
        first_free = self._share - len(equations.relays)
        relays = [
            (part, first_free + k, self._part_rows[part][0], NONE, 0)
            for k, part in enumerate(equations.relays)
        ]
        size = len(self._moves), len(equations.states)
        firsts = len(self._rates) + (DEGREE + 1) * np.arange(len(self._pieces))
        pieces = np.array(list(zip(firsts, self._pieces, strict=True)), PIECE)
        tape = new_tape(program, np.array(relays, RELAY), pieces, *size, modes, guards)
        tape.status.moving, tape.status.share = len(self._rates), self._share
        tape.status.time = first_free - 1 if equations.time else NONE
        tape.status.sampled = bool(equations.sampled)
        return tape

    def fastest_rate(self) -> float:
        """For affine equations, about the norm of A in the best units, over all choices."""
        count, rows = len(self._rates), self._rows
        choices = [len(part.cells.plain) for part in self._equations.parts]
        sizes, growth = [1.0] * count + [0.0] * (len(self._moves) - count), []

        def size_of(row: Sum) -> float:
            return sum([abs(weight) * sizes[k] for k, weight in row.items() if k != ONE])

        for _ in range(8):  # the power method
            for kind, out, a, b, row, part, *_ in self._instructions:
                picked = rows[row : row + (1 if part == NONE else choices[part])]
                linear = kind == kinds.ROW
                sizes[out] = max(map(size_of, picked)) if linear else sizes[a] + sizes[b]
            rates = [size_of(row) for row in rows[:count]]
            growth.append(max(rates, default=0.0))
            sizes[:count] = [rate / (growth[-1] or 1) for rate in rates]
        return sqrt(growth[-1] * growth[-2])

    def _write(self, node: Node) -> None:
        ins = [self._sums[slot] for slot in node.ins]
        if isinstance(node, Affine):
            part = self._part_of.get(node.by, NONE)
            count = 1 if part == NONE else len(self._equations.parts[part].cells.plain)
            made = [
                self._pick([_combine(row, ins) for row in rows], part)
                for rows in node.table[:count].swapaxes(0, 1)
            ]
        elif isinstance(node, Choice):
            made = [self._choice(node, ins)]
        elif isinstance(node, Function):
            made = [{self._function(node, *map(self._signal, ins)): 1.0}]
        else:
            assert isinstance(node, Call)
            arguments = [self._signal(each) for each in ins]
            row = self._row(dict.fromkeys(arguments, 1.0))
            moves = any(self._moves[k] for k in arguments)
            first = self._instruct(kinds.CALL, row=row, moves=moves)
            more = [
                self._instruct(kinds.RESULT, first, first, moves=moves)
                for _ in node.outs[1:]
            ]
            self.calls[first], made = (node, arguments), [{k: 1.0} for k in (first, *more)]
        self._sums.update(zip(node.outs, made, strict=False))

    def _choice(self, node: Choice, ins: list[Sum]) -> Sum:
        part, regions = self._part_of[node.outs], (*node.cells.widened, *node.cells.plain)
        distinct = {id(region): region for region in regions}
        guards = {key: self._sums_of(region, ins) for key, region in distinct.items()}
        first = len(self._rows)
        self._rows += ins
        for key, sums in guards.items():
            self._guards[part, key] = [self._row(each) for each in sums]
        self._part_rows.append((first, len(self._rows)))
        is_safe = all(map(self._risky.isdisjoint, ins))
        self._always_followed.append(is_safe or node.cells.remembers)
        return self._pick([{ONE: float(k)} for k in range(len(node.cells.plain))], part)

    def _sums_of(self, region: Region, ins: list[Sum]) -> list[Sum]:
        """A region's guards. The products in a curved one are signals of their own."""
        sums = []
        for S, c, d in zip(*region, strict=True):
            weights, terms = c.tolist(), list(ins)
            for i, j in zip(*np.nonzero(np.triu(S)), strict=True) if S.any() else ():
                product = self._product(self._signal(ins[i]), self._signal(ins[j]))
                weights.append(S[i, j] * (1 if i == j else 2))
                terms.append({product: 1.0})
            sums.append(_combine(np.array([*weights, d]), terms))
        return sums

    def _pick(self, sums: list[Sum], part: int) -> Sum:
        """One of some sums, by a part's choice."""
        if all(each == sums[0] for each in sums[1:]):
            return sums[0] if len(sums[0]) <= _LONGEST_SUM else {self._signal(sums[0]): 1.0}
        first = len(self._rows)
        self._rows += sums
        moves = any(map(self._sum_moves, sums))
        return {self._instruct(kinds.ROW, row=first, part=part, moves=moves): 1.0}

    def _function(self, node: Function, a: int, b: int = 0) -> int:
        if node.function == "multiply":
            return self._product(a, b)
        if node.function == "divide":
            return self._once(kinds.QUOTIENT, a, b)
        if node.function == "level":
            return self._instruct(kinds.CHAIN, a, a, function=kinds.FLOOR, moves=False)
        if node.function == "power":
            return self._power(a, node.exponent)
        if (node.function, a) not in self._known:
            self._chain(node.function, a)
        return self._known[node.function, a]

    def _chain(self, name: str, a: int) -> None:
        """A function, and the signal that is its derivative."""
        name = "sin" if name == "cos" else name  # one recurrence gives both
        function, place = getattr(kinds, name.upper()), len(self._instructions)
        w = self._known[name, a] = self._instruct(kinds.CHAIN, a, a, function=function)
        if name == "sin":
            slope = self._known["cos", a] = self._instruct(
                kinds.CHAIN, a, w, function=kinds.COS
            )
        elif name == "exp":
            slope = w
        elif name == "log":
            slope = self._power(a, -1)
        elif name in ("tan", "tanh"):
            slope = self._signal({ONE: 1, self._product(w, w): 1 if name == "tan" else -1})
        elif name == "arctan":
            slope = self._power(self._signal({ONE: 1, self._product(a, a): 1}), -1)
        elif name == "arcsin":  # here one over the derivative, which is finite at the ends
            slope = self._power(self._signal({ONE: 1, self._product(a, a): -1}), 0.5)
        else:
            exponent = self._signal({self._product(a, a): -1})
            if ("exp", exponent) not in self._known:
                self._chain("exp", exponent)
            slope = self._signal({self._known["exp", exponent]: 2 / sqrt(pi)})
        if self._moves[a]:
            made = self._instructions[place]
            self._instructions[place] = (*made[:3], slope, *made[4:])

    def _power(self, a: int, exponent: float) -> int:
        """A whole power is multiplied out, since the recurrence divides by the operand."""
        if exponent % 1 or abs(exponent) > _MOST_PRODUCTS:
            return self._once(kinds.POWER, a, a, exponent)
        if exponent < 0:
            return self._once(kinds.QUOTIENT, self._power(a, 0), self._power(a, -exponent))
        if exponent < 2:
            return a if exponent else self._signal({ONE: 1.0})
        half = self._power(a, exponent // 2)
        square = self._product(half, half)
        return self._product(square, a) if exponent % 2 else square

    def _product(self, a: int, b: int) -> int:
        return self._once(kinds.PRODUCT, min(a, b), max(a, b))

    def _once(self, kind: int, a: int, b: int, exponent: float = 0.0) -> int:
        if (key := (kind, a, b, exponent)) not in self._known:
            self._known[key] = self._instruct(kind, a, b, exponent=exponent)
        return self._known[key]

    def _signal(self, total: Sum) -> int:
        """A sum as one signal."""
        if len(total) == 1 and ONE not in total and 1 in total.values():
            return next(iter(total))
        if (key := frozenset(total.items())) not in self._known:
            moves = self._sum_moves(total)
            self._known[key] = self._instruct(kinds.ROW, row=self._row(total), moves=moves)
        return self._known[key]

    def _sum_moves(self, total: Sum) -> bool:
        return any(self._moves[k] for k in total if k != ONE)

    def _row(self, total: Sum) -> int:
        self._rows.append(total)
        return len(self._rows) - 1

    def _instruct(
        self,
        kind: int,
        a: int = 0,
        b: int = 0,
        *,
        row: int = 0,
        part: int = NONE,
        function: int = 0,
        exponent: float = 0.0,
        moves: bool | None = None,
    ) -> int:
        """Add an instruction, and return the signal that it makes."""
        out = len(self._moves)
        self._moves.append(self._moves[a] or self._moves[b] if moves is None else moves)
        self._instructions.append(
            (kind, out, a, b, row, part, function, exponent, self._moves[out])
        )
        if kind == kinds.ROW:
            risky = not all(map(self._risky.isdisjoint, self._rows[row:]))
        else:
            self.makers[out] = self._node
            total = kind == kinds.PRODUCT or (kind == kinds.CHAIN and function in _TOTAL)
            risky = not total or a in self._risky or b in self._risky
        if risky:
            self._risky.add(out)
        return out


def _combine(weights: Array, sums: list[Sum]) -> Sum:
    """The sum of weights times sums. The last weight is a constant."""
    total: Sum = {}
    (used,) = weights.nonzero()
    for j, weight in zip(used.tolist(), weights[used].tolist(), strict=True):
        for k, inner in sums[j].items() if j < len(sums) else ((ONE, 1.0),):
            total[k] = total.get(k, 0.0) + weight * inner
    return {k: weight for k, weight in total.items() if weight}
