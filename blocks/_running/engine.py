"""A diagram's run on the engine, from its lowering to bdsim's log."""

import bdsim
from bdsim.blocks.sinks import Watch
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import Progress
from swdelay._base import checks as check
from swdelay._engine import Stopped

from .._adapter import Block, RunState
from .._adapter.runs import Request, close_run, open_figures, open_run
from .._building.diagram import Diagram
from .._diagnostics import check_stock_blocks
from .._lowering import Changed, Net, NotLowerable, Schedule, lower
from .limits import check_echoes, check_size
from .log import Log
from .outcome import Outcome
from .report import Report
from .sinks import Sinks, name_scopes

EXACT, APPROXIMATE = "exact", "approximate"


def run_on_engine(
    simulator: bdsim.BDSim,
    diagram: Diagram,
    request: Request,
    report: Report | None,
    live: frozenset[Block] = frozenset(),
) -> Outcome:
    """Raises NotLowerable, before the run or in its course, if the engine cannot do it."""
    try:
        with open_run(simulator, diagram, request) as simstate:
            name_scopes(diagram)
            check_stock_blocks(diagram, bool(diagram.nstates or report))
            check_size(diagram)
            check_echoes(diagram, simstate.T)
            with check.allocating("this diagram", "use fewer states or narrower signals"):
                net = lower(diagram, simstate, live)
                if request.solver == EXACT:
                    _refuse_approximation(net)
                _add_watch_blocks(diagram, simstate)
                log = Log(net) if report is None else report.on_engine(net)
                sinks, schedule = Sinks(net), Schedule(net)
            open_figures(simulator, diagram, simstate)
            failure = _run(schedule, simstate)
            if isinstance(failure, Stopped):
                failure = net.border.explain(failure)
            log.finish()
            sinks.finish()
            schedule.finish()
            solver = APPROXIMATE if net.sampled else EXACT
            if not simstate.options.quiet:
                stop = f", where {simstate.stop.name} stopped it" if simstate.stop else ""
                engine = "exact engine" if solver == EXACT else "engine, approximately,"
                print(
                    f"Ran {diagram.name} on swdelay's {engine} to t = {simstate.t:g}{stop}"
                )
            # An error is raised at once, with no wait for figures to be closed.
            wait = failure is None or isinstance(failure, Stopped)
            return Outcome(close_run(simulator, diagram, simstate, wait), solver, failure)
    except Changed as change:
        return run_on_engine(simulator, diagram, request, report, change.live)
    except BlockRuntimeError as error:
        diagram.raise_failure(error)


def _refuse_approximation(net: Net) -> None:
    for block in net.sampled:
        why = net.border.obstacles.get(block, "cannot be traced")
        raise ValueError(
            f'solver="exact": {block.name} ({type(block).__name__}) {why}, so it can only '
            "be sampled; write it with arithmetic and NumPy, or leave solver out"
        )


def _add_watch_blocks(diagram: Diagram, simstate: RunState) -> None:
    for block in diagram.blocklist:
        if isinstance(block, Watch):
            simstate.watchlist += block.inports
            simstate.watchnamelist += [str(p.block[p.port]) for p in block.inports]


def _run(schedule: Schedule, simstate: RunState) -> BaseException | None:
    """Run the loop, and return whatever ended it early."""
    simstate.t = 0.0
    loop, failure = schedule.start(), None
    try:
        with Progress("simulating", simstate.T) as bar:
            loop.run(simstate.T, bar if simstate.options.progress else None)
    except NotLowerable:
        raise
    except (KeyboardInterrupt, Exception) as error:
        failure = error
    simstate.t = loop.time
    return failure
