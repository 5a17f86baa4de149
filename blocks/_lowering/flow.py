"""The flow of a net: for each combination of choices, its matrices and its guards.

Every signal in the flow is a row over (state, 1). The nodes' rows for a combination form
a triangular system, so one solve gives them all. Held signals are states that stand still.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from swdelay._base import Array
from swdelay._engine import NONE, ROUNDING, Combination, Region

from .net import Net, NotLowerable, reads_of
from .nodes import Affine, Call, Choice, Kind

_IN_FLOW = Kind.STEPWISE, Kind.FLOWING
_SLIDING = 2  # a relay's choice
_DRIFT = 1e-11  # how far rounding may carry a sliding relay's input, beside its terms


class Flow:
    """Composes the modes that `Combinations` asks for."""

    def __init__(self, net: Net) -> None:
        self._net = net
        wanted = [*net.rates.values(), *net.rows]
        nodes = net.behind(wanted, _IN_FLOW)
        self._parts = [node for node in nodes if isinstance(node, Choice)]
        self._calls = [node for node in nodes if isinstance(node, Call)]
        self._relays = [
            k
            for k, part in enumerate(self._parts)
            if part.relay and net.makers[part.relay[0]] in nodes
        ]
        read = dict.fromkeys(
            [*wanted, *(slot for node in nodes for slot in reads_of(node))]
        )
        held = [slot for slot in read if net.kinds[slot] == Kind.HELD]
        constants = [slot for slot in read if net.kinds[slot] == Kind.CONSTANT]
        self.states = (*net.rates, *held)
        # The rows: the states, 1, each relay's output while it slides, and all the rest.
        outer = [*self.states, NONE, *(-2 - k for k in self._relays)]
        inner = [*constants, *(slot for node in nodes for slot in node.outs)]
        self._row = {slot: k for k, slot in enumerate(outer + inner)}
        self._outer = len(outer)
        self._tabulate(constants, nodes)
        self._tabulate_guards()

        # Calls are made once for each combination, so the held signals that they read are
        # parameters of it.
        tuning = {
            s
            for call in self._calls
            for k, s in enumerate(call.ins)
            if k not in call.linear
        }
        for node in reversed(nodes):
            if not isinstance(node, Choice) and not tuning.isdisjoint(node.outs):
                tuning.update(node.ins)
        self.parameters = tuple(slot for slot in held if slot in tuning)
        self.has_parameters = bool(self.parameters)
        self.choices = [len(part.cells.plain) for part in self._parts]
        asked = [part for part in self._parts if part.cells.ask]
        self.opaque = bool(asked)
        if asked and any(
            not p.cells.ask and net.kind(p.ins) == Kind.FLOWING for p in self._parts
        ):
            raise NotLowerable(
                asked[0].block, "has a FunctionLaw, beside other blocks that switch"
            )

    def _rows(self, slots: Any) -> list[int]:
        return [self._row[slot] for slot in slots]

    def _tabulate(self, constants: list[int], nodes: list[Any]) -> None:
        """Row k of a combination is table[first[k] + its part's choice]."""
        width, one = len(self._row), self._row[NONE]
        part_of = {part.outs: k for k, part in enumerate(self._parts)}
        relay_of = {self._parts[k].relay: k for k in self._relays}
        tables, parts = [], []
        for node in [None, *nodes]:
            if node is None:
                table, ins, by = self._net.initial(tuple(constants))[None, :, None], (), ()
            elif isinstance(node, Affine):
                table, ins, by = node.table, node.ins, node.by
            elif isinstance(node, Choice):
                table, ins, by = (
                    np.arange(len(node.cells.plain))[:, None, None],
                    (),
                    node.outs,
                )
            else:  # filled in for each combination
                table, ins, by = np.zeros((1, len(node.outs), 1)), (), ()
            wide = np.zeros((table.shape[1], len(table), width))
            np.add.at(wide, (..., [*self._rows(ins), one]), table.swapaxes(0, 1))
            if node is not None and node.outs in relay_of:
                wide[0, _SLIDING, self._row[-2 - relay_of[node.outs]]] = 1
            tables += list(wide)
            parts += [part_of.get(by, NONE)] * len(wide)
        self._table = np.concatenate([np.zeros((0, width)), *tables])
        self._first = np.cumsum([0, *map(len, tables)])[:-1]
        self._part_of_row = np.array(parts, dtype=np.int64)

    def _tabulate_guards(self) -> None:
        """The flat terms of every choice's guards, as rows over the signals."""
        width, one = len(self._row), self._row[NONE]
        rows, strict, self._curves = [np.zeros((0, width))], [], {}
        self._guards: list[list[list[range]]] = [[], []]  # by kind, part and choice
        for kind, spans in enumerate(self._guards):
            for k, part in enumerate(self._parts):
                spans.append([])
                for choice, region in enumerate(
                    part.cells.plain if kind else part.cells.widened
                ):
                    start, wide = len(strict), np.zeros((len(region.d), width))
                    np.add.at(
                        wide,
                        (..., [*self._rows(part.ins), one]),
                        np.column_stack([region.c, region.d]),
                    )
                    if not kind and choice == _SLIDING and k in self._relays:
                        within = np.zeros((2, width))  # its output stays between -1 and 1
                        within[:, self._row[part.relay[0]]], within[:, one] = (1, -1), -1
                        wide = np.concatenate([wide, within])
                    for g in np.flatnonzero(region.S.any(axis=(1, 2))):
                        self._curves[start + g] = region.S[g], self._rows(part.ins)
                    rows.append(wide)
                    strict += [not kind and choice in part.cells.strict] * len(wide)
                    spans[-1].append(range(start, len(strict)))
        self._guard_rows, self._strict = np.concatenate(rows), np.array(strict, dtype=bool)
        self.most_guards = sum(
            max(map(len, part)) for spans in self._guards for part in spans
        )

    def first_dynamics(self) -> Array:
        """The A of the combination of first choices."""
        x = self._net.initial(self.states)
        return self.compose(((0,) * len(self.choices), ()), x).rates[:, :-1]

    def compose(self, key: Any, x: Array) -> Combination:
        choices, n = key[0], len(x)
        Z, sliding = self._signals(choices, x)
        rates = np.zeros((n, n + 1))
        rates[: len(self._net.rates)] = Z[self._rows(self._net.rates.values())]
        spans = [
            [part[c] for part, c in zip(kind, choices, strict=True)]
            for kind in self._guards
        ]
        chosen = [g for kind in spans for span in kind for g in span]
        flat = self._guard_rows[chosen] @ Z
        S = np.zeros((len(chosen), *[n * bool(self._curves)] * 2))
        for k, g in enumerate(chosen if self._curves else ()):
            if g in self._curves:
                form, rows = self._curves[g]
                whole = Z[rows].T @ form @ Z[rows]
                S[k] = whole[:n, :n]
                flat[k] += np.append(2 * whole[:n, n], whole[n, n])
        for part in sliding:
            first = chosen.index(spans[0][part][0])
            flat[first : first + 2, n] -= _DRIFT * abs(flat[first]) @ np.append(abs(x), 1)
        counts = np.array([list(map(len, kind)) for kind in spans], dtype=np.int64)
        readout = Z[self._rows(self._net.rows)]
        return Combination(
            rates, readout, S, flat[:, :n], flat[:, n], self._strict[chosen], counts, Z
        )

    def _signals(self, choices: tuple[int, ...], x: Array) -> tuple[Array, list[int]]:
        """Every signal as a row over (x, 1), and the relays that slide."""
        outer, n = self._outer, len(x)
        M = self._table[self._first + np.array([*choices, 0])[self._part_of_row]]

        def solve() -> Array:
            inner = M[:, :outer]
            if len(M):
                inner = solve_triangular(
                    -M[:, outer:], inner, lower=True, unit_diagonal=True, check_finite=False
                )
            return np.concatenate([np.eye(outer), inner])

        for call in self._calls:
            ins = self._rows(call.ins)
            table = call.table(solve()[ins, : n + 1] @ np.append(x, 1))
            for row, entries in zip(self._rows(call.outs), table, strict=True):
                np.add.at(M[row - outer], [*(ins[k] for k in call.linear), n], entries)
        Z = solve()
        resting = [k for k, part in enumerate(self._relays) if choices[part] == _SLIDING]
        if not resting:
            return Z[:, : n + 1], []
        # Each relay that can hold its input at zero puts out the value that does so.
        inputs = Z[[self._row[self._parts[self._relays[k]].ins[0]] for k in resting]]
        speeds = inputs[:, : len(self._net.rates)] @ Z[self._rows(self._net.rates.values())]
        columns = n + 1 + np.array(resting)
        able = speeds[np.arange(len(resting)), columns] < 0
        speeds, columns = speeds[able], columns[able]
        scale = abs(speeds[:, columns]).max(axis=1, initial=0)[:, None]
        outputs = -np.linalg.pinv(speeds[:, columns] / scale, 1e-12) @ (
            speeds[:, : n + 1] / scale
        )
        whole = Z[:, : n + 1] + Z[:, columns] @ outputs
        whole[abs(whole) <= 8 * ROUNDING * abs(Z[:, columns]) @ abs(outputs)] = 0
        return whole, [self._relays[k] for k in columns - n - 1]

    def _holds(self, Z: Array, part: int, region: Region, x: Array, slack: float) -> bool:
        rows, point = Z[self._rows(self._parts[part].ins)], np.append(x, 1)
        sizes = region.magnitudes(abs(rows) @ abs(point))
        return bool((region.values(rows @ point) <= slack * sizes).all())

    def may_enter(self, notes: Array, part: int, choice: int, x: Array) -> bool:
        guards = self._guards[1][part][choice]
        if any(g in self._curves for g in guards):
            return self._holds(notes, part, self._parts[part].cells.plain[choice], x, 1e-9)
        rows, point = self._guard_rows[guards.start : guards.stop] @ notes, np.append(x, 1)
        return bool((rows @ point <= 1e-9 * (abs(rows) @ abs(point))).all())

    def select(self, notes: Array, part: int, previous: int | None, x: Array) -> int:
        node = self._parts[part]
        cells = node.cells
        if cells.ask is not None:
            return cells.ask(self._input(notes, part, x))
        if (
            previous is not None
            and cells.remembers
            and self._holds(notes, part, cells.widened[previous], x, ROUNDING)
        ):
            return previous
        for slack in (0, ROUNDING):
            for choice in reversed(range(len(cells.plain))):
                if self.may_enter(notes, part, choice, x) and self._holds(
                    notes, part, cells.plain[choice], x, slack
                ):
                    return choice
        raise ValueError(f"in {node.block.name}, {cells.gap(self._input(notes, part, x))}")

    def _input(self, Z: Array, part: int, x: Array) -> Array:
        return Z[self._rows(self._parts[part].ins)] @ np.append(x, 1)

    def trouble(self, notes: Array, key: Any, x: Array, gap: bool) -> str:
        def near(part: int) -> list[int]:
            cells = self._parts[part].cells
            return [
                k
                for k, r in enumerate(cells.widened)
                if self._holds(notes, part, r, x, 1e-9)
            ]

        def suspicion(part: int) -> tuple[bool, ...]:
            """A part that is outside all cells, or else on the border of its own."""
            node = self._parts[part]
            moves = self._net.kind(node.ins) == Kind.FLOWING
            inside = self._holds(notes, part, node.cells.widened[key[0][part]], x, -1e-9)
            return (
                not near(part),
                bool(node.cells.ask),
                moves and not inside and gap == (len(near(part)) == 1),
            )

        part = max(range(len(self._parts)), key=suspicion)
        node, point = self._parts[part], self._input(notes, part, x)
        if gap:
            return f"in {node.block.name}, {node.cells.gap(point)}"
        where = f"of {node.block.name} at {point.tolist()}"
        return f"among modes {near(part)} {where}; {node.cells.advice}"
