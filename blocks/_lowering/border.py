"""What a lowered diagram takes as fixed, and what happens when users' Python changes it.

A rule builds a block's parameters into the loop, and a trace all that its function reads.
An EVENT or a function may change those in the course of the run, so they are compared after
each. At the first change everything is put back, and the run starts again with the changed
blocks *live*: those are read afresh whenever the signal `epoch` counts another change.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import bdsim
import numpy as np
from bdsim.blockdiagram import BlockDiagram
from bdsim.blocks import functions
from bdsim.blocks.sinks import Event

from swdelay._base import Array
from swdelay._engine import Slots, Stopped, ops
from swdelay._tracing import Place, PythonFunction, Reach, Snapshot

from .._adapter import Block, parameter_names
from .._common.parameters import Parametrised
from .._common.wiring import is_numeric
from .net import Net
from .nodes import Stage
from .signals import NotLowerable

_PILE_UP = 1e-9  # of the run

Function = Callable[[float, Array], Array]


class Changed(NotLowerable):
    """The run must start again, with the blocks `live`."""

    def __init__(self, block: Block, live: frozenset[Block]) -> None:
        super().__init__(block, "changes a parameter during the run")
        self.live = live


@dataclass(eq=False)
class _Caller:
    """Python that is called during the run, and is not proved to change nothing."""

    block: Block
    reach: Reach
    function: Function | None = None  # with its `ins`, if it must act even when not read
    ins: Slots = ()
    shared: list[Place] = field(default_factory=list)  # that the loop depends on


class Border:
    """Lasts for one run, through each attempt at lowering it."""

    def __init__(self, live: Iterable[Block]) -> None:
        self.live = frozenset(live)
        self.functions: dict[Hashable, PythonFunction] = {}  # so that each is traced once
        self.obstacles: dict[Block, str] = {}  # why each sampled block is not traced
        self.sampled: dict[Block, PythonFunction] = {}
        self.changes = 0
        self._reaches: dict[tuple[Block, str], Reach] = {}

    def begin(self, net: Net) -> None:
        """Start on a new net."""
        self._net, net.border = net, self
        self.epoch = net.signal(0)
        self.exact: set[Block] = (
            set()
        )  # called in Python, but able to join the flow exactly
        self._used: dict[tuple[Block, str], None] = {}
        self._callers: list[_Caller] = []
        self._recent = [-np.inf] * 3

    def reach(self, block: Block, method: str = "") -> Reach:
        """What a method depends on. For bdsim's own, that is the block's parameters."""
        method = "" if is_stock(block, method) else method
        if (block, method) not in self._reaches:
            objects = [value for value in block.inport_values if not is_numeric(value)]
            if method:
                reach = Reach([getattr(block, method), *objects])
            else:
                hidden = {f"_{name}" for name in parameter_names(block)}
                names = [n for n in vars(block) if n in hidden or not n.startswith("_")]
                if isinstance(block, Event):  # an EVENT's function is given the block
                    objects.append(block)
                reach = Reach(objects, block, names, _arguments_of(block))
            self._reaches[block, method] = reach
        return self._reaches[block, method]

    def rely_on(self, block: Block, method: str = "") -> Slots:
        """Note that the loop has a method built in. Returns what it must also read."""
        self._used[block, method] = None
        return self.epoch if block in self.live else ()

    def expect(self, block: Block, method: str = "") -> None:
        """Note Python that is called during the run, though not through `guarded`."""
        self._callers.append(_Caller(block, self.reach(block, method)))

    def guarded(
        self, block: Block, method: str, function: Function, ins: Slots | None = None
    ) -> Function:
        """A function whose changes take effect; given its `ins`, even if it is unread."""
        caller = _Caller(block, self.reach(block, method))
        self._callers.append(caller)

        def call(t: float, given: Array) -> Array:
            if not caller.shared:
                return function(t, given)
            before = Snapshot(caller.shared)
            result = function(t, given)
            if before.changed():
                self.take_up_changes(block)
            return result

        if ins is not None:
            caller.function, caller.ins = function, ins
        return call

    def tentative(
        self, block: Block, method: str, function: Function, real: Function, ins: Slots
    ) -> Function:
        """A function that the flow tries ahead of time. Only `real` makes its changes."""
        caller = _Caller(block, self.reach(block, method), real, ins)
        self._callers.append(caller)

        def call(t: float, given: Array) -> Array:
            if not caller.shared:
                return function(t, given)
            before = Snapshot(caller.shared)
            try:
                return function(t, given)
            finally:
                before.restore()

        return call

    def take_up_changes(self, author: Block) -> None:
        """Call this after Python that may have changed anything."""
        self.changes += 1
        if changed := {block for block, fixed in self._fixed if fixed.changed()}:
            self.give_up(Changed(author, self.live | changed))

    def give_up(self, obstacle: NotLowerable) -> NoReturn:
        """Put back all that the run has changed, so that it can start again."""
        for caller in self._callers:
            if caller.reach.has_iterator:
                raise ValueError(
                    f"{obstacle}, so the run must start again, but {caller.block.name} has "
                    'used up part of an iterator; let it index a list, or say solver="RK45"'
                )
        self._start.restore()
        raise obstacle

    def explain(self, stop: Stopped) -> Stopped:
        """Add the error of a sampled function, which the engine has seen only as NaN."""
        for block, function in self.sampled.items():
            if function.error and block.name in str(stop):
                return Stopped(f"{stop} ({block.name} raised {function.error!r})")
        return stop

    def at_risk(self) -> frozenset[Block]:
        """What must be live from the start, since an iterator allows no second run."""
        if not any(caller.reach.has_iterator for caller in self._callers):
            return frozenset()
        return frozenset(
            block
            for caller in self._callers
            for block, method in self._used
            if caller.reach.looks_like_a_writer and self._shares(caller, block, method)
        )

    def _shares(self, caller: _Caller, block: Block, method: str) -> bool:
        if (reach := self.reach(block, method)) is caller.reach:
            return False
        keys = {place.key for place in caller.reach.writable}
        by_set_param = caller.reach.unknown and id(block) in caller.reach.objects
        return bool(by_set_param) or any(place.key in keys for place in reach.places)

    def finish(self) -> None:
        """Take the snapshots, and add the tasks that act on changes."""
        net, used = self._net, self._used if self._callers else {}
        reaches = [(block, self.reach(block, method)) for block, method in used]
        self._fixed = [(b, Snapshot(r.places)) for b, r in reaches if b not in self.live]
        everything = [*(r for _, r in reaches), *(c.reach for c in self._callers)]
        if self._callers:  # `set_param` may reach a block that the loop only calls
            blocks = [b for b in net.diagram.blocklist if not isinstance(b, Parametrised)]
            everything += [self.reach(block) for block in blocks if not block.isgraphics]
        self._start = Snapshot(place for reach in everything for place in reach.places)
        for caller in self._callers:
            net.block, anywhere = caller.block, _holds_a_diagram(caller)
            caller.shared = [
                place
                for block, method in used
                if anywhere or self._shares(caller, block, method)
                for place in self.reach(block, method).places
            ]
            if caller.function and caller.shared and caller.reach.looks_like_a_writer:
                self._call_when_it_would_write(caller, caller.function)
        if self.live:
            net.act(Stage.ALARM, net.plan.always, [ops.call(self._count)], (), self.epoch)
        if self._callers:
            end = np.array([net.span])
            check = [ops.call(self._check_at_the_end)]
            net.act(Stage.AFTER, lambda steps: net.plan.at_times(end, steps), check)

    def _count(self, signals: Array) -> None:
        signals[self.epoch[0]] = self.changes

    def _check_at_the_end(self, signals: Array) -> None:
        for block, fixed in self._fixed:
            if fixed.changed():
                reason = "has a parameter that something changes unseen"
                self.give_up(NotLowerable(block, reason, "let an EVENT make the change"))

    def _call_when_it_would_write(self, caller: _Caller, function: Function) -> None:
        """bdsim calls every block all the time. We look ahead for a call that matters."""
        net, places = self._net, caller.shared + caller.reach.writable
        if caller.reach.has_iterator:
            return

        def would_write(t: float, given: Array) -> Array:
            before, shared = Snapshot(places), Snapshot(caller.shared)
            try:
                function(t, given)
                return np.array([float(shared.changed())])
            finally:
                before.restore()

        def write(signals: Array) -> None:
            now = net.driver.time
            function(now, signals[list(caller.ins)])
            self.take_up_changes(caller.block)
            self._recent = [*self._recent[1:], now]
            if now - self._recent[0] <= _PILE_UP * net.span:
                reason = "changes what another block reads all the time"
                self.give_up(NotLowerable(caller.block, reason, "pass that on by a wire"))

        flag = net.call(would_write, caller.ins, 1, pure=False)
        steps = [ops.if_different(flag, ops.ZERO, [ops.call(write)])]
        net.act(Stage.ALARM, net.plan.always, steps, flag + caller.ins)
        net.probes.append((flag, ops.ZERO))


def is_stock(block: Block, method: str) -> bool:
    """Whether the block's class is bdsim's own, and the method that class's."""
    return type(block).__module__.startswith("bdsim.") and method not in vars(block)


def _arguments_of(block: Block) -> list[Any]:
    return [block.fargs, block.fkwargs] if isinstance(block, functions.Function) else []


def _holds_a_diagram(caller: _Caller) -> bool:
    """Through a diagram or a subsystem, `set_param` may reach any block."""
    return bool(caller.reach.unknown) and any(
        isinstance(each, BlockDiagram | bdsim.SubsystemBlock)
        for each in caller.reach.objects.values()
    )
