"""A net's flow as the engine asks for it: each combination's equations and guards."""

from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import ROUNDING, Combination, Region

from .equations import SLIDING, Equations
from .net import Net, NotLowerable
from .nodes import Kind

_DRIFT = 1e-11  # how far rounding may carry a sliding relay's input, beside its terms
_NEAR = 1e-9  # to a border, likewise


class Flow:
    """Composes the modes of `Combinations`. Its notes on each are the signals' rows."""

    def __init__(self, net: Net) -> None:
        self._net, self._equations = net, Equations(net)
        self._parts, self.states = self._equations.parts, self._equations.states
        self.parameters = self._equations.parameters
        self.has_parameters = bool(self.parameters)
        self.choices = [len(part.cells.plain) for part in self._parts]
        asked = [part for part in self._parts if part.cells.ask]
        self.opaque = bool(asked)
        if asked and any(not part.cells.ask and self._moves(part) for part in self._parts):
            raise NotLowerable(
                asked[0].block,
                "has a FunctionLaw, beside other blocks that switch",
                "give it another kind of law",
            )
        self._tabulate_guards()

    def _moves(self, part: Any) -> bool:
        return self._net.kind(part.ins) == Kind.FLOWING

    def _tabulate_guards(self) -> None:
        """Every choice's guards: their flat terms over the signals, and any curved ones."""
        equations, rows, strict = self._equations, [], list[bool]()
        self._curves: dict[int, tuple[Array, list[int]]] = {}
        self._guards: list[list[list[range]]] = []  # widened or plain, by part and choice
        for widened in (True, False):
            self._guards.append([[] for _ in self._parts])
            for k, part in enumerate(self._parts):
                cells = part.cells
                for choice, region in enumerate(cells.widened if widened else cells.plain):
                    start = len(strict)
                    flat = equations.widen(np.column_stack([region.c, region.d]), part.ins)
                    if widened and choice == SLIDING and k in equations.relays:
                        within = np.array([[1.0, -1], [-1, -1]])  # its output is in [-1, 1]
                        flat = np.concatenate([flat, equations.widen(within, part.relay)])
                    for g in np.flatnonzero(region.S.any(axis=(1, 2))).tolist():
                        self._curves[start + g] = region.S[g], equations.rows(part.ins)
                    rows.append(flat)
                    strict += [widened and choice in cells.strict] * len(flat)
                    self._guards[-1][k].append(range(start, len(strict)))
        self._flat = np.concatenate([np.zeros((0, equations.width)), *rows])
        self._plain_ends = [
            np.array([part[0].start, *(span.stop for span in part)])
            for part in self._guards[1]
        ]
        self._strict = np.array(strict, dtype=bool)
        self.most_guards = sum(
            max(map(len, part)) for kind in self._guards for part in kind
        )

    def compose(self, key: Any, x: Array) -> Combination:
        choices, n = key[0], len(x)
        signals, sliding = self._equations.solve(choices, x)
        spans = [
            [part[c] for part, c in zip(kind, choices, strict=True)]
            for kind in self._guards
        ]
        chosen = [g for kind in spans for span in kind for g in span]
        flat = self._flat[chosen] @ signals
        S = np.zeros((len(chosen), *[n * bool(self._curves)] * 2))
        for k, g in enumerate(chosen if self._curves else ()):
            if g in self._curves:
                form, rows = self._curves[g]
                whole = signals[rows].T @ form @ signals[rows]
                S[k] = whole[:n, :n]
                flat[k] += np.append(2 * whole[:n, n], whole[n, n])
        for part in sliding:
            first = chosen.index(spans[0][part][0])
            flat[first : first + 2, n] -= _DRIFT * abs(flat[first]) @ np.append(abs(x), 1)
        return Combination(
            rates=self._equations.rates(signals),
            readout=signals[self._equations.rows(self._net.rows)],
            S=S,
            c=flat[:, :n],
            d=flat[:, n],
            strict=self._strict[chosen],
            counts=np.array([list(map(len, kind)) for kind in spans], dtype=np.int64),
            notes=signals,
        )

    def near(self, notes: Array, part: int, x: Array) -> list[int]:
        choices, point = self._guards[1][part], np.append(x, 1)
        first, last = choices[0].start, choices[-1].stop
        if any(first <= g < last for g in self._curves):
            return list(range(len(choices)))
        rows = self._flat[first:last]
        beyond = rows @ (notes @ point) > _NEAR * abs(rows) @ (abs(notes) @ abs(point))
        count = np.append(0, np.cumsum(beyond))[self._plain_ends[part] - first]
        return np.flatnonzero(np.diff(count) == 0).tolist()

    def select(self, notes: Array, part: int, previous: int | None, x: Array) -> int:
        node = self._parts[part]
        cells, point = node.cells, self._input(notes, part, x)
        if cells.ask is not None:
            return cells.ask(point)
        if (
            previous is not None
            and cells.remembers
            and self._holds(notes, part, cells.widened[previous], x, ROUNDING)
        ):
            return previous
        near = self.near(notes, part, x)
        for slack in (0, ROUNDING):
            for choice in reversed(near):
                if self._holds(notes, part, cells.plain[choice], x, slack):
                    return choice
        raise ValueError(f"in {node.block.name}, {cells.gap(point)}")

    def trouble(self, notes: Array, key: Any, x: Array, gap: bool) -> str:
        def near(part: int) -> list[int]:
            regions = enumerate(self._parts[part].cells.widened)
            return [
                k for k, region in regions if self._holds(notes, part, region, x, _NEAR)
            ]

        def suspicion(part: int) -> tuple[bool, ...]:
            """A part that is outside all its cells, or else on the border of its own."""
            node = self._parts[part]
            inside = self._holds(notes, part, node.cells.widened[key[0][part]], x, -_NEAR)
            on_border = self._moves(node) and not inside and gap == (len(near(part)) == 1)
            return not near(part), bool(node.cells.ask), on_border

        part = max(range(len(self._parts)), key=suspicion)
        node, point = self._parts[part], self._input(notes, part, x)
        if gap:
            return f"in {node.block.name}, {node.cells.gap(point)}"
        where = f"of {node.block.name} at {point.tolist()}"
        return f"among modes {near(part)} {where}; {node.cells.advice}"

    def _input(self, signals: Array, part: int, x: Array) -> Array:
        return signals[self._equations.rows(self._parts[part].ins)] @ np.append(x, 1)

    def _holds(
        self, signals: Array, part: int, region: Region, x: Array, slack: float
    ) -> bool:
        sizes = region.magnitudes(self._input(abs(signals), part, abs(x)))
        return bool((region.values(self._input(signals, part, x)) <= slack * sizes).all())
