"""What the blocks do at ticks and between solver steps, in the right order.

bdsim's `next()` sees the signals from before a tick, is also called at other clocks'
ticks, and has its whole state logged. A delay needs none of that. So these blocks keep
their own memory, and act in an event that runs just after bdsim's clocks have ticked.
"""

import heapq
from collections import deque
from collections.abc import Callable
from itertools import count
from math import floor
from typing import TYPE_CHECKING, Any

from swdelay._base import checks as check
from swdelay._model import TIME_ROUNDING, Law, law_parts

from .._adapter import (
    Block,
    Clock,
    CompiledDiagram,
    Plug,
    RunState,
    present_states,
    run_under_way,
    set_present_states,
)
from .._common.wiring import connected, pull
from .limits import shortest_time, warn_of_limits, warn_of_time_unit

# Within one instant: inputs are read as they were, delay lines put out, blocks decide, and
# inputs are read as they are from now on.
BEFORE, RELEASE, OBSERVE, PREDICT, CONTROL, SAMPLE, REPORT = range(7)
# Every crossing restarts the solver, so this many in 1% of a run would make it crawl.
_MOST_CROSSINGS = 500

Action = Callable[[float], None]


def timeline_of(simstate: RunState) -> "Timeline | None":
    """The timeline that has been made for a run, if any."""
    return vars(simstate).get("swdelay_timeline")


class Timeline:
    """The agenda that all these blocks share in one run."""

    def __init__(
        self, diagram: CompiledDiagram, simstate: RunState, simulator: Any
    ) -> None:
        self.diagram, self.simstate, self._simulator = diagram, simstate, simulator
        vars(simstate)["swdelay_timeline"] = self
        self._on_time = True
        self._side = 1  # of the present instant, on which inputs are read
        self._agenda: list[tuple[float, int, int, Action]] = []
        self._order = count()
        self._now = 0.0
        self._states: dict[Any, Any] | None = None  # of every block, while acting
        self._begun = False
        self._crossings: deque[float] = deque(maxlen=_MOST_CROSSINGS)

    def at(self, time: float, phase: int, action: Action) -> None:
        """Call action(time) once."""
        heapq.heappush(self._agenda, (time, phase, next(self._order), action))

    def at_ticks(self, clock: Clock, phase: int, action: Action) -> None:
        """Call action(time) at each of a clock's ticks after time 0."""
        ticks = count(max(1, floor(-clock.offset / clock.T + 1e-9) + 1))

        def tick(time: float) -> None:
            action(time)
            self.at(clock.time(next(ticks)), phase, tick)

        self.at(clock.time(next(ticks)), phase, tick)

    def read(self, block: Block, port: int) -> Any:
        """During an action: an input's value just after now, or just before in BEFORE."""
        return self.read_plug(block.inports[port])

    def read_plug(self, plug: Plug) -> Any:
        """The same for an output."""
        assert self._states is not None
        # 3 * 0.3 is just short of 0.9, yet a step at 0.9 belongs to that tick.
        t = min(self._now * (1 + self._side * TIME_ROUNDING), self.simstate.T)
        return pull(plug, t, self._states.get)

    def running(self) -> bool:
        """Whether the run is still under way."""
        if self._simulator is None:
            return True
        run = run_under_way(self._simulator)
        return run is not None and run[1] is self.simstate

    def begin(self) -> None:
        """Act at time 0, once all blocks have started."""
        if not self._begun:
            self._begun = True
            warn_of_limits(self.diagram, self.simstate.T)
            self._act(self.diagram.getstate0())

    def __call__(self, t: float, simstate: RunState) -> None:
        self._check_on_time(t)
        self._act(self.diagram.continuous_state_vector(present_states(self.diagram)))

    def _check_on_time(self, t: float) -> None:
        """bdsim runs events that are close together at the time of the first."""
        ticked = self.simstate.clock_states.items()
        ticks = [c.time(len(state.tlog)) for c, state in ticked if state.tlog[-1:] == [t]]
        due = min(max([self._now, *ticks]), self.simstate.T)
        if self._on_time and due - t > 1e-12:
            self._on_time = due - t < 1e-4 * shortest_time(self.diagram, self.simstate.T)
            if not self._on_time:
                warn_of_time_unit(f"it moved the event at t = {due:.9g} by {due - t:.2g}")

    def _act(self, continuous_state: Any) -> None:
        before = present_states(self.diagram)  # bdsim's clocks have ticked since
        after = self.diagram.state_map(continuous_state, self.simstate)
        due = []
        while self._agenda and self._agenda[0][0] <= self._now * (1 + TIME_ROUNDING):
            due.append(heapq.heappop(self._agenda))
        for time, phase, _, action in sorted(due, key=lambda entry: entry[1]):
            self._states, self._side = (before, -1) if phase == BEFORE else (after, 1)
            set_present_states(self.diagram, self._states)  # STATE and STATE_S read this
            action(time)
        self._states = None
        if self._agenda:
            self._now = self._agenda[0][0]
            self.simstate.declare_event(self, self._now)
            if self.diagram.nstates == 0:  # with nothing to integrate, only this is logged
                self.simstate.declare_event(None, self._now)

    def between_steps(self, t: float) -> bool:
        """Whether a mode may change now, without a jump inside a solver's step."""
        acting = self._states is not None
        return (
            acting or not self.diagram.nstates or self.simstate.at_event_interval_start(t)
        )

    def count_crossing(self, block: Block, t: float, law: Law, modes: set[int]) -> None:
        """Stop the run if crossings come too fast for it ever to finish."""
        self._crossings.append(t)
        full = len(self._crossings) == _MOST_CROSSINGS
        if full and t - self._crossings[0] < self.simstate.T / 100:
            trouble = (
                f"switches pile up among modes {sorted(modes)}; {law_parts(law).advice}"
            )
            self.stop(block, f"At t = {t:.9g} {trouble}")

    def stop(self, block: Block, message: str) -> None:
        """End the run early; bdsim returns what it has logged."""
        if self.simstate.stop is None:
            self.simstate.stop = block
            check.warn(f"{block.name}: {message}. The run ends here.", RuntimeWarning)

    def __deepcopy__(self, memo: dict[int, Any]) -> None:
        return None  # a block copied into a SUBSYSTEM is in no run yet


if TYPE_CHECKING:
    from bdsim.block import Block as _Block  # the mixins use what their blocks have
else:
    _Block = object


class OnTimeline(_Block):
    """Mixin for a block that joins its run's timeline."""

    bd: Any
    _timeline: Timeline = None  # type: ignore[assignment]
    _modes_probed: set[int] | None = None  # while the diagram is linearised

    def _join(self, simstate: RunState) -> Timeline:
        timeline = timeline_of(simstate)
        if timeline is None:  # bdsim's own BDSim runs it
            simulators = (block.bd.runtime for block in connected(self))
            running = ((run[0], s) for s in simulators if (run := run_under_way(s)))
            diagram, simulator = next(running, (self.bd, None))
            timeline = Timeline(diagram, simstate, simulator)
        self._timeline = timeline
        # In a SUBSYSTEM, bdsim leaves this pointing at a diagram that does not run.
        self.bd = self._timeline.diagram
        return self._timeline

    def validate_start(self) -> None:
        """bdsim's hook for when every block has started."""
        self._timeline.begin()

    def compile(self) -> None:
        super().compile()
        self._timeline = None  # type: ignore[assignment]

    def _in_run(self) -> bool:
        return self._timeline is not None and self._timeline.running()

    def _probed(self, mode: int) -> int:
        if self._modes_probed is not None:
            self._modes_probed.add(mode)
        return mode
