"""A switched plant as an outside ODE solver needs it: a field, and a signal to stop.

The solver integrates one smooth motion at a time. Which motion comes next, and whether a
step passed over a switch, is asked of the engine.
"""

from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from swdelay._base import Array, Indices
from swdelay._engine import NONE, ROUNDING, WIDENED, Halt, Runner
from swdelay._model import FunctionLaw, Law, SwitchedSystem, law_parts, system_parts

_DOUBLINGS = 14  # the tables' steps run from span / 2^14 up to the span
_BARELY_INSIDE = -1e-300  # solvers take an exact zero for a crossing


def excess(law: Law, mode: int, x: Array, ignored: Any = None) -> float:
    """Negative while the law keeps `mode` at x, and positive beyond."""
    if isinstance(law, FunctionLaw):
        return -1.0 if law_parts(law).select(x, mode) == mode else 1.0
    region = law_parts(law).widened[mode]
    values = region.values(x)
    if len(values) and values.max() > 0:
        values -= ROUNDING * region.magnitudes(x)
    if ignored is not None:
        values = values[~ignored]
    return (float(values.max()) or _BARELY_INSIDE) if len(values) else -1.0


class Tracker:
    """The present motion of a system: in `mode`, and sliding with `partner` unless NONE."""

    def __init__(self, system: SwitchedSystem, x: Array, span: float) -> None:
        self._parts = system_parts(system)
        self.law = self._parts.law
        self.mode, self.partner = law_parts(self.law).select(x, None), NONE
        self.runner = Runner(self._parts.disturbed, span / 2**_DOUBLINGS, _DOUBLINGS)
        self._guard = NONE  # which of the mode's guards it slides on

    def field(self, x: Array, u: Array) -> Array:
        """dX/dt, smooth also beyond the end of the motion."""
        if self.partner == NONE:
            return self._parts.rates(self.mode, x, u)
        own, jump, share, _ = self._filippov(x, u)
        return own + share * jump

    def excess(self, x: Array, u: Array) -> float:
        """Negative while the motion lasts, and positive beyond its end."""
        if self.partner == NONE:
            return excess(self.law, self.mode, x)
        *_, share, attracts = self._filippov(x, u)
        if not attracts:
            return 1.0
        surface = self._surfaces(self.mode)[self._guard]
        others = (
            excess(self.law, mode, x, self._surfaces(mode) == surface)
            for mode in (self.mode, self.partner)
        )
        return max(-share, share - 1, *others) or _BARELY_INSIDE

    def settled(self, x: Array) -> Array:
        """x without the solver's drift off a slide, which would mislead a predictor."""
        return x if self.partner == NONE else self._onto(self._guard, x)

    def resolve(self, x: Array, u: Array, moment: float, *, arriving: bool = True) -> None:
        """Take up the motion that is under way a moment after x. May raise Halt."""
        mode, partner = before = self.mode, self.partner
        outside = partner == NONE and self.excess(x, u) > 0
        start = self.settled(x)
        if outside and not isinstance(self.law, FunctionLaw):  # the solver overshot
            start = self._onto(law_parts(self.law).widened[mode].values(x).argmax(), x)
        self.runner.begin(start, mode)
        self.mode = self.runner.hold(u, mode, moment)
        self.partner = int(self.runner.flow.cursor.partner)
        if self.partner == NONE:
            if outside and self.mode == mode:  # only the solver's state crossed
                self.mode = law_parts(self.law).select(x, mode)
        elif {self.mode, self.partner} == {*before}:
            self.mode, self.partner = before
        else:
            if arriving and partner == NONE and self.mode == mode:
                self.mode, self.partner = self.partner, mode  # report the one being entered
            self._guard = self._nearest_shared_guard(self.runner.flow.x)

    def first_visit(self, x: Array, u: Array, duration: float) -> float:
        """The middle of the first other motion that both starts and ends within reach."""
        if self.partner != NONE:
            return inf
        self.runner.begin(x, self.mode)
        with suppress(Halt):  # the solver will get there and meet it itself
            self.runner.hold(u, self.mode, duration)
        if self.runner.flow.cursor.logged < 3:
            return inf
        times = self.runner.switching().times
        return float(times[1] + times[2]) / 2 if len(times) > 2 else inf

    def _filippov(self, x: Array, u: Array) -> tuple[Array, Array, float, bool]:
        """The mode's field, the jump to the partner's, and the share of that jump."""
        own = self._parts.rates(self.mode, x, u)
        jump = self._parts.rates(self.partner, x, u) - own
        normal = law_parts(self.law).widened[self.mode].gradient(self._guard, x)
        push = normal @ jump
        return own, jump, float(-(normal @ own) / push) if push else 0.0, bool(push <= 0)

    def _surfaces(self, mode: int) -> Indices:
        guards = self.runner.flow.guards
        return guards.surface[slice(*guards.first[WIDENED, mode])]

    def _nearest_shared_guard(self, x: Array) -> int:
        region = law_parts(self.law).widened[self.mode]
        shared = np.isin(self._surfaces(self.mode), self._surfaces(self.partner))
        gaps = abs(region.values(x)) / np.maximum(region.magnitudes(x), 1e-300)
        return int(np.argmin(np.where(shared, gaps, inf)))

    def _onto(self, guard: Any, x: Array) -> Array:
        region = law_parts(self.law).widened[self.mode]
        for _ in range(3):
            normal = region.gradient(guard, x)
            if size := normal @ normal:
                x = x - region.values(x)[guard] / size * normal
        return x
