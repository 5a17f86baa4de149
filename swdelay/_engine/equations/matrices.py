"""Affine equations multiplied out, for any combination of their parts' choices.

Every signal is then a row over (state, 1). The nodes' rows for one combination form a
triangular system, so one solve gives them all.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from ..._base import Array, Indices
from ..arrays.flow import HOLDING, NONE
from ..arrays.regions import ROUNDING
from .nodes import Affine, Call, Choice, Equations, Function, Slots
from .parts import Parts, tie_relays


class Combination(NamedTuple):
    """One mode, as rows over (state, 1)."""

    signals: Array
    rates: Array
    readout: Array
    S: Array  # (guard, state, state), or (guard, 0, 0) if all are flat
    flat: Array  # (guard, state + 1)
    held: Indices  # the guards on the inputs that relays hold
    back: Array  # (held, state) the change of state that takes 1 off each of those


class Matrices:
    """The rows are the states, 1, each relay's free signal, and all the rest."""

    def __init__(self, equations: Equations, parts: Parts) -> None:
        self._equations, self._parts, states = equations, parts, equations.states
        self._others = [n for n in equations.nodes if isinstance(n, Function | Call)]
        self.parameters = self._parameters()
        free = [equations.parts[k].ins[1] for k in equations.relays]
        made = [slot for node in equations.nodes for slot in node.outs]
        order = [*states, NONE, *free, *equations.constants, *made]
        self._row = {slot: k for k, slot in enumerate(order)}
        self._outer, self._width = len(states) + 1 + len(free), len(order)
        self._rates, self._readout = map(
            self.rows, (equations.rates.values(), equations.readout)
        )
        self._tabulate_nodes()
        self._tabulate_guards()

    def rows(self, slots: Iterable[int]) -> list[int]:
        return [self._row[slot] for slot in slots]

    def _widen(self, table: Array, ins: Slots) -> Array:
        """A table whose last axis is over (ins, 1), as one over all rows."""
        spread = np.zeros((len(ins) + 1, self._width))
        spread[range(len(spread)), self.rows((*ins, NONE))] = 1
        return table @ spread

    def _parameters(self) -> Slots:
        """The held states that a combination's matrices depend on, as a held factor."""
        moving = self._equations.moving
        read = {slot for node in self._others for slot in node.ins if slot not in moving}
        for node in reversed(self._equations.nodes if read else []):
            if not isinstance(node, Choice) and not read.isdisjoint(node.outs):
                read.update(node.ins)
        return tuple(slot for slot in self._equations.held if slot in read)

    def _tabulate_nodes(self) -> None:
        """Row k of a combination is table[first[k] + its part's choice]."""
        part_of = {part.outs: k for k, part in enumerate(self._equations.parts)}
        values = np.array(list(self._equations.constants.values()))
        tables = list(self._widen(values[:, None, None], ()))
        parts = [NONE] * len(tables)
        for node in self._equations.nodes:
            if isinstance(node, Affine):
                table, by = self._widen(node.table, node.ins), node.by
            elif isinstance(node, Choice):
                numbers = np.arange(len(node.cells.plain), dtype=float)
                table, by = self._widen(numbers[:, None, None], ()), node.outs
            else:  # filled in for each combination
                table, by = np.zeros((1, len(node.outs), self._width)), ()
            tables += list(table.swapaxes(0, 1))
            parts += [part_of.get(by, NONE)] * len(node.outs)
        self._table = np.concatenate([np.zeros((0, self._width)), *tables])
        self._first = np.cumsum([0, *map(len, tables)])[:-1]
        self._part_of_row = np.array(parts, dtype=np.int64)

    def _tabulate_guards(self) -> None:
        """Every guard's flat terms over the signals, and any curved ones."""
        rows, count = [np.zeros((0, self._width))], 0
        self._curves: dict[int, tuple[Array, list[int]]] = {}
        for part, region in self._parts.regions:
            ins = self._parts.nodes[part].ins
            rows.append(self._widen(np.column_stack([region.c, region.d]), ins))
            for g in np.flatnonzero(region.S.any(axis=(1, 2))).tolist():
                self._curves[count + g] = region.S[g], self.rows(ins)
            count += len(region.d)
        self._flat = np.concatenate(rows)

    @property
    def is_curved(self) -> bool:
        return bool(self._curves)

    def compose(self, choices: tuple[int, ...], x: Array) -> Combination:
        """One combination, with its parameters as they are in x."""
        n, (guards, starts) = len(x), self._parts.guards_of(choices)
        signals = self._signals(choices, x)
        holding = [k for k in self._equations.relays if choices[k] == HOLDING]
        held, back = np.zeros(0, dtype=np.int64), np.zeros((0, n))
        if holding:
            signals, held, back = self._hold(signals, holding, guards, starts[holding])
        signals = signals[:, : n + 1]
        flat = self._flat[guards] @ signals
        size = n if self._curves else 0
        S = np.zeros((len(guards), size, size))
        for k, g in enumerate(guards.tolist() if self._curves else ()):
            if g in self._curves:
                form, rows = self._curves[g]
                whole = signals[rows].T @ form @ signals[rows]
                S[k] = whole[:n, :n]
                flat[k] += np.append(2 * whole[:n, n], whole[n, n])
        rates = self._rates_of(signals)
        return Combination(signals, rates, signals[self._readout], S, flat, held, back)

    def _rates_of(self, signals: Array) -> Array:
        still = np.zeros((len(self._equations.held), signals.shape[1]))
        return np.concatenate([signals[self._rates], still])

    def _signals(self, choices: tuple[int, ...], x: Array) -> Array:
        """Every signal as a row over (x, 1, the free signals)."""
        rows = self._table[self._first + np.array([*choices, 0])[self._part_of_row]]
        for node in self._others:
            given = self._substitute(rows)[self.rows(node.ins), : len(x) + 1] @ np.append(
                x, 1
            )
            linear = self._equations.linear_inputs(node) or []
            given[linear] = 1
            value = node(given)[:, None]
            if not np.isfinite(value).all():
                raise ValueError(f"in {node.name}, an output is not finite")
            table = np.hstack([value, 0 * value]) if linear else value
            ins = tuple(node.ins[k] for k in linear)
            rows[np.array(self.rows(node.outs)) - self._outer] = self._widen(table, ins)
        return self._substitute(rows)

    def _substitute(self, rows: Array) -> Array:
        outer, inner = rows[:, : self._outer], rows[:, self._outer :]
        if len(rows):
            outer = dtrsm(1.0, -inner, outer, lower=True, diag=True)
        return np.concatenate([np.eye(self._outer), outer])

    def _hold(
        self, signals: Array, holding: list[int], guards: Indices, own: Indices
    ) -> tuple[Array, Indices, Array]:
        """Give each relay that can hold its input at zero the free signal that does so.

        `own` are the places of those inputs among the `guards`. A relay whose input holds
        another's free signal waits until that is known.
        """
        n, relays = len(self._equations.states), self._equations.relays
        columns = np.array([n + 1 + relays.index(k) for k in holding])
        jumps = self._flat[guards[self._parts.jumps[guards]]]
        waiting, held, back = np.arange(len(holding)), list[int](), list[Array]()
        while len(waiting):
            inputs = self._flat[guards[own[waiting]]] @ signals
            ready = np.count_nonzero(inputs[:, columns[waiting]], axis=1) == 0
            if not ready.any():
                break
            ties = tie_relays(inputs[ready], jumps @ signals)
            now, waiting = waiting[ready], waiting[~ready]
            signals, directions = self._solve_free(
                signals, inputs[ready], columns[now], ties
            )
            for relay, direction in directions.items():
                held += [own[now[relay]], own[now[relay]] + 1]
                back += [direction, -direction]
        return signals, np.array(held, dtype=np.int64), np.reshape(back, (len(held), n))

    def _solve_free(
        self, signals: Array, inputs: Array, columns: Indices, ties: Array
    ) -> tuple[Array, dict[int, Array]]:
        """The signals without some free ones, and `back` for each input that is held."""
        n, effects = len(self._equations.states), signals[:, columns] @ ties
        signals = signals.copy()
        signals[:, columns] = 0
        first = abs(ties).argmax(axis=0)
        normals = inputs[first, :n] * ties[first, range(len(first))][:, None]
        pushes = self._rates_of(effects)
        able = (normals * pushes.T).sum(axis=1) < 0
        normals, pushes, effects = normals[able], pushes[:, able], effects[:, able]
        gains, rates = normals @ pushes, self._rates_of(signals)
        scales = abs(gains).max(axis=1, initial=0)
        inverse = np.linalg.pinv(gains / scales[:, None], 1e-12)
        inverse[abs(inverse) < ROUNDING * abs(inverse).max(initial=0)] = 0
        inverse /= scales
        free = _product(-inverse, _product(normals, rates))
        whole = signals + effects @ free
        whole[abs(whole) <= 8 * ROUNDING * abs(effects) @ abs(free)] = 0

        # Least squares leaves an input moving if its relay is needed for another too.
        left = abs(normals @ self._rates_of(whole))
        sizes = abs(normals) @ (abs(rates) + abs(pushes) @ abs(free))
        still, directions = (left <= 1e-9 * sizes).all(axis=1), {}
        for relay, surface in zip(*np.nonzero(ties[:, able] * still), strict=True):
            direction = _product(pushes, inverse[:, surface])
            directions[int(relay)] = direction / (inputs[relay, :n] @ direction)
        return whole, directions


def _product(left: Array, right: Array) -> Array:
    """A matrix product, with zeros where its terms cancel to rounding."""
    product = left @ right
    return np.where(abs(product) <= 8 * ROUNDING * abs(left) @ abs(right), 0.0, product)
