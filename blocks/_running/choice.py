"""One run of a diagram: on the engine if it can be, and else on bdsim's solver."""

from dataclasses import replace

import bdsim

from .._adapter import RunState
from .._adapter.runs import Request
from .._adapter.subsystems import own_plug
from .._bdsim_solver.timeline import Timeline
from .._building.diagram import Diagram
from .._common.engine_only import EngineOnly
from .._common.wiring import is_line, warn_once
from .._diagnostics import check_stock_blocks
from .._lowering import NotLowerable
from ..controller import Controller
from .engine import EXACT, run_on_engine
from .outcome import Outcome
from .report import Report
from .sinks import name_scopes


def simulate(
    simulator: bdsim.BDSim, diagram: Diagram, request: Request, report: Report | None = None
) -> Outcome:
    """Run a diagram that is `reserved`. A `report` is filled in place of the log."""
    if request.watch is not None:
        request = replace(request, watch=[own_plug(diagram, w) for w in request.watch])
    if request.solver != EXACT and _solver_named(simulator, request):
        outcome = _run_on_solver(simulator, diagram, request, report)
    else:
        try:
            outcome = run_on_engine(simulator, diagram, request, report)
        except NotLowerable as obstacle:
            _explain(diagram, obstacle, request, can_name_solver=report is None)
            options = request.options | {"setparam": None}  # they have been set
            request = replace(request, options=options)
            outcome = _run_on_solver(simulator, diagram, request, report)
    for block in diagram.blocklist:
        if isinstance(block, Controller) and outcome.failure is None:
            block._check_last_reference()
    return outcome


def _solver_named(simulator: bdsim.BDSim, request: Request) -> str | None:
    """The solver of bdsim's that the user asks for, in any of the ways that there are."""
    given = request.solver_args or {}
    method = given.get("method") or request.option(simulator, "method")
    for_debugger = "RK45" if request.option(simulator, "debug") else None
    return method or given.get("integrator") or request.solver or for_debugger


def _run_on_solver(
    simulator: bdsim.BDSim, diagram: Diagram, request: Request, report: Report | None
) -> Outcome:
    def prepare(simstate: RunState) -> None:
        name_scopes(diagram)
        check_stock_blocks(diagram, bool(diagram.nstates or report))
        timeline = Timeline(diagram, simstate, simulator)
        if report is not None:
            report.on_solver(timeline)

    with diagram.starting_with(prepare):
        log = bdsim.BDSim.run(simulator, diagram, **request.keywords())
    if report is not None:
        report.finish_on_solver()
    return Outcome(log, str(_solver_named(simulator, request) or "RK45"))


def _explain(
    diagram: Diagram, obstacle: NotLowerable, request: Request, *, can_name_solver: bool
) -> None:
    """Say why the engine cannot run a diagram: once, or as an error if it must."""
    why, mend = (
        f"the exact engine cannot run this diagram, because {obstacle}",
        obstacle.mend,
    )
    for block in diagram.blocklist:
        if isinstance(block, EngineOnly):
            raise ValueError(f"{why}. But {block.name} needs the engine; {mend}") from None
        if is_line(block) and block._needs_engine:
            raise ValueError(
                f"{why}. But {block.name} has no clock, so it needs the engine; "
                f"{mend}, or give the line a clock"
            ) from None
    if request.solver == EXACT:
        raise ValueError(f'solver="exact": {why}; {mend}, or leave solver out') from None
    if can_name_solver:
        mend += ', or say solver="RK45"'
    warn_once(
        diagram, f"bdsim's solver is used, which is slower and not exact: {why}", mend
    )
