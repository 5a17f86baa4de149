"""A net's actions as the tasks of a loop, with all that keeps its signals up to date."""

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._engine import (
    NONE,
    TIME_ROUNDING,
    Affine,
    Call,
    Choice,
    Dynamics,
    EquationRunner,
    Equations,
    Function,
    LoopDriver,
    Model,
    Node,
    Op,
    Slots,
    ops,
)

from .net import Net
from .nodes import Action, Floor, Kind, Stage, TimedCall
from .signals import NotLowerable

_STEPS = 1024  # with no clock, the flow's tables are for this many steps in the run
_PROBES = 500  # a STOP or an EVENT behind a Python function is tried at least this often


class Schedule:
    """Makes the tasks of a net, to which no more may be added."""

    def __init__(self, net: Net) -> None:
        self._net, self._plan, self._made = net, net.plan, dict[Node, list[Op]]()
        # What the actions read decides what the flow holds, so this comes first.
        reads = {action: self.fetch(action.reads) for action in net.actions}
        probes = self.fetch(tuple(slot for flag, _ in net.probes for slot in flag))
        settlers = self._settlers()
        self._equations = equations = net.equations()
        _check_laws(net, equations)
        span = net.span or 1.0
        dt = min(*net.periods, span) if net.periods else span / _STEPS
        self.plant = EquationRunner(equations, net.initial(equations.states), dt, span)

        read = [*equations.states, *(slot for each in net.actions for slot in each.reads)]
        read += [slot for each in net.settlers for slot in each.reads]
        behind = net.nodes_behind(read, list(Kind))
        self._held = [node for node in behind if net.kind(node.outs) == Kind.HELD]
        # What is sampled at an instant is the value there, and not the one just after it.
        sampling = any(
            a.reads and a.stage in (Stage.DECIDE, Stage.SAMPLE) for a in net.actions
        )
        deferred = self._plan.signal(1) if sampling and equations.parts else ()
        self._settle = self._settling(settlers, deferred)
        onward = self._settling(settlers, ())

        self._begin()
        for stage in Stage:
            if stage == Stage.ALARM and deferred:
                again = [ops.copy(deferred, ops.ZERO), *onward]
                self._plan.always([ops.if_different(deferred, ops.ZERO, again)])
                self._settle = onward
            group = [action for action in net.actions if action.stage == stage]
            if stage == Stage.DECIDE and group:
                for action in self._in_order(group):
                    self._add([action], reads)
                self._begin()  # so that nothing remembers the outputs from before time 0
            else:
                self._add(group, reads)
            if stage == Stage.LOG and equations.parts:
                self._plan.always(self._settle)
        if net.probes:
            self._add_probing(probes)

        for period in {task.period for task in self._plan.tasks} - {0}:
            what = f"ticks of {period:g} in the run"
            check.at_most(net.span / period, check.MAX_TICKS, what, "shorten the run")

    def _settlers(self) -> list[Op]:
        """What may change the flow's state once it has settled, with what that reads."""
        net = self._net
        if net.resets:
            states, values = tuple(net.resets), tuple(net.resets.values())
            net.on_settle([ops.copy(states, values)], values, states)
        return [
            op for each in net.settlers for op in self.fetch(each.reads) + each.operations
        ]

    def _settling(self, settlers: list[Op], deferred: Slots) -> list[Op]:
        """Let the flow take up its mode, and again while the settlers change its state."""
        equations, plan, parameters = (
            self._equations,
            self._plan,
            self.plant.modes.parameters,
        )
        if not equations.states and not equations.parts:
            return []
        settle = [ops.settle(deferred)]
        if parameters:
            settle.insert(0, self._if_changed(parameters, self._reparametrise))
        if not settlers:
            return settle
        written = tuple(slot for each in self._net.settlers for slot in each.writes)
        before, left, rounds = plan.signal(len(written)), plan.signal(1), plan.signal(1)
        again = [
            *settle,
            ops.affine(rounds, (1, rounds), offset=-1),
            ops.copy(left, rounds),
        ]
        one_round = [
            ops.copy(before + left, written + ops.ZERO),
            *settlers,
            ops.if_different(written, before, again),
        ]
        most = plan.constant(len(self._net.settlers) + 2)  # each may call for the next
        start = ops.copy(rounds + left, most + most)
        return [*settle, start, ops.while_different(left, ops.ZERO, one_round)]

    def start(self) -> LoopDriver:
        """The loop, ready to run."""
        self._net.driver = LoopDriver(self._plan, self.plant, self._equations.states)
        return self._net.driver

    def finish(self) -> None:
        """Free the flow's tables now, which the garbage collector would be slow to do."""
        self._net.driver = None
        del self.plant

    def fetch(self, slots: Slots) -> list[Op]:
        """Operations that bring signals up to date for reading."""
        net = self._net
        nodes = net.nodes_behind(slots, [Kind.ON_DEMAND])
        needed = dict.fromkeys([*slots, *(slot for node in nodes for slot in node.reads)])
        moving = tuple(
            s
            for s in needed
            if s in net.makers and net.kinds[s] in (Kind.STEPWISE, Kind.FLOWING)
        )
        read = [ops.read(moving, net.readout(moving))] if moving else []
        return read + [op for node in nodes for op in self._operations(node)]

    def _add(self, actions: list[Action], reads: dict[Action, list[Op]]) -> None:
        """Add actions that take effect together, and then what follows from them."""
        written = [slot for action in actions for slot in action.writes]
        following, stale = self._following(written), self._plan.constant(inf)
        for action in actions:
            mark = [ops.copy(stale, ops.TIME)] if action.writes and following else []
            action.when(reads[action] + action.operations + mark)
        if following:
            self._plan.on_alarm(
                stale, [ops.copy(stale, self._plan.constant(inf)), *following]
            )

    def _following(self, written: Iterable[int]) -> list[Op]:
        """Operations that pass on a change in some signals."""
        changed, steps = set(written), []
        for node in self._held:
            if not changed.isdisjoint(node.reads):
                changed.update(node.outs)
                steps += self._operations(node)
        return steps + ([] if changed.isdisjoint(self._equations.states) else self._settle)

    def _begin(self) -> None:
        """At time 0, compute every held signal and let each law choose afresh."""
        modes = tuple(node.outs[0] for node in self._held if isinstance(node, Choice))
        steps = [ops.copy(modes, self._plan.constant(NONE) * len(modes))]
        steps += [op for node in self._held for op in self._operations(node)]
        self._net.at_start([*steps, ops.call(self._restart), *self._settle])

    def _in_order(self, actions: list[Action]) -> list[Action]:
        """Sort actions so that each follows those whose outputs it reads.

        In a circle, the first reads old outputs.
        """
        net, ordered = self._net, list[Action]()
        needs = {
            a: {
                *a.reads,
                *(s for node in net.nodes_behind(a.reads, list(Kind)) for s in node.reads),
            }
            for a in actions
        }
        while waiting := [action for action in actions if action not in ordered]:
            free = (
                a
                for a in waiting
                if all(b is a or needs[a].isdisjoint(b.writes) for b in waiting)
            )
            ordered.append(next(free, waiting[0]))
        return ordered

    def _operations(self, node: Node) -> list[Op]:
        if node not in self._made:
            self._made[node] = ops.blame(node.name, [self._operation(node)])
        return self._made[node]

    def _operation(self, node: Node) -> Op:
        if isinstance(node, Affine):
            table, mode = node.table, node.by or ops.ZERO
            return ops.affine(
                node.outs, (table[..., :-1], node.ins), offset=table[..., -1], mode=mode
            )
        if isinstance(node, Choice):
            cells, n = node.cells, len(node.ins)
            still = np.zeros((len(cells.plain), n, n))
            regions = tuple(cells.widened), tuple(cells.plain)
            law = Dynamics(
                still, still[..., :0], still[..., 0], *regions, cells.ask, gap=cells.gap
            )
            previous = node.previous or (
                node.outs if cells.remembers else self._plan.constant(NONE)
            )
            return ops.select(Model(law, 1.0), node.outs, node.ins, previous)
        if isinstance(node, Floor):
            return ops.floor(node.outs, node.ins)
        assert isinstance(node, Call | Function)
        ins, outs = np.array(node.ins, int), np.array(node.outs, int)
        function = (
            node.timed if isinstance(node, TimedCall) else lambda _, given: node(given)
        )
        span, (time,) = self._net.span, ops.TIME

        def call(signals: Array) -> None:
            signals[outs] = function(min(float(signals[time]), span), signals[ins])

        is_held = self._net.kind(node.outs) == Kind.HELD
        return self._if_changed(node.ins, call) if is_held else ops.call(call)

    def _if_changed(self, slots: Slots, function: Any) -> Op:
        seen = self._plan.constant(np.full(len(slots), np.nan))
        return ops.if_different(slots, seen, [ops.copy(seen, slots), ops.call(function)])

    def _restart(self, signals: Array) -> None:
        self.plant.modes.restart(signals[list(self._equations.states)])

    def _reparametrise(self, signals: Array) -> None:
        self.plant.modes.reparametrise(signals[list(self._equations.states)])

    def _add_probing(self, fetch: list[Op]) -> None:
        """Look ahead for a change of a flag that no guard locates, to stop there."""
        net, alarm = self._net, self._plan.constant(inf)
        flags, memory = ([pair[k][0] for pair in net.probes] for k in (0, 1))
        task, spacing = self._plan.on_request(fetch), net.span / _PROBES

        def probe(signals: Array) -> None:
            def differs(ahead: float) -> bool:
                return bool((net.driver.peek(ahead, task)[flags] != signals[memory]).any())

            now, signals[alarm[0]] = net.driver.time, inf
            reach = min(net.driver.next_alarm(), net.span) - now
            least = 4 * TIME_ROUNDING * (now + reach)
            if reach <= least:
                return
            tries = np.linspace(0, reach, int(reach / spacing) + 2)
            k = next((k for k in range(1, len(tries)) if differs(tries[k])), None)
            if k is not None:
                low, high = tries[k - 1 : k + 1]
                while high - low > least:
                    middle = (low + high) / 2
                    low, high = (low, middle) if differs(middle) else (middle, high)
                signals[alarm[0]] = now + max(high, least)

        self._plan.always([ops.call(probe)])
        self._plan.on_alarm(alarm, [])


def _check_laws(net: Net, equations: Equations) -> None:
    """A law that can only be probed would make every other switch as inexact."""
    asked = [part for part in equations.parts if part.cells.ask]
    others = (part for part in equations.parts if not part.cells.ask)
    if asked and any(net.kind(part.ins) == Kind.FLOWING for part in others):
        raise NotLowerable(
            net.owners[asked[0]],
            "has a FunctionLaw, beside other blocks that switch",
            "give it another kind of law",
        )
