"""A flow with many switching parts, whose modes are built when a run first meets them.

Twenty saturations have 3^20 combinations, and a run visits a few hundred. Each gets a
place in tables of a fixed size, and the oldest gives way when they are full.
"""

from collections import Counter
from math import ceil, log2, prod
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base import Array, Indices
from .data import NONE, Guards, name_surfaces, new_flow, room_of
from .driver import Runner, Stopped
from .numba_internals import compiled
from .numba_internals.lanes import zeros
from .tables import SERIES_REACH, Modes, rates_of, tabulate

_MOST_BYTES = 2**29  # of the tables, of which only the places in use take real memory
_FEWEST_PLACES, _MOST_PLACES = 64, 4096
_SPARE_LEVELS = 40  # later modes may be 2^40 times as stiff as the first
_REFUSALS = 10  # a mode that is asked for this often is cheaper built than refused
_FEW_CHOICES = 8  # unless its part is a long table, which would fill every place
_TABLES = Modes._fields[Modes._fields.index("wait") + 1 :]
_OF_INPUTS = "spread", "sway"  # empty, since a diagram's held signals are states

Key = tuple[tuple[int, ...], tuple[float, ...]]  # each part's choice, and parameters


class Combination(NamedTuple):
    """dx/dt = rates @ (x, 1), and the guards of each part: first widened, then plain."""

    rates: Array  # (state, state + 1)
    readout: Array  # (row, state + 1)
    S: Array
    c: Array
    d: Array
    strict: Any
    counts: Indices  # (WIDENED or PLAIN, part) of guards
    notes: Any  # for the composer's own use


class Composer(Protocol):
    """What knows how parts make a flow."""

    choices: list[int]  # how many each part has
    most_guards: int
    has_parameters: bool
    opaque: bool  # some part can only be probed, so all are asked for in Python

    def compose(self, key: Key, x: Array) -> Combination: ...

    def near(self, notes: Any, part: int, x: Array) -> list[int]:
        """A part's choices, in order, less some whose plain region is far from x."""

    def select(self, notes: Any, part: int, previous: int | None, x: Array) -> int:
        """A part's choice at x."""

    def trouble(self, notes: Any, key: Key, x: Array, gap: bool) -> str:
        """Where the law has a gap, or else among which modes the flow is stuck."""


class Combinations(Runner):
    """Owns the flow that a composer describes, in steps of `dt` up to `span`."""

    def __init__(
        self,
        composer: Composer,
        x: Array,
        parameters: tuple[float, ...],
        dt: float,
        span: float,
    ) -> None:
        self._composer, self._doublings = composer, max(ceil(log2(span / dt)), 0)
        key = (0,) * len(composer.choices), parameters
        first = composer.compose(key, x)
        self.dt, n = dt, len(x)
        self._finest = self._halvings(first.rates[:, :n]) + _SPARE_LEVELS
        steps = dt * 2.0 ** np.arange(-self._finest, self._doublings + 1)
        places = _MOST_BYTES // (8 * (n * n + 1) * (3 * len(steps) + composer.most_guards))
        places = min(max(places, _FEWEST_PLACES), _MOST_PLACES)
        if not composer.has_parameters:
            places = min(places, prod(composer.choices))
        guards = _blank_guards(composer, places, n, first.S.shape[1])
        self._own(
            new_flow(_blank_modes(places, n, steps), guards), dt, opaque=composer.opaque
        )
        self.readout = np.zeros((places, *first.readout.shape))
        self._places: dict[Key, int] = {}
        self._built: dict[int, tuple[Key, Any]] = {}
        self._refused: Counter[tuple[int, int]] = Counter()
        self._next_place = 0
        self.flow.x[:] = x
        self.begin(x, self._store(key, first), span)
        self.flow.cursor.logging, self.flow.cursor.pausing = False, True

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a diagram that is running cannot be copied")

    def restart(self, x: Array, parameters: tuple[float, ...]) -> None:
        """Take the mode of x, with no memory of an earlier one."""
        self.flow.x[:] = x
        self.reparametrise(x, parameters)
        self.flow.cursor.mode, self.flow.cursor.partner = self._select(x, fresh=True), NONE

    def reparametrise(self, x: Array, parameters: tuple[float, ...]) -> None:
        """Keep the choices, under other parameters."""
        self.flow.x[:], cursor = x, self.flow.cursor
        cursor.mode = self._place((self._built[cursor.mode][0][0], parameters))

    def answer(self, request: int) -> int:
        cursor = self.flow.cursor
        if request == compiled.BUILD_MODE:
            return self._link(int(cursor.subject), int(cursor.choice))
        if request == compiled.ASK_LAW:
            return self._select(self.flow.work.end, fresh=False)
        if request == compiled.BUILD_TABLES:
            modes, own = self.flow.modes, slice(cursor.subject, cursor.subject + 1)
            n = len(self.flow.x)
            A, B = (columns[own, :, :n].swapaxes(1, 2) for columns in (modes.A, modes.B))
            made = tabulate(A, B, modes.offsets[own, :n], self.dt, self._doublings)
            for name in _TABLES:
                getattr(modes, name)[own, -len(made.steps) :] = getattr(made, name)
            return 0
        return super().answer(request)

    def explain(self, halt: compiled.Halt, when: str) -> Exception:
        reason, (key, notes) = halt.args[0], self._built[self.flow.cursor.mode]
        if reason == compiled.OVERFLOW:
            return self._diverged(when)
        where = self._composer.trouble(notes, key, self.flow.x, reason == compiled.GAP)
        if reason == compiled.GAP:
            return ValueError(f"{when} {where}")
        return Stopped(f"{when} {self._stuck(reason)} {where}")

    def _select(self, x: Array, *, fresh: bool) -> int:
        place = int(self.flow.cursor.mode)
        for part in range(len(self._composer.choices)):
            (choices, _), notes = self._built[place]
            choice = self._composer.select(notes, part, None if fresh else choices[part], x)
            if choice != choices[part]:
                place = self._changed(place, part, choice)
        return place

    def _link(self, place: int, choice: int) -> int:
        """The mode that differs by one choice, or NONE if it is not worth building."""
        starts = self.flow.guards.choices
        part = int(np.searchsorted(starts, choice, "right")) - 1
        local, composer = choice - int(starts[part]), self._composer
        near = composer.near(self._built[place][1], part, self.flow.x)
        if local not in near:
            if composer.choices[part] > _FEW_CHOICES:
                below = max((k for k in near if k < local), default=NONE)
                self.flow.cursor.choice = starts[part] + below + 1
                return NONE
            self._refused[place, choice] += 1
            if self._refused[place, choice] < _REFUSALS:
                return NONE
        other = self.flow.guards.links[place, choice] = self._changed(place, part, local)
        return other

    def _changed(self, place: int, part: int, choice: int) -> int:
        choices, parameters = self._built[place][0]
        self.flow.cursor.subject = place
        return self._place(((*choices[:part], choice, *choices[part + 1 :]), parameters))

    def _place(self, key: Key) -> int:
        if key not in self._places:
            self._store(key, self._composer.compose(key, self.flow.x))
        return self._places[key]

    def _store(self, key: Key, new: Combination) -> int:
        modes, guards, place = self.flow.modes, self.flow.guards, self._free_place()
        self._places[key], self._built[place] = place, (key, new.notes)
        A, count, self.readout[place] = new.rates[:, :-1], len(new.d), new.readout
        if (halvings := self._halvings(A)) > self._finest:
            raise Stopped("a mode is 1e12 times as fast as the first; slow it")
        n, curved = len(A), new.S.shape[1]
        modes.A[place, :, :n], modes.offsets[place, :n] = A.T, new.rates[:, -1]
        modes.series_level[place] = self._finest - halvings
        modes.wait[place] = 100 + 300_000 // (100 + n * n)  # as costly as the tables

        start, parts = place * self._composer.most_guards, len(key[0])
        own = slice(start, start + count)
        guards.S[own, :, :curved], guards.c[own, :n], guards.d[own] = new.S, new.c, new.d
        guards.room[own] = room_of(new.d, new.strict)
        curves = new.S.reshape(count, curved**2)
        guards.surface[own] = name_surfaces(np.column_stack([curves, new.c, new.d]))
        guards.part[own] = np.repeat(np.tile(np.arange(parts), 2), new.counts.ravel())
        ends = start + np.concatenate([[0], np.cumsum(new.counts)])
        guards.first[:, place] = ends[: parts + 1], ends[parts:]
        guards.chosen[place], guards.links[place] = guards.choices[:-1] + key[0], NONE
        guards.links[place, guards.chosen[place]] = place
        return place

    def _free_place(self) -> int:
        """A new place, or the oldest that the compiled code is not working with."""
        cursor, places = self.flow.cursor, len(self.flow.modes.A)
        if len(self._built) < places:
            return len(self._built)
        tried = self.flow.work.tried.tolist()
        busy = {cursor.mode, cursor.partner, cursor.subject, *tried[: tried.index(NONE)]}
        if len(busy) > places:
            raise Stopped("too many blocks switch at one instant; add hysteresis to some")
        while (place := self._next_place % places) in busy:
            self._next_place += 1
        self._next_place += 1
        del self._places[self._built[place][0]]
        links = self.flow.guards.links
        links[links == place] = NONE
        return place

    def _halvings(self, A: Array) -> int:
        return ceil(log2(max(float(rates_of(A)) * self.dt / SERIES_REACH, 1)))


def _blank_modes(places: int, n: int, steps: Array) -> Modes:
    A, B, offsets = zeros(places, n, n), zeros(places, 0, n), zeros(places, n)
    tables = (
        zeros(places, len(steps), n * (name not in _OF_INPUTS), n) for name in _TABLES
    )
    series_level, wait = np.zeros((2, places), dtype=np.int64)
    return Modes(A, B, offsets, steps, series_level, wait, *tables)


def _blank_guards(composer: Composer, places: int, n: int, curved: int) -> Guards:
    count, parts = places * composer.most_guards, len(composer.choices)
    choices = np.cumsum([0, *composer.choices])

    def indices(*shape: int) -> Indices:
        return np.zeros(shape, dtype=np.int64)

    return Guards(
        S=zeros(count, curved, curved),
        c=zeros(count, n),
        d=np.zeros(count),
        room=np.zeros(count),
        surface=indices(count),
        part=indices(count),
        first=indices(2, places, parts + 1),
        choices=choices,
        chosen=indices(places, parts),
        links=indices(places, choices[-1]),
    )
