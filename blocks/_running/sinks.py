"""Scopes get their rows at the end, and other sinks are called as the run goes."""

from typing import Any

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.displays import Scope, ScopeXY, ScopeXY1
from bdsim.blocks.sinks import Event, Null, Stop, Watch

from swdelay._base import Array
from swdelay._engine import Op, ops

from .._adapter import Block, CompiledDiagram, is_shown, wires_into
from .._adapter.runs import is_filmed
from .._common.wiring import signal_names
from .._lowering import Net, Port, joined
from .recorder import Recorder, as_logged

_STEPS = 200  # times in a run that bdsim calls a sink's `step`


def name_scopes(diagram: CompiledDiagram) -> None:
    """Name the signals in scopes' legends, where bdsim would write "0" or "planty"."""
    for scope in diagram.blocklist:
        if isinstance(scope, Scope) and scope.labels is None:
            wires = wires_into(scope)
            names = [name for wire in wires for name in signal_names(wire.start, wire.name)]
            if isinstance(scope.vector, list) and max(scope.vector) < len(names):
                names = [names[k] for k in scope.vector]
            if len(names) == scope.nplots:
                scope.labels = names


class Sinks:
    """Feeds all sinks but those that act on the run."""

    def __init__(self, net: Net) -> None:
        self._net, options = net, net.simstate.options
        sinks = [
            block
            for block in net.diagram.blocklist
            if isinstance(block, SinkBlock)
            and not isinstance(block, Stop | Event | Watch)
            and type(block) is not Null
        ]
        if not options.graphics:
            sinks = [block for block in sinks if not block.isgraphics]
        filmed = is_filmed(net.diagram, net.simstate)
        self._animated = bool(options.animation or filmed) and options.graphics
        self._scopes = {
            block: Recorder(net, self._inputs(block))
            for block in sinks
            if type(block) in (Scope, ScopeXY, ScopeXY1) and not self._animated
        }
        for rows in self._scopes.values():
            as_logged(net, rows.record, rows.reads)
        self._live = {b: self._inputs(b) for b in sinks if b not in self._scopes}
        self._gap = net.span / _STEPS if net.diagram.nstates or not net.periods else 0.0
        if self._animated:
            frames = net.span * options.animation_rate
            self._gap = net.span / (
                frames if filmed else min(frames, options.max_frames or frames)
            )
            net.plan.every(self._gap, [])
        if self._live:
            self._call_live_sinks()

    def _inputs(self, block: Block) -> list[Port]:
        return [self._net.port(plug) for plug in block.inports]

    def _call_live_sinks(self) -> None:
        net, live = self._net, self._live
        recording = [block for block in live if type(block).record is not SinkBlock.record]
        due, overdue, last, next_step = net.signal(0), net.signal(0), -np.inf, 0.0

        def feed(signals: Array) -> None:
            nonlocal last, next_step
            simstate, now = net.simstate, net.driver.time
            if now <= last:
                return
            simstate.t = last = now
            stepping = now >= next_step
            for block in live if stepping else recording:
                values = [port.read(signals) for port in live[block]]
                block.record_safe(now, values)
                if stepping:
                    block.step_safe(now, values)
            if stepping:
                next_step = now + self._gap * (1 - 1e-9)
                signals[due[0]] = 0 if recording else next_step
                if self._animated:
                    simstate.display_manager.refresh()
                    simstate.stats.animation_frames += 1
            if simstate.stop is not None:
                net.driver.stop()

        def if_due(steps: list[Op]) -> list[Op]:
            late = ops.affine(overdue, (1, ops.TIME), (-1, due), offset=1e-300)
            positive = ops.clip(overdue, overdue, np.zeros(1), np.ones(1))
            return [late, positive, ops.if_different(overdue, ops.ZERO, steps)]

        reads = joined([port for ports in live.values() for port in ports])
        as_logged(net, [ops.call(feed)], reads, if_due)

    def finish(self) -> None:
        """Draw each scope once."""
        for scope, rows in self._scopes.items():
            times, _, values = rows.rows()
            if not is_shown(scope) or not len(times):
                continue
            if isinstance(scope, Scope):
                columns: Any = values if scope.vector is None else values[0].T
                if isinstance(scope.vector, list):
                    columns = columns[scope.vector]
                scope.tdata, scope.ydata = times.tolist(), [list(each) for each in columns]
            else:
                x, y = values if scope.nin == 2 else values[0].T[list(scope.indices)]
                scope.xdata, scope.ydata = x[:-1].tolist(), y[:-1].tolist()
            scope.step_safe(times[-1], [each[-1] for each in values])
