"""The modes of equations with many switching parts, built when a run first meets them.

Twenty saturations have 3^20 combinations, and a run visits a few hundred. Each gets a
place in tables of a fixed size, and the oldest gives way when they are full.
"""

from collections import Counter, defaultdict
from functools import partial

from ..._base import Array
from ..arrays.flow import NONE
from ..equations.nodes import Equations
from ..equations.parts import Parts
from ..numba_internals import compiled
from .failures import Stopped, stuck
from .forms import OnTape, form_for

_REFUSALS = 10  # a mode that is asked for this often is cheaper built than refused
_FEW_CHOICES = 8  # unless its part is a long table, which would fill every place

Key = tuple[tuple[int, ...], tuple[float, ...]]  # each part's choice, and parameters


class Combinations:
    """Makes the flow of some equations from the state x, and answers for its modes.

    With `by_law`, the first places are for ever those of the first part's choices.
    """

    def __init__(
        self,
        equations: Equations,
        x: Array,
        dt: float,
        span: float,
        *,
        by_law: bool = False,
    ) -> None:
        self._parts = parts = Parts(equations.parts)
        self._form = form_for(equations, parts, x, dt, span, taped=by_law)
        self.flow, self.readout, self.work = (
            self._form.flow,
            self._form.readout,
            self._form.work,
        )
        self.parameters = self._form.parameters
        self.opaque = any(part.cells.ask for part in parts.nodes)
        self._parameters = [equations.states.index(slot) for slot in self.parameters]
        self._places: dict[Key, int] = {}
        self._keys: dict[int, Key] = {}
        self._linked: dict[int, list[tuple[int, int]]] = defaultdict(list)  # to each place
        self._refused: Counter[tuple[int, int]] = Counter()
        self._next_place, self._kept = 0, int(parts.starts[1]) if by_law else 0
        self.flow.x[:] = x
        if by_law:
            self.flow.tape.status.by_law = True
        for first in range(max(self._kept, 1)):
            choices = tuple(0 if k else first for k in range(len(parts.nodes)))
            self._place((choices, tuple(x[self._parameters].tolist())))

    def restart(self, x: Array) -> None:
        """Take the mode of x, with no memory of an earlier one."""
        self.reparametrise(x)
        self.flow.cursor.mode, self.flow.cursor.partner = self._select(x, fresh=True), NONE

    def reparametrise(self, x: Array) -> None:
        """Keep the choices, under the parameters in x."""
        self.flow.x[:], cursor = x, self.flow.cursor
        parameters = tuple(x[self._parameters].tolist())
        cursor.mode = self._place((self._keys[cursor.mode][0], parameters))

    def answer(self, request: int) -> int:
        cursor = self.flow.cursor
        if request == compiled.BUILD_MODE:
            return self._link(int(cursor["subject"]), int(cursor["choice"]))
        if request == compiled.ASK_LAW:
            return self._select(self.flow.work.end, fresh=False)
        return self._form.answer(request)

    def explain(self, reason: int, when: str) -> Exception:
        if reason in (compiled.OVERFLOW, compiled.SINGULAR, compiled.STIFF):
            return self._form.explain(reason, when)
        place, gap = int(self.flow.cursor.mode), reason == compiled.GAP
        inputs_of = partial(self._form.inputs, place, x=self.flow.x.copy())
        where = self._parts.trouble(self._keys[place][0], inputs_of, gap)
        return ValueError(f"{when} {where}") if gap else stuck(when, reason, where)

    def _select(self, x: Array, *, fresh: bool) -> int:
        place = int(self.flow.cursor.mode)
        for part in range(len(self._parts.nodes)):
            present = self._keys[place][0][part]
            inputs = self._form.inputs(place, part, x)
            choice = self._parts.select(part, None if fresh else present, inputs)
            if choice != present:
                place = self._changed(place, part, choice)
        return place

    def _link(self, place: int, choice: int) -> int:
        """The mode that differs by one choice, or NONE if it is not worth building."""
        starts = self._parts.starts
        part = int(starts.searchsorted(choice, "right")) - 1
        local = choice - int(starts[part])
        near = self._parts.near(part, self._form.inputs(place, part, self.flow.x))
        if local not in near:
            if starts[part + 1] - starts[part] > _FEW_CHOICES:
                below = max((k for k in near if k < local), default=NONE)
                self.flow.cursor.choice = starts[part] + below + 1
                return NONE
            self._refused[place, choice] += 1
            if self._refused[place, choice] < _REFUSALS:
                return NONE
        other = self.flow.guards.links[place, choice] = self._changed(place, part, local)
        self._linked[other].append((place, choice))
        return other

    def _changed(self, place: int, part: int, choice: int) -> int:
        choices, parameters = self._keys[place]
        self.flow.cursor["subject"] = place
        return self._place(((*choices[:part], choice, *choices[part + 1 :]), parameters))

    def _place(self, key: Key) -> int:
        if key in self._places:
            return self._places[key]
        parts, guards, place = self._parts, self.flow.guards, self._free_place()
        self._places[key], self._keys[place] = place, key
        choices, count = key[0], len(parts.nodes)
        numbers, ends = parts.guards_of(choices)
        start = place * parts.most_guards
        own = slice(start, start + len(numbers))
        guards.first[0, place], guards.first[1, place] = (
            start + ends[: count + 1],
            start + ends[count:],
        )
        guards.part[own] = parts.part[numbers]
        if len(guards.leads_to):
            guards.leads_to[own] = parts.leads_to[numbers]
        guards.chosen[place], guards.links[place] = parts.starts[:-1] + choices, NONE
        guards.links[place, guards.chosen[place]] = place
        self._form.store(place, choices, self.flow.x, numbers, own)
        return place

    def _free_place(self) -> int:
        """A new place, or the oldest that the compiled code is not working with."""
        cursor, places = self.flow.cursor, len(self.flow.modes.A)
        if len(self._keys) < places:
            return len(self._keys)
        tried = self.flow.work.tried.tolist()
        busy = {cursor.mode, cursor.partner, cursor.subject, *tried[: tried.index(NONE)]}
        if isinstance(self._form, OnTape):
            busy |= {self.flow.tape.status.place, *range(self._kept)}
        if len(busy - {NONE}) >= places:
            raise Stopped("too many blocks switch at one instant; add hysteresis to some")
        while (place := self._next_place % places) in busy:
            self._next_place += 1
        self._next_place += 1
        del self._places[self._keys[place]]
        links = self.flow.guards.links
        for link in self._linked.pop(place, []):
            if links[link] == place:
                links[link] = NONE
        return place
