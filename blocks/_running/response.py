"""A diagram's run as a python-control response."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import control as ct
import numpy as np
from bdsim.blockdiagram import BlockDiagram
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._model import numbered, signals
from swdelay._runs import Curve, curves, pick, plot_panels

from .._adapter import Block, clock_of, output_names, state_names
from .._adapter.runs import Request
from .._building.diagram import Diagram, reserved
from .._common.wiring import primed, signal_names
from .choice import simulate
from .outcome import Outcome
from .report import Report

_FEWEST_POINTS = 500  # for a final time
_MOST_PANELS = 5
_TIGHT = {"rtol": 1e-9, "atol": 1e-12}  # for bdsim's solver, where it must be used


def diagram_response(bd: Any, timepts: ArrayLike, watch: Any = None) -> ct.TimeResponseData:
    """Run a diagram, and get its signals by name.

    Parameters
    ----------
    bd : block diagram
        From `BDSim.blockdiagram`. It is compiled if it has not been.
    timepts : float or (time,) array
        A final time, or the times to report. The run starts at time 0. At a jump, the
        value from after it is reported. If a STOP acts, its instant is the last time.
    watch : list of blocks, ports or their names, optional
        The outputs, in order. By default, what the scopes and other sinks see.

    Returns
    -------
    control.TimeResponseData
        Its outputs, shape (signal, time), are named after blocks and ports, and its
        states are the continuous ones. It has ``.plot()``, ``.to_pandas()`` and
        ``.solver``, which is ``"exact"``, ``"approximate"`` or the name
        of bdsim's solver.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, diagram_response
    >>> bd = BDSim().blockdiagram()
    >>> line = bd.DELAYLINE(None, 0.5, name="late")
    >>> bd.connect(bd.TIME(), line)
    >>> diagram_response(bd, [0, 1, 2], watch=[line]).outputs["late"].round(9).tolist()
    [0.0, 0.5, 1.5]
    """
    check.instance(bd, BlockDiagram, "bd", "make one with BDSim().blockdiagram()")
    if not isinstance(bd, Diagram):
        raise TypeError("bd must come from swdelay.blocks.BDSim, got one from bdsim's own")
    watch = [] if watch is None else watch if isinstance(watch, list | tuple) else [watch]
    with reserved(bd, checked=bd.runtime.options.check):
        report = Report(_times(bd, timepts), len(watch))
        request = Request(
            float(report.times[-1]),
            solver_args=_TIGHT,
            watch=[named_port(bd, each) for each in watch],
            options={"quiet": True, "graphics": False, "animation": False, "hold": False},
        )
        outcome = simulate(bd.runtime, bd, request, report)
        response = DiagramResponse(bd, report, outcome)
    return outcome.deliver(bd, response)


def named_port(bd: Diagram, watched: Any) -> Any:
    """A name such as "plant.y" as its port. bdsim reads the rest, such as "plant[2]"."""
    if not isinstance(watched, str) or watched.partition("[")[0] in {
        *bd.blocknames,
        *bd.subsystems,
    }:
        return watched
    ports = {
        f"{block.name}.{name}": block[k]
        for block in bd.blocklist
        for k, name in enumerate(output_names(block) or range(block.nout))
    }
    if watched not in ports:
        names = [
            signal_names(b[k])[0].split("[")[0] for b in bd.blocklist for k in range(b.nout)
        ]
        raise ValueError(f"watch must name outputs among {names}, got {watched!r}")
    return ports[watched]


def _times(bd: Diagram, timepts: ArrayLike) -> Array:
    """A final time gives the fastest clock's ticks, and more if they are few."""
    times = signals.time_points(timepts, None)
    if times[0] < 0:
        raise ValueError(
            f"timepts must not be negative, since a diagram starts at 0, got {times[0]:g}"
        )
    periods = [clock.T for block in bd.blocklist if (clock := clock_of(block)) and clock.T]
    if np.size(timepts) == 1 and periods:
        dt = min(periods)
        return signals.time_points(timepts, dt / ceil(_FEWEST_POINTS * dt / times[-1]))
    return times


def _state_names(block: Block) -> list[str]:
    own = block._plain_names() if hasattr(block, "_plain_names") else state_names(block)
    return [f"{block.name}.{name}" for name in own or numbered("x", block.nstates)]


class DiagramResponse(ct.TimeResponseData):
    """What `diagram_response` returns."""

    def __init__(self, bd: Diagram, report: Report, outcome: Outcome) -> None:
        names: list[str] = []
        self._panels: list[list[int]] = []
        self._held: list[bool] = []
        for panel in report.panels:
            first = len(names)
            for plug in panel:
                for name in signal_names(plug):
                    names.append(name)
                    self._held.append((plug.block, plug.port) in report.held)
            self._panels.append(list(range(first, len(names))))
        names = primed(names)
        rows = np.reshape(report.rows, (-1, bd.nstates + len(names))).T
        failure = outcome.failure
        super().__init__(
            report.times[: rows.shape[1]],
            rows[bd.nstates :],
            rows[: bd.nstates] if bd.nstates else None,
            issiso=False,
            output_labels=names,
            state_labels=[name for block in bd.xindex for name in _state_names(block)]
            or None,
            sysname=bd.name,
            success=failure is None,
            message=None if failure is None else str(failure) or type(failure).__name__,
        )
        self.solver = outcome.solver

    def __repr__(self) -> str:
        return f"<DiagramResponse: {len(self.t)} points of {', '.join(self.output_labels)}>"

    def _curves(self) -> dict[str, list[Curve]]:
        outputs = zip(self.output_labels, self.y, self._held, strict=True)
        states = curves(self.state_labels, self.x) if self.nstates else []
        return {"outputs": [Curve(*each) for each in outputs], "states": states}

    def to_pandas(self) -> Any:
        """A table with a row for each time, and a column for each output and state.

        A signal named ``"time"`` gets the column ``"time_"``.
        """
        import pandas

        groups = self._curves()
        columns = {"time": self.t}
        for curve in groups["outputs"] + groups["states"]:
            columns.setdefault(
                "time_" if curve.name == "time" else curve.name, curve.values
            )
        return pandas.DataFrame(columns)

    def plot(
        self,
        ax: Any = None,
        *,
        signals: str | Sequence[str] | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw each watched port, or what each sink sees, on axes of its own.

        Named `signals` are drawn together on one axes. Returns the array of axes, which
        as `ax` overlays another run, told apart by its `label`.
        """
        groups = self._curves()
        if signals is not None or len(self._panels) > _MOST_PANELS:
            panels = {"signals": pick(signals or "outputs", groups)}
        else:
            drawn = [[groups["outputs"][k] for k in panel] for panel in self._panels]
            panels = {
                ", ".join(dict.fromkeys(curve.name.split("[")[0] for curve in panel))
                + " " * k: panel
                for k, panel in enumerate(drawn)
            }
        return plot_panels(self.t, panels, ax, label=label, title=title, style=style)
