"""The plant's side of a run: its signals in the loop, its record and its ending."""

from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import (
    TIME_ROUNDING,
    Dynamics,
    LoopDriver,
    Plan,
    Rows,
    Runner,
    Slots,
    Stopped,
    ops,
)
from .._model import SwitchedSystem, system_parts
from .response import Run, SwitchedResponse

_CHUNK = 1 << 14  # rows worked on at a time, so that no temporary is as long as the run


class Recording:
    """Records a plant at the time points, in arrays that are allocated before it runs."""

    def __init__(self, system: SwitchedSystem, times: Array, x: Array, mode: int) -> None:
        self.system, self.times, self._start = system, times, (x, mode)
        self.elapsed = times - times[0] if times[0] else times
        self.plan = Plan()
        self.x = self.plan.constant(x)

    def run(
        self,
        plant: tuple[Dynamics, float, int],
        states: Slots,
        inputs: Slots,
        felt: Slots,
        before: Array,
        mixing: Array | None = None,
        **columns: Slots,
    ) -> tuple[Run, BaseException | None]:
        """Run the plan around a flow with these `Runner` arguments, states and inputs.

        `felt` is all the plant's inputs, or what gives them as mixing @ felt. `before` is
        the last command before the start. The other keywords name fields of the result.
        """
        system, plan, count = self.system, self.plan, len(self.times)
        parts = system_parts(system)
        sensed = self.x + felt if parts.feeds_through else self.x
        kept = sum(columns.values(), self.x if system.output_delay else sensed)
        late = (
            np.maximum(self.elapsed - system.output_delay, 0)
            if system.output_delay
            else None
        )
        mend = "ask for fewer timepts"
        width = len(kept) + (0 if late is None else len(sensed)) + system.noutputs + 2
        check.fits_memory(count * width, "the response", mend)
        record, readings = (
            Rows(np.zeros((0, len(each))), count) for each in (kept, sensed)
        )
        report = plan.at_times(self.elapsed, [ops.record(record, kept)])
        if late is not None:
            sense = plan.at_times(late, [ops.record(readings, sensed)])
        runner, (x, mode) = Runner(*plant), self._start
        runner.begin(np.append(x, np.zeros(len(states) - len(x))), mode, self.elapsed[-1])
        with check.allocating("the response", mend):
            loop = LoopDriver(plan, runner, states, inputs, self.times[0])
            outputs, modes = (
                np.empty((count, system.noutputs)),
                np.empty(count, dtype=np.int64),
            )

        failure = loop.attempt(self.elapsed[-1])
        if not len(loop.recorded(record)):  # it failed at once
            for task in [report] if late is None else [report, sense]:
                loop.perform(task)
        rows, switching = loop.recorded(record), runner.switching()
        read = rows if late is None else loop.recorded(readings)
        fields: dict[str, Any] = {}
        end = len(kept)
        for name, slots in reversed(columns.items()):
            fields[name], end = (
                rows[:, end - len(slots) : end] if slots else None,
                end - len(slots),
            )
        if late is not None and parts.feeds_through:
            # Until a sensor's first reading is due, it shows no command sent in the run.
            early = self.elapsed.searchsorted(system.output_delay * (1 - TIME_ROUNDING))
            unseen = (fields["arriving"][0] - before) * (parts.delays == 0)
            read[:early, len(x) : len(x) + len(unseen)] -= unseen
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, min(start + _CHUNK, len(rows)))
            modes[part] = then = switching.modes_over(self.elapsed[part])
            when = self.elapsed[part]
            if late is not None:
                then = switching.modes_over(when := late[part])
            points = read[part, : len(sensed)]
            if mixing is not None and parts.feeds_through:
                points = np.c_[points[:, : len(x)], points[:, len(x) :] @ mixing.T]
            outputs[part] = parts.outputs(then, points, self.times[0] + when)
        done = slice(len(rows))
        fields.setdefault("commands", None)
        run = Run(
            self.times[done],
            rows[:, : len(x)],
            outputs[done],
            modes[done],
            switching,
            solver="approximate" if plant[0].is_sampled else "exact",
            **fields,
        )
        return run, failure


def deliver(
    system: SwitchedSystem, run: Run, failure: BaseException | None
) -> SwitchedResponse:
    """The response. A run that merely ended early warns; an error carries the response."""
    message = None if failure is None else str(failure) or type(failure).__name__
    response = SwitchedResponse(system, run, message)
    if isinstance(failure, Stopped):
        check.warn(
            f"{message}. The response ends at t = {run.times[-1]:.9g}.", RuntimeWarning
        )
    elif failure is not None:
        failure.response = response  # type: ignore[attr-defined]
        failure.add_note("What was computed is in this exception's .response")
        raise failure
    return response
