"""State equations one node at a time. Each method returns the signals that it makes."""

from collections.abc import Callable, Iterable
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array
from ..arrays.flow import ABOVE, AT_HIGH, AT_LOW, BELOW
from ..arrays.regions import Region, flat_region
from .nodes import Affine, Call, Cells, Choice, Function, Node, Relay, Slots

SIGNS = Cells.of_boxes((-inf, 0), (0, inf), (0, 0), strict=[0, 1])
# A staircase near its present level. That is kept in the middle, so both edges can slide.
_STAIRS = Cells.of_boxes(
    (-inf, -1),
    (-1, 0),
    (0, 1),
    (1, 2),
    (2, inf),
    strict=range(4),
    advice="use coarser steps, or sample its input on a clock",
)
_RELAY_ADVICE = "smooth it, or give what it acts on some lag"


class Builder:
    """Collects nodes, which errors will call by the `name` that it has at the time."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []  # each comes after those that it reads
        self.makers: dict[int, Node] = {}
        self.constants: dict[int, float] = {}
        self._name, self._count = "", 0
        self._order: dict[Node, int] = {}

    @property
    def name(self) -> str:
        return self._name

    def rename(self, name: str) -> None:
        self._name = name

    def variables(self, size: int) -> Slots:
        """New signals, which may move."""
        self._count += size
        return tuple(range(self._count - size, self._count))

    def constant(self, values: ArrayLike) -> Slots:
        flat = np.asarray(values, dtype=float).ravel().tolist()
        slots = self.variables(len(flat))
        self.constants.update(zip(slots, flat, strict=True))
        return slots

    def add(self, node: Node) -> Slots:
        self._order[node] = len(self.nodes)
        self.nodes.append(node)
        self.makers.update(dict.fromkeys(node.outs, node))
        return node.outs

    def affine(
        self, matrix: ArrayLike, ins: Slots, offset: ArrayLike = 0, by: Slots = ()
    ) -> Slots:
        """matrix @ ins + offset. The choice `by` picks from a first axis of either."""
        table = affine_table(matrix, offset)
        picker = by if len(table) > 1 else ()
        return self.add(
            Affine(self.name, ins, self.variables(table.shape[1]), table, picker)
        )

    def choice(self, cells: Cells, ins: Slots) -> Slots:
        """The number of the cell that holds the signals."""
        return self.add(Choice(self.name, ins, self.variables(1), cells))

    def apply(self, name: str, *ins: int, exponent: float = 0.0) -> int:
        """One of FUNCTIONS, by name."""
        node = Function(self.name, ins, (), name, float(exponent))
        if all(slot in self.constants for slot in ins):
            return self.constant(node(np.array([self.constants[slot] for slot in ins])))[0]
        if name == "multiply" and ins[0] in self.constants:
            return self.affine([[self.constants[ins[0]]]], ins[1:])[0]
        if name == "multiply" and ins[1] in self.constants:
            return self.affine([[self.constants[ins[1]]]], ins[:1])[0]
        node.outs = self._results(ins, 1)
        return self.add(node)[0]

    def sample(self, function: Callable[[Array], Array], ins: Slots, size: int) -> Slots:
        """function(ins) in Python. It may give NaN outside its domain."""
        return self.add(Call(self.name, ins, self._results(ins, size), function))

    def floor(self, signal: int) -> int:
        """A signal rounded down."""
        return self._stairs(signal, self.apply("level", signal))

    def _stairs(self, signal: int, level: int) -> int:
        stair = self.choice(_STAIRS, self.affine([[1, -1]], (signal, level)))
        return self.affine([[1]], (level,), np.arange(-2, 3)[:, None], stair)[0]

    def _results(self, ins: Slots, size: int) -> Slots:
        """Signals for the results of a node that reads `ins`."""
        return self.variables(size)

    def relay(
        self,
        signal: int,
        below: int | None,
        above: int | None,
        holds: tuple[int | None, int | None] | None = None,
    ) -> int:
        """`below` while a signal is negative, and `above` while it is positive.

        At zero it is whatever keeps the signal there, for as long as that lies between the
        two signals `holds`, by default `below` and `above`. None is no bound. A side
        with no level gives 0, and only a jump of the signal gets there.
        """
        low, high = limits = holds or (below, above)
        (free,) = self.variables(1)
        out = free
        if low in self.constants and high in self.constants:
            # Relays on one surface share a free signal, and so give way together.
            ends = self.constants[low], self.constants[high]
            (out,) = self.affine([[(ends[1] - ends[0]) / 2]], (free,), sum(ends) / 2)
            low, high = self.constant([-1, 1])
        bounds = {at: s for at, s in ((AT_LOW, low), (AT_HIGH, high)) if s is not None}
        missing = [side for side, s in ((BELOW, below), (ABOVE, above)) if s is None]
        ins, cells = (signal, free, *bounds.values()), _relay_cells(list(bounds), missing)
        by = self.add(Relay(self.name, ins, self._choice_signal(), cells, (), list(bounds)))
        levels = (self.constant(0)[0] if s is None else s for s in (*limits, below, above))
        return self.affine(np.eye(5)[:, None, :], (*levels, out), by=by)[0]

    def _choice_signal(self) -> Slots:
        return self.variables(1)

    def behind(
        self, slots: Iterable[int], follows: Callable[[Node], bool] = bool
    ) -> list[Node]:
        """The nodes that lead to some signals, in order, as far as `follows` allows."""
        found, waiting = set(), list(slots)
        while waiting:
            node = self.makers.get(waiting.pop())
            if node is not None and node not in found and follows(node):
                found.add(node)
                waiting += node.reads
        return sorted(found, key=self._order.__getitem__)


def affine_table(matrix: ArrayLike, offset: ArrayLike) -> Array:
    """Shape (choice, output, input + 1), where either argument may have a first axis."""
    matrix = np.asarray(matrix, dtype=float)
    offset = np.asarray(offset, dtype=float) + np.zeros(matrix.shape[-2])
    count = max(
        len(matrix) if matrix.ndim == 3 else 1, len(offset) if offset.ndim == 2 else 1
    )
    table = np.empty((count, matrix.shape[-2], matrix.shape[-1] + 1))
    table[..., :-1], table[..., -1] = matrix, offset
    return table


def _relay_cells(bounds: list[int], missing: list[int]) -> Cells:
    """Over (input, free signal, its bounds). The input's guards come first."""
    signal, free, *limits = np.eye(2 + len(bounds))
    within = [
        limit - free if at == AT_LOW else free - limit
        for at, limit in zip(bounds, limits, strict=True)
    ]

    def region(*rows: Array) -> Region:
        return flat_region(np.array(rows), np.zeros(len(rows)))

    zero = region(signal, -signal)
    others = [zero, zero, region(signal), region(-signal)]
    return Cells(
        [*others, region(signal, -signal, *within)],
        [*others, zero],
        strict=[BELOW, ABOVE],
        open=missing,
        advice=_RELAY_ADVICE,
    )
