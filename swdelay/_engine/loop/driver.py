"""The Python side of a loop: it lays a plan out, runs it and answers its requests."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._base import Array, Progress
from ..arrays.flow import LARGEST, NONE
from ..arrays.regions import whole_space
from ..numba_internals import compiled
from ..numba_internals.pinning import pin, shelve
from ..polynomials import DEGREE
from ..runners.dynamics import Dynamics
from ..runners.failures import Stopped
from ..runners.runner import Predictor, Runner
from . import layout, ops
from .layout import Loop, Table
from .ops import Model, Op, Rows, Slots
from .perform import perform
from .plan import Plan, Task
from .run import run


class LoopDriver:
    """A loop on its way, around the flow of `plant` if it has one.

    The flow's state is in the signals `states`, and those in `inputs` drive it. Times
    count from 0; `origin` is what the user calls that time.
    """

    def __init__(
        self,
        plan: Plan,
        plant: Runner | None = None,
        states: Slots = (),
        inputs: Slots = (),
        origin: float = 0.0,
    ) -> None:
        self.plant, self._origin = plant or Runner(_nothing(), 1.0), origin
        self._ops: list[Op] = []
        self._jumps: dict[int, int] = {}  # where each JUMP goes
        self._ranges = {task: self._flatten(task.operations) for task in plan.tasks}
        self._models = _numbered(op.model for op in self._ops)
        self._tables = _numbered(op.rows for op in self._ops)
        late = {op.model for op in self._ops if op.kind in (layout.PREDICT, layout.PUSH)}
        self.models = _start_models(list(self._models), late)
        self.plant.flow.cursor["origin"] = origin
        self.signals = np.array(plan.initial)
        self.signals[layout.MODE] = self.plant.flow.cursor.mode
        self.signals[list(states)] = self.plant.flow.x

        status = np.array(
            [(id(self), 0, NONE, 0, 0, 0, 0, -np.inf, 0, origin, self.plant.dt)],
            layout.STATUS,
        )
        tasks = [
            (*t.alarm, t.period, t.origin, t.count, *self._ranges[t]) for t in plan.tasks
        ]
        widest = max((len(op.ins) + len(op.outs) for op in self._ops), default=0) + 1
        idle = _idle_model()
        horizons = [getattr(m, "horizon", idle.horizon) for m in self.models.values()]
        self._loop = pin(
            Loop(
                self.signals,
                np.array(tasks, layout.TASK),
                *self._lay_out(),
                given=np.zeros(widest),
                result=np.zeros(widest),
                flow=self.plant.flow,
                states=np.array(states, dtype=np.int64),
                inputs=np.array(inputs, dtype=np.int64),
                readout=self.plant.readout,
                models=shelve([m.flow for m in self.models.values()], idle.flow),
                horizons=shelve(horizons, idle.horizon),
                tables=shelve([_table(rows) for rows in self._tables], _idle_table()),
                samples=np.zeros((DEGREE + 2, widest)),
                path=np.zeros((DEGREE + 4, len(states))),
                status=status[0],
            )
        )
        compiled.owners[id(self)] = self

    def _flatten(self, operations: Sequence[Op]) -> tuple[int, int]:
        """Put operations end to end, with jumps for their bodies. Returns their range."""
        first = len(self._ops)
        for op in operations:
            at = len(self._ops)
            self._ops.append(op)
            if op.kind == layout.JUMP:
                self._flatten(op.body)
                if op.repeats:
                    self._jumps[len(self._ops)] = at
                    self._ops.append(Op(layout.JUMP))
                self._jumps[at] = len(self._ops)
        return first, len(self._ops)

    def _lay_out(self) -> tuple[Any, Any, Array]:
        """The table of operations, with its slots and its numbers."""
        table, slots, numbers, count = [], list[int](), [np.zeros(0)], 0
        for k, op in enumerate(self._ops):
            if op.model is not None:
                target = self._models[op.model]
            elif op.rows is not None:
                target = self._tables[op.rows]
            else:
                target = self._jumps.get(k, NONE)
            start, middle = len(slots), len(slots) + len(op.ins)
            slots += op.ins + op.outs
            maps = len(op.numbers) if op.kind == layout.AFFINE else 0
            table.append((op.kind, target, maps, start, middle, len(slots), count))
            if len(op.numbers):
                numbers.append(np.asarray(op.numbers).ravel())
                count += numbers[-1].size
        return (
            np.array(table, layout.OPERATION),
            np.array(slots, np.int64),
            np.concatenate(numbers),
        )

    @property
    def time(self) -> float:
        """The last instant that was reached."""
        return float(self.signals[layout.TIME])

    def run(self, until: float, progress: Callable[[float], None] | None = None) -> None:
        """Go on to a time. Raises Stopped if the loop cannot, or ValueError at a gap."""
        signals = self.signals  # not self, which a pulse must not keep alive
        for runner in (self.plant, *self.models.values()) if progress else ():
            runner.on_pulse = lambda: progress and progress(signals[layout.TIME])
        try:
            with np.errstate(all="ignore"):
                run(self._loop, float(until))
        except compiled.Halt as halt:
            flowing = self._loop.status.operation == NONE
            time = self.plant.flow.cursor.time if flowing else self.time
            raise self._explain(halt, f"At t = {self._origin + time:.9g}") from None
        self.plant.warn_of_fork()

    def attempt(self, until: float) -> BaseException | None:
        """Run with a progress bar. Returns what stopped the run, if anything did."""
        with Progress("simulating") as progress:
            try:
                self.run(until, lambda time: progress(time / until))
            except (KeyboardInterrupt, Exception) as error:  # a user's function may raise
                return error
        return None

    def perform(self, task: Task) -> None:
        """Do one task now."""
        try:
            perform(self._loop, *self._ranges[task])
        except compiled.Halt as halt:
            raise self._explain(halt, "") from None

    def peek(self, ahead: float, task: Task) -> Array:
        """The signals if the present motion went on for a while, and a task were done.

        It looks no further than the motion lasts, and leaves the loop as it was.
        """
        flow, states, signals = self.plant.flow, self._loop.states, self.signals
        cursor, status = flow.cursor.base, self._loop.status.base
        saved = signals.copy(), cursor.copy(), status.copy()
        try:
            flow.x[:] = signals[states]
            self.plant.hold(flow.u, flow.cursor.mode, ahead, self.time)
            signals[states] = flow.x
            signals[layout.TIME] += ahead - max(flow.cursor.left, 0)
            self.perform(task)
            return signals.copy()
        finally:
            signals[:], cursor[:], status[:] = saved
            flow.x[:] = signals[states]

    def next_alarm(self) -> float:
        """When the next task is due."""
        alarms = self.signals[self._loop.tasks["alarm"]]
        return float(alarms[alarms > -np.inf].min(initial=np.inf))

    def stop(self) -> None:
        """End the run once the present instant is done."""
        self._loop.status.stopped = True

    def table(self, rows: Rows) -> Table:
        """The present contents of a table, a ring or a line."""
        return self._loop.tables[self._tables[rows]]

    def recorded(self, rows: Rows) -> Array:
        """The rows that have been recorded."""
        table = self.table(rows)
        return table.rows[: table.ends[1]]

    def answer(self, request: int) -> int:
        """Serve a request of the compiled code."""
        subject = self._loop.status.subject
        if request == compiled.CALL_BACK:
            function = self._ops[subject].function
            assert function is not None
            function(self.signals)
        else:
            full = self._loop.tables[subject]
            kept = full.rows[full.ends[0] : full.ends[1]]
            room = max(len(full.rows) - len(kept), len(kept), 16)
            self._loop.tables[subject] = _table(Rows(kept, room, tuple(full.alarm)))
        return 0

    def _explain(self, halt: compiled.Halt, when: str) -> Exception:
        at = self._loop.status.operation
        op = ops.settle() if at == NONE else self._ops[at]
        if op.kind in (layout.SETTLE, layout.FOLLOW, layout.READ):
            return self.plant.explain(halt, when)
        where = f"{when} in {op.label or 'the loop'},".lstrip()
        if halt.args[0] == compiled.NO_SUCH_MODE:
            count = len(op.numbers if op.model is None else op.model.dynamics.A)
            return ValueError(
                f"{where} the mode must be a whole number from 0 to {count - 1}, got "
                f"{self.signals[op.ins[0]]:g}"
            )
        if op.model is None:
            return Stopped(f"{where} a signal diverged past {LARGEST:g}")
        model = self.models[op.model]
        if op.kind == layout.PREDICT:
            where += f" {model.flow.cursor.time:.6g} ahead,"
        return model.explain(halt, where)


def _numbered(items: Iterable[Any]) -> dict[Any, int]:
    distinct = dict.fromkeys(item for item in items if item is not None)
    return {item: k for k, item in enumerate(distinct)}


def _start_models(models: list[Model], late: set[Any]) -> dict[Model, Any]:
    """A flow for each. Only a horizon outlasts an operation, so the others can share."""
    shared: dict[Any, Runner] = {}
    started: dict[Model, Any] = {}
    for model in sorted(models, key=lambda model: model not in late):
        key = model.dynamics, model.dt
        if model in late:
            started[model] = Predictor(*key, model.whole, model.fraction, model.euler)
            if model.history is not None:
                started[model].push(model.history)
        else:
            started[model] = shared.get(key) or Runner(*key)
        shared[key] = started[model]
    return {model: started[model] for model in models}


def _table(rows: Rows) -> Table:
    table = np.require(rows.first, float, ["C", "W"])
    if rows.room:
        table = np.empty((len(table) + rows.room, table.shape[1]))
        table[: len(rows.first)] = rows.first
    return pin(Table(table, np.array([0, len(rows.first)]), np.array(rows.alarm)))


@cache
def _nothing() -> Dynamics:
    empty, anywhere = np.zeros((1, 0, 0)), (whole_space(0),)
    return Dynamics(empty, empty, empty[:, 0:0].reshape(1, 0), anywhere, anywhere)


@cache
def _idle_model() -> Predictor:
    """Compiled code needs the type of a list's items, even if the list is empty."""
    return Predictor(_nothing(), 1.0)


@cache
def _idle_table() -> Table:
    return _table(Rows(np.zeros((1, 1))))
