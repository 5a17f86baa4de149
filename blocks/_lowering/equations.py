"""The equations of a net's flow, for any combination of its parts' choices.

Every signal in the flow is a row over (state, 1). The nodes' rows for one combination form
a triangular system, so one solve gives them all. Held signals are states that stand still.
"""

from collections.abc import Iterable
from itertools import compress

import numpy as np
from scipy.linalg import solve_triangular

from swdelay._base import Array, Indices
from swdelay._engine import NONE, ROUNDING, Slots, name_surfaces

from .net import Net, reads_of
from .nodes import Affine, Call, Choice, Kind, Node

SLIDING = 2  # a relay's choice


class Equations:
    """The rows are the states, 1, each relay's output while it slides, and all the rest."""

    def __init__(self, net: Net) -> None:
        self._net = net
        wanted = [*net.rates.values(), *net.rows]
        nodes = net.behind(wanted, [Kind.STEPWISE, Kind.FLOWING])
        self.parts = [node for node in nodes if isinstance(node, Choice)]
        self._calls = [node for node in nodes if isinstance(node, Call)]
        self.relays = [
            k
            for k, part in enumerate(self.parts)
            if part.relay and net.makers[part.relay[0]] in nodes
        ]
        read = dict.fromkeys([*wanted, *(s for node in nodes for s in reads_of(node))])
        held = [slot for slot in read if net.kinds[slot] == Kind.HELD]
        constants = tuple(slot for slot in read if net.kinds[slot] == Kind.CONSTANT)
        self.states: Slots = (*net.rates, *held)
        self.parameters = self._parameters(nodes, held)

        self._outer = len(self.states) + 1 + len(self.relays)
        inner = [*constants, *(slot for node in nodes for slot in node.outs)]
        self._row = {slot: k for k, slot in enumerate(self.states)}
        self._row |= {slot: self._outer + k for k, slot in enumerate(inner)}
        self.width = self._outer + len(inner)
        self._rates = self.rows(net.rates.values())
        self._tabulate(constants, nodes)

    def rows(self, slots: Iterable[int]) -> list[int]:
        return [self._row[slot] for slot in slots]

    def widen(self, table: Array, ins: Slots) -> Array:
        """A table whose last axis is over (ins, 1), as one over all rows."""
        spread = np.zeros((len(ins) + 1, self.width))
        spread[range(len(spread)), [*self.rows(ins), len(self.states)]] = 1
        return table @ spread

    def _parameters(self, nodes: list[Node], held: list[int]) -> Slots:
        """A call is made once for each combination, so what it reads is part of that."""
        read = {
            s
            for call in self._calls
            for k, s in enumerate(call.ins)
            if k not in call.linear
        }
        for node in reversed(nodes):
            if not isinstance(node, Choice) and not read.isdisjoint(node.outs):
                read.update(node.ins)
        return tuple(slot for slot in held if slot in read)

    def _tabulate(self, constants: Slots, nodes: list[Node]) -> None:
        """Row k of a combination is table[first[k] + its part's choice]."""
        part_of = {part.outs: k for k, part in enumerate(self.parts)}
        free = {self.parts[part].relay: k for k, part in enumerate(self.relays)}
        tables = list(self.widen(self._net.initial(constants)[:, None, None], ()))
        parts = [NONE] * len(tables)
        for node in nodes:
            if isinstance(node, Affine):
                table, by = self.widen(node.table, node.ins), node.by
            elif isinstance(node, Choice):
                numbers = np.arange(len(node.cells.plain), dtype=float)
                table, by = self.widen(numbers[:, None, None], ()), node.outs
            else:  # filled in for each combination
                table, by = np.zeros((1, len(node.outs), self.width)), ()
            if node.outs in free:
                table[SLIDING, 0, len(self.states) + 1 + free[node.outs]] = 1
            tables += list(table.swapaxes(0, 1))
            parts += [part_of.get(by, NONE)] * len(node.outs)
        self._table = np.concatenate([np.zeros((0, self.width)), *tables])
        self._first = np.cumsum([0, *map(len, tables)])[:-1]
        self._part_of_row = np.array(parts, dtype=np.int64)

    def rates(self, signals: Array) -> Array:
        """The states' derivatives, given the rows of all signals."""
        still = np.zeros((len(self.states) - len(self._rates), signals.shape[1]))
        return np.concatenate([signals[self._rates], still])

    def solve(self, choices: tuple[int, ...], x: Array) -> tuple[Array, list[int]]:
        """Every signal as a row over (x, 1), and the parts that are sliding relays."""
        n, rows = (
            len(x),
            self._table[self._first + np.array([*choices, 0])[self._part_of_row]],
        )
        for call in self._calls:
            ins = self.rows(call.ins)
            table = call.table(self._substitute(rows)[ins, : n + 1] @ np.append(x, 1))
            linear = tuple(call.ins[k] for k in call.linear)
            rows[np.array(self.rows(call.outs)) - self._outer] = self.widen(table, linear)
        signals = self._substitute(rows)
        if all(choices[part] != SLIDING for part in self.relays):
            return signals[:, : n + 1], []
        return self._slide(signals, choices)

    def _substitute(self, rows: Array) -> Array:
        outer, inner = np.split(rows, [self._outer], axis=1)
        if len(rows):
            outer = solve_triangular(
                -inner, outer, lower=True, unit_diagonal=True, check_finite=False
            )
        return np.concatenate([np.eye(self._outer), outer])

    def _slide(self, signals: Array, choices: tuple[int, ...]) -> tuple[Array, list[int]]:
        """Each relay that can hold its input at zero puts out the value that does so.

        Relays on one surface have one output, but for its sign. If another block jumps
        there, it must chatter too, which is left to Filippov's rule.
        """
        n = len(self.states)
        resting = [part for part in self.relays if choices[part] == SLIDING]
        inputs = signals[self.rows(self.parts[part].ins[0] for part in resting)]
        names = name_surfaces(inputs)
        surfaces, first = np.unique(names, return_index=True)
        ties = np.sign(inputs @ inputs[first].T) * (names[:, None] == surfaces)
        effects = signals[:, [n + 1 + self.relays.index(part) for part in resting]] @ ties
        normals = inputs[first, :n]
        gains, speeds = normals @ self.rates(effects), normals @ self.rates(signals)
        shared = np.isin(surfaces, self._jumps(signals, choices, resting))
        able = (gains.diagonal() < 0) & ~shared
        gains, speeds, effects = gains[able][:, able], speeds[able], effects[:, able]
        scales = abs(gains).max(axis=1, initial=0)[:, None]
        outputs = -np.linalg.pinv(gains / scales, 1e-12) @ (speeds[:, : n + 1] / scales)
        whole = signals[:, : n + 1] + effects @ outputs
        whole[abs(whole) <= 8 * ROUNDING * abs(effects) @ abs(outputs)] = 0
        return whole, list(compress(resting, ties[:, able].any(axis=1)))

    def _jumps(self, signals: Array, choices: tuple[int, ...], but: list[int]) -> Indices:
        """The names of the flat surfaces at which parts jump."""
        rows = [np.zeros((0, self.width))]
        for k, (part, choice) in enumerate(zip(self.parts, choices, strict=True)):
            if part.cells.jumps and k not in but:
                region = part.cells.widened[choice]
                rows.append(self.widen(np.column_stack([region.c, region.d]), part.ins))
        return name_surfaces(np.concatenate(rows) @ signals)

    def poles(self) -> np.ndarray:
        """Of the combination of first choices."""
        x = self._net.initial(self.states)
        signals, _ = self.solve((0,) * len(self.parts), x)
        moving = len(self._rates)
        return np.linalg.eigvals(self.rates(signals)[:moving, :moving])
