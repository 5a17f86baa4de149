"""One call of `run`: on the engine if the diagram allows it, and else on bdsim's solver.

bdsim's `run` still reads the options, sets the parameters and writes the log. We step in
twice: where it starts the blocks, and where it takes the first row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bdsim.blocks.sinks import Watch
from bdsim.components import TimeQ
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import Progress
from swdelay._base import checks as check
from swdelay._engine import Stopped

from .._lowering import NotLowerable, Schedule, lower
from .log import Log
from .report import Report
from .sinks import Sinks, name_scopes

EXACT = "exact"


class DiagramError(RuntimeError, ValueError):
    """A signal took a value that a block cannot. bdsim raises a RuntimeError for that."""


@dataclass
class Attempt:
    """`solver` is what the user named, if anything, and then what ran."""

    solver: str | None
    report: Report | None = None  # to be filled, in place of a log
    failure: BaseException | None = None
    proceed: Callable[[], None] | None = None  # the engine's run, once it is ready

    def start(self, diagram: Any, simstate: Any) -> bool:
        """Get the engine ready. False if bdsim's solver is to run the diagram."""
        options, given = simstate.options, simstate.solver_args
        name_scopes(diagram)
        named = given.get("method") or options.method or given.get("integrator")
        if self.solver == EXACT or not (self.solver or named or options.debug):
            try:
                self._prepare(diagram, simstate)
            except NotLowerable as obstacle:
                simstate.eventq, simstate.crossing_detectors = TimeQ(), []
                self.fall_back(diagram, obstacle)
            except BlockRuntimeError as error:
                diagram._handle_block_runtime_error(error)
            else:
                self.solver = EXACT
                return True
        simstate.solver = self.solver or "RK45"
        self.solver = str(named or simstate.solver)
        if self.report is not None:
            self.report.on_solver(diagram, simstate)
        return False

    def fall_back(self, diagram: Any, obstacle: NotLowerable) -> None:
        """Say why the engine cannot run a diagram: once, or as an error if it must."""
        why = f"the exact engine cannot run this diagram, because {obstacle}"
        needy = [b.name for b in diagram.blocklist if getattr(b, "_needs_engine", False)]
        if needy:
            raise ValueError(
                f"{why}. But {needy[0]} has no clock, so it needs the engine; replace the "
                "first block, or give the line a clock"
            ) from None
        if self.solver == EXACT:
            raise ValueError(
                f'solver="exact": {why}; replace that block, put a ZOH before it, or leave '
                "solver out"
            ) from None
        if diagram._told != why:
            diagram._told = why
            check.warn(
                f"bdsim's solver is used, which is slower and not exact: {why}. To choose "
                'that yourself, say solver="RK45"'
            )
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
        sinks.start()
        diagram._started, diagram._on_engine = True, True
        watched, simstate.options.progress = simstate.options.progress, False
        simstate.declare_event = lambda *_: None  # so that bdsim's own loop ends at once

        def proceed() -> None:
            loop, span = schedule.start(), simstate.T
            try:
                with Progress("simulating", span) as bar:
                    loop.run(span, bar if watched else None)
            except NotLowerable:
                raise
            except (KeyboardInterrupt, Exception) as error:
                self.failure, simstate.options.hold = (
                    error,
                    isinstance(error, Stopped) and simstate.options.hold,
                )
            simstate.t = loop.time
            log.finish()
            sinks.finish()

        self.proceed = proceed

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
