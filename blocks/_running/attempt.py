"""One call of `run`: on the engine if the diagram allows it, and else on bdsim's solver.

bdsim's `run` still reads the options, sets the parameters and writes the log. We step in
where it has set the parameters, where it starts the blocks and where it takes a row.
"""

from dataclasses import dataclass
from typing import Any

from bdsim.blocks.sinks import Watch
from bdsim.components import TimeQ
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import Progress
from swdelay._base import checks as check
from swdelay._engine import Stopped

from .._building.diagram import Diagram
from .._common.wiring import DiagramError, warn_once
from .._diagnostics import check_stock_blocks
from .._lowering import NotLowerable, Schedule, lower
from .log import Log
from .report import Report
from .sinks import Sinks, name_scopes

EXACT = "exact"


@dataclass
class Attempt:
    """`solver` is what the user named, if anything, and then what ran."""

    solver: str | None
    report: Report | None = None  # to be filled, in place of a log
    failure: BaseException | None = None
    open_figures: Any = None  # once the engine is ready, these two do the rest
    proceed: Any = None

    def choose(self, diagram: Any, simstate: Any) -> None:
        """Get the engine ready, unless bdsim's solver is to run the diagram."""
        options, given = simstate.options, simstate.solver_args
        name_scopes(diagram)
        check_stock_blocks(diagram, bool(diagram.nstates or self.report))
        named = given.get("method") or options.method or given.get("integrator")
        other = self.solver or named or options.debug or not isinstance(diagram, Diagram)
        if self.solver == EXACT or not other:
            try:
                self._prepare(diagram, simstate)
            except NotLowerable as obstacle:
                simstate.eventq, simstate.crossing_detectors = TimeQ(), []
                self.fall_back(diagram, obstacle)
            except BlockRuntimeError as error:
                diagram._handle_block_runtime_error(error)
            else:
                self.solver = EXACT
                return
        simstate.solver = self.solver or "RK45"
        self.solver = str(named or simstate.solver)
        if self.report is not None:
            self.report.on_solver(diagram, simstate)

    def fall_back(self, diagram: Any, obstacle: NotLowerable) -> None:
        """Say why the engine cannot run a diagram: once, or as an error if it must."""
        why = f"the exact engine cannot run this diagram, because {obstacle}"
        needy = [b.name for b in diagram.blocklist if getattr(b, "_needs_engine", False)]
        if needy:
            raise ValueError(
                f"{why}. But {needy[0]} has no clock, so it needs the engine; "
                f"{obstacle.mend}, or give the line a clock"
            ) from None
        if self.solver == EXACT:
            raise ValueError(
                f'solver="exact": {why}; {obstacle.mend}, or leave solver out'
            ) from None
        mend = obstacle.mend + ', or say solver="RK45"' * (not self.report)
        what = f"bdsim's solver is used, which is slower and not exact: {why}"
        warn_once(diagram, what, mend)
        self.solver = "RK45"

    def _prepare(self, diagram: Any, simstate: Any) -> None:
        diagram.reset()
        for block in diagram.blocklist:
            block.configure_safe()
        net = lower(diagram, simstate)
        for block in diagram.blocklist:
            if isinstance(block, Watch):
                simstate.watchlist += block.inports
                simstate.watchnamelist += [str(p.block[p.port]) for p in block.inports]
        log = Log(net) if self.report is None else self.report.on_engine(net)
        sinks = Sinks(net)
        schedule = Schedule(net)
        diagram._started, diagram._on_engine = True, True
        # bdsim's own bar and its report would describe a solver that does not run.
        options = simstate.options
        watched, quiet = options.progress, options.quiet
        options.data.update(progress=False, quiet=True)
        simstate.declare_event = lambda *_: None  # so that bdsim's own loop ends at once

        def proceed() -> None:
            loop, span = schedule.start(), simstate.T
            try:
                with Progress("simulating", span) as bar:
                    loop.run(span, bar if watched else None)
            except NotLowerable:
                raise
            except (KeyboardInterrupt, Exception) as error:
                self.failure = error
                if not isinstance(error, Stopped):  # it is raised with no wait for figures
                    options.data.update(hold=False)
            simstate.t = loop.time
            log.finish()
            sinks.finish()
            schedule.finish()
            stop, simstate.stop = (
                simstate.stop,
                None,
            )  # or bdsim would end on a shorter path
            if not quiet:
                end = f"to t = {simstate.t:g}" + (
                    f", where {stop.name} stopped it" if stop else ""
                )
                print(f"Ran {diagram.name} on swdelay's exact engine {end}")

        self.open_figures, self.proceed = sinks.start, proceed

    def deliver(self, diagram: Any, result: Any) -> Any:
        """A run that merely ended early warns; an error carries what was computed."""
        failure = self.failure
        if isinstance(failure, Stopped):
            check.warn(f"{failure}. The run ends here.", RuntimeWarning)
        elif failure is not None:
            try:
                if isinstance(failure, BlockRuntimeError):
                    diagram._handle_block_runtime_error(failure)
                if type(failure) is ValueError:
                    raise DiagramError(str(failure)) from failure
                raise failure
            except BaseException as error:
                error.response = result  # type: ignore[attr-defined]
                error.add_note("What was computed is in this exception's .response")
                raise
        return result
