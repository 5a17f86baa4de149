"""The signals at given times, as they are after anything that happens at each."""

from typing import Any

import numpy as np
from bdsim.block import SinkBlock

from swdelay._base import Array
from swdelay._engine import Op, Rows, ops

from .._adapter import Block, CompiledDiagram, Plug, RunState, present_states
from .._bdsim_solver.timeline import REPORT, Timeline
from .._common.wiring import is_numeric, signal_names
from .._lowering import Kind, Net, Stage, joined
from .recorder import SAME_ROW


class Report:
    """Fills `rows` with the continuous states and then the watched signals."""

    def __init__(self, times: Array, watched: int) -> None:
        self.times, self.watched = times, watched  # how many of bdsim's watch list are ours
        self.rows: Any = []
        self.panels: list[list[Plug]] = []  # the plugs that are drawn together
        self.held: set[tuple[Block, int]] = set()  # the ports that change only in jumps
        self._on_solver: Any = None  # the state of that run

    @property
    def plugs(self) -> list[Plug]:
        return [plug for panel in self.panels for plug in panel]

    def _choose(self, diagram: CompiledDiagram, simstate: RunState) -> None:
        """What is watched, or else what the sinks see, each once."""
        self.panels = [[plug] for plug in simstate.watchlist[: self.watched]]
        for plug in self.plugs:
            if not is_numeric(plug.block.outport_slot(plug.port).value):
                raise TypeError(
                    f"watch must be signals of numbers, got {signal_names(plug)[0]}"
                )
        seen = set()
        for sink in () if self.watched else diagram.blocklist:
            panel = []
            for plug in sink.inports if isinstance(sink, SinkBlock) else ():
                key = plug.block, plug.port
                if key not in seen and is_numeric(plug.block.outport_slot(plug.port).value):
                    seen.add(key)
                    panel.append(plug)
            if panel:
                self.panels.append(panel)
        if not self.panels:
            ends = [
                (b, k)
                for b in diagram.blocklist
                if b.hasstate
                for k in range(min(b.nout, 1))
            ]
            self.panels = [[block[port]] for block, port in ends]
        if not self.panels:
            raise ValueError(
                "watch must name a signal, since the diagram has no sink and no state"
            )

    def on_engine(self, net: Net) -> "Report":
        """Add its tasks to a net."""
        self._choose(net.diagram, net.simstate)
        self._net, ports = net, [net.port(plug) for plug in self.plugs]
        self.held = {
            (p.block, p.port)
            for p in self.plugs
            if net.kind(net.port(p).slots) <= Kind.STEPWISE
        }
        reads = sum((net.states[block] for block in net.diagram.xindex), ()) + joined(ports)
        self._table = Rows(np.zeros((0, 1 + len(reads))), len(self.times) + 16)
        count, when, due = net.signal(0), net.signal(-1), net.signal(0)
        mark = [ops.copy(when, ops.TIME), ops.affine(count, (1, count), offset=1)]

        def again_if_the_instant_is(steps: list[Op]) -> None:
            net.plan.at_times(self.times, mark)
            self._one_more = net.plan.on_request(mark + steps)
            later = ops.if_different(when, ops.TIME, [ops.copy(due, ops.ZERO)])
            net.plan.always(
                [ops.copy(due, count), later, ops.if_different(due, ops.ZERO, steps)]
            )

        net.act(
            Stage.AFTER,
            again_if_the_instant_is,
            [ops.record(self._table, count + reads)],
            reads,
        )
        return self

    def finish(self) -> None:
        """Keep each time's last row."""
        driver = self._net.driver
        count = int(driver.recorded(self._table)[:, 0].max(initial=0))
        if self._ends_with_stop(self._net.simstate, count, driver.time):
            driver.perform(self._one_more)
        rows = driver.recorded(self._table)
        self.rows = rows[np.diff(rows[:, 0], append=np.inf) > 0, 1:]

    def _ends_with_stop(self, simstate: RunState, count: int, end: float) -> bool:
        """Add a STOP's instant to the `count` times that were reached, if it is new."""
        reached = self.times[:count]
        if simstate.stop is None or (reached >= end - SAME_ROW * simstate.T).any():
            return False
        self.times = np.append(reached, end)
        return True

    def on_solver(self, timeline: Timeline) -> None:
        """Book its readings on the timeline of bdsim's solver."""
        diagram, simstate = timeline.diagram, timeline.simstate
        self._choose(diagram, simstate)
        self.rows, self.held, self._on_solver = [], set(), simstate
        simstate.watchlist[: self.watched] = self.plugs  # only its log has a STOP's row
        simstate.watchnamelist[: self.watched] = map(str, self.plugs)

        def read(t: float) -> None:
            x = diagram.continuous_state_vector(present_states(diagram))
            values = (np.ravel(timeline.read_plug(plug)) for plug in self.plugs)
            self.rows.append(np.concatenate([x, *values]))

        for time in self.times.tolist():
            timeline.at(time, REPORT, read)

    def finish_on_solver(self) -> None:
        """Take the row of a STOP from bdsim's log."""
        log = self._on_solver
        if log.tlist and self._ends_with_stop(log, len(self.rows), log.tlist[-1]):
            columns = [log.xlist or [()], *log.plist[: len(self.plugs)]]
            self.rows.append(np.concatenate([np.ravel(each[-1]) for each in columns]))
