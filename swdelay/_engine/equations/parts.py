"""The switching parts of some equations: all their guards, and what their inputs choose."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base import Array, Indices
from ..arrays.flow import (
    ABOVE,
    AT_HIGH,
    AT_LOW,
    BELOW,
    HOLDING,
    NONE,
    PLAIN,
    WIDENED,
    name_surfaces,
    room_of,
)
from ..arrays.regions import ROUNDING, Region
from .nodes import Choice, Relay

_NEAR = 1e-9  # to a border, beside the terms of its guard

Inputs = tuple[Array, Array]  # a part's inputs, and the size of all that went into them


class Parts:
    """Numbers every guard of every choice: the widened regions first, and then the plain.

    A combination picks one choice of each part, and so some of those guards.
    """

    def __init__(self, nodes: list[Choice]) -> None:
        self.nodes = nodes
        self.starts = np.cumsum([0, *(len(node.cells.plain) for node in nodes)])
        self.regions: list[tuple[int, Region]] = []  # with the parts that they belong to
        strict, opens, jumps, leads_to = (
            list[bool](),
            list[bool](),
            list[bool](),
            list[int](),
        )
        alone = sum(isinstance(node, Relay) for node in nodes) == 1
        for kind in (WIDENED, PLAIN):
            for k, node in enumerate(nodes):
                cells = node.cells
                for choice, region in enumerate((cells.widened, cells.plain)[kind]):
                    count, leads = len(region.d), [NONE] * len(region.d)
                    if isinstance(node, Relay) and kind == WIDENED:
                        for g, after in _following(node, choice, alone).items():
                            leads[g] = self.starts[k] + after
                    self.regions.append((k, region))
                    strict += [kind == WIDENED and choice in cells.strict] * count
                    opens += [choice in cells.open] * count
                    leads_to += leads
                    is_jump = (
                        kind == WIDENED and cells.jumps and not isinstance(node, Relay)
                    )
                    jumps += [is_jump] * count
        sizes = np.array([len(region.d) for _, region in self.regions], dtype=np.int64)
        self._sizes = sizes.reshape(2, -1)
        self._first = (np.cumsum(sizes) - sizes).reshape(2, -1)
        self.part = np.repeat([k for k, _ in self.regions], sizes).astype(np.int64)
        self._strict, self.jumps = np.array(strict, bool), np.array(jumps, bool)
        self._open = np.array(opens, bool)
        self.leads_to = np.array(leads_to, dtype=np.int64)
        self.most_guards = (
            int(np.maximum.reduceat(self._sizes, self.starts[:-1], axis=1).sum())
            if nodes
            else 0
        )
        self._stacked: dict[int, tuple[Array, Array, Indices] | None] = {}

    def guards_of(self, choices: Sequence[int]) -> tuple[Indices, Indices]:
        """A combination's guards, and where those of each part start among them."""
        picked = self.starts[:-1] + np.array(choices, dtype=np.int64)
        sizes, first = self._sizes[:, picked].ravel(), self._first[:, picked].ravel()
        ends = np.zeros(len(sizes) + 1, dtype=np.int64)
        np.cumsum(sizes, out=ends[1:])
        return np.repeat(first - ends[:-1], sizes) + np.arange(ends[-1]), ends

    def room(self, guards: Indices, d: Array) -> Array:
        """For some guards with these constant terms, as `Guards` keeps it."""
        return np.where(self._open[guards], -np.inf, room_of(d, self._strict[guards]))

    def near(self, part: int, inputs: Inputs) -> list[int]:
        """A part's choices, in order, less some whose plain region is far away."""
        regions = self.nodes[part].cells.plain
        if part not in self._stacked:
            self._stacked[part] = _stack(regions)
        if (stacked := self._stacked[part]) is None:
            return list(range(len(regions)))
        (c, d, ends), (values, sizes) = stacked, inputs
        beyond = c @ values + d > _NEAR * (abs(c) @ sizes + abs(d))
        count = np.append(0, np.cumsum(beyond))[ends]
        return np.flatnonzero(count[1:] == count[:-1]).tolist()

    def select(self, part: int, previous: int | None, inputs: Inputs) -> int:
        """A part's choice, coming from another or from none."""
        node, cells = self.nodes[part], self.nodes[part].cells
        if np.isnan(inputs[0]).any():  # in a branch that is not taken
            return previous or 0
        if cells.ask is not None:
            return cells.ask(inputs[0])
        lasts = previous is not None and cells.remembers
        if lasts and _holds(cells.widened[previous or 0], inputs, ROUNDING):
            return previous or 0
        near = self.near(part, inputs)
        for slack in (0, ROUNDING):
            for choice in reversed(near):
                if _holds(cells.plain[choice], inputs, slack):
                    return choice
        raise ValueError(f"in {node.name}, {cells.gap(inputs[0])}")

    def trouble(
        self, choices: Sequence[int], inputs_of: Callable[[int], Inputs], gap: bool
    ) -> str:
        """Where the law has a gap, or else among which modes the flow is stuck."""

        def near(part: int) -> list[int]:
            regions, inputs = self.nodes[part].cells.widened, inputs_of(part)
            return [k for k, region in enumerate(regions) if _holds(region, inputs, _NEAR)]

        def suspicion(part: int) -> tuple[bool, ...]:
            cells, inputs = self.nodes[part].cells, inputs_of(part)
            if np.isnan(inputs[0]).any():
                return ()
            inside = _holds(cells.widened[choices[part]], inputs, -_NEAR)
            on_border = not inside and gap == (len(near(part)) == 1)
            return not near(part), bool(cells.ask), on_border, cells.jumps != gap

        part = max(range(len(self.nodes)), key=suspicion)
        node, point = self.nodes[part], inputs_of(part)[0]
        if gap:
            return f"in {node.name}, {node.cells.gap(point)}"
        shown = point[:1] if isinstance(node, Relay) else point
        where = f"of {node.name} at {shown.tolist()}"
        return f"among modes {near(part)} {where}; {node.cells.advice}"


def _following(relay: Relay, choice: int, alone: bool) -> dict[int, int]:
    """The only choice that can come after some guards of a relay's choice."""
    if choice == AT_LOW:
        return {0: HOLDING, 1: BELOW}
    if choice == AT_HIGH:
        return {0: ABOVE, 1: HOLDING}
    slips = {AT_LOW: BELOW, AT_HIGH: ABOVE}  # at once, if there is no other relay to help
    bounds = relay.bounds if choice == HOLDING else ()
    return {2 + k: slips[at] if alone else at for k, at in enumerate(bounds)}


def tie_relays(inputs: Array, jumps: Array) -> Array:
    """Which relays may hold, and with whom, given rows for their inputs.

    Relays on one surface have one free signal, but for its sign: entry (relay, surface) is
    1, -1 or 0. If one of the rows `jumps` lies there too, another part must chatter with
    them. That is left to Filippov's rule, and the surface is left out.
    """
    names = name_surfaces(inputs)
    surfaces, first = np.unique(names, return_index=True)
    ties: Any = np.sign(inputs @ inputs[first].T) * (names[:, None] == surfaces)
    return ties[:, ~np.isin(surfaces, name_surfaces(jumps))] if len(jumps) else ties


def _stack(regions: Sequence[Region]) -> tuple[Array, Array, Indices] | None:
    """The guards of flat regions end to end, and where each region's start."""
    if any(region.S.any() for region in regions):
        return None
    c, d = (np.concatenate([getattr(region, name) for region in regions]) for name in "cd")
    return c, d, np.cumsum([0, *(len(region.d) for region in regions)])


def _holds(region: Region, inputs: Inputs, slack: float) -> bool:
    values, sizes = inputs
    return bool((region.values(values) <= slack * region.magnitudes(sizes)).all())
