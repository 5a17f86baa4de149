"""bdsim's log, from the engine's run."""

from math import ceil

import numpy as np

from swdelay._base import checks as check

from .._adapter.runs import set_clock_log
from .._lowering import Net, Stage, stock_ticks
from .recorder import Recorder, as_logged

_ROWS = 500  # with no dt: enough for a smooth plot
_ROWS_PER_CYCLE, _MOST_ROWS = 24, 200_000  # of the fastest lasting oscillation


class Log:
    """Has a row for time 0, for every event and for a grid, and each clock's states."""

    def __init__(self, net: Net) -> None:
        self._net, diagram = net, net.diagram
        states = sum((net.states[block] for block in diagram.xindex), ())
        self._main = Recorder(
            net, [net.port(plug) for plug in net.simstate.watchlist], states
        )
        as_logged(net, self._main.record, self._main.reads)
        self._clocks = {}
        for clock in diagram.clocklist:
            if clock.blocklist and clock.time(1) <= 0:
                check.warn(
                    f"{clock.name} never ticks in bdsim, since its offset is a period or "
                    f"more below zero; use an offset above {-clock.T:g}"
                )
            sampled = sum((net.states[block] for block in clock.blocklist), ())
            self._clocks[clock] = log = Recorder(net, [], sampled)
            net.act(Stage.SAMPLE, stock_ticks(net, clock), log.record)
        step = net.simstate.dt or self._smooth_step()
        if step:
            net.plan.every(step, [])

    def _smooth_step(self) -> float | None:
        """A step for rows that show the flow, or None if the ticks do."""
        net, diagram = self._net, self._net.diagram
        sampled = any(clock.blocklist for clock in diagram.clocklist)
        if sampled and not diagram.nstates:  # bdsim has one row for each tick
            return None
        cycles = net.span * self._ringing() / (2 * np.pi)
        rows = _ROWS * ceil(min(max(_ROWS_PER_CYCLE * cycles, _ROWS), _MOST_ROWS) / _ROWS)
        step = min(net.span / rows, net.simstate.max_step or np.inf)
        return step if step < min(net.periods, default=np.inf) / 2 else None

    def _ringing(self) -> float:
        """The highest frequency, in radians, that lasts for a good part of the run."""
        net = self._net
        poles = net.poles()
        return float(abs(poles.imag[poles.real * net.span > -20]).max(initial=0))

    def finish(self) -> None:
        """Leave the rows where `close_run` looks for them."""
        simstate = self._net.simstate
        simstate.tlist, x, simstate.plist = self._main.rows()
        simstate.xlist = x if self._net.diagram.nstates else []
        for clock, log in self._clocks.items():
            set_clock_log(simstate, clock, *log.rows()[:2])
