"""The parts of bdsim's `run` that come before and after its solver.

bdsim has them in one long method. Here they stand alone, so that the engine can take the
solver's place between `open_run` and `close_run`. A test compares both ways' logs.
"""

from ast import literal_eval
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from warnings import warn

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from bdsim import notebook_patches
from bdsim.block import Block as StockBlock
from bdsim.components import BDStruct
from bdsim.display import DisplayManager
from bdsim.run_sim import BDSimState, _store_watch_output

from swdelay._base import Array

from .protocols import Clock, CompiledDiagram, Plug, RunState

_NOTEBOOK_BACKENDS = "inline", "widget", "ipympl", "nbagg", "notebook"
_STATISTICS = (
    "run_interval_calls",
    "ydot_calls",
    "integrator_wall_time",
    "animation_frames",
    "events_detected_total",
)


@dataclass(frozen=True)
class Request:
    """The arguments of bdsim's `run`, in its order."""

    T: float = 5
    dt: float | None = None
    max_step: float | None = None
    solver: str | None = None
    solver_args: dict[str, Any] | None = None
    debug: str = ""
    block: bool | None = None
    check: bool | None = None
    checkfinite: bool | None = None
    minstepsize: float = 1e-12
    watch: Any = None
    threaded: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # all other keywords

    @classmethod
    def of(cls, *args: Any, **keywords: Any) -> "Request":
        """From the arguments of a call."""
        named = set(cls.__dataclass_fields__) - {"options"}
        own = {key: keywords.pop(key) for key in named.intersection(keywords)}
        return cls(*args, **own, options=keywords)  # type: ignore[misc]

    def keywords(self) -> dict[str, Any]:
        """For a call of bdsim's `run`."""
        named = {key: value for key, value in vars(self).items() if key != "options"}
        return named | self.options | {"solver": self.solver or "RK45"}

    def option(self, simulator: Any, name: str) -> Any:
        """A setting of this run, or else the simulator's."""
        given = self.options.get(name, getattr(self, name, None))
        return getattr(simulator.options, name) if given in (None, "") else given


@contextmanager
def open_run(simulator: Any, diagram: Any, request: Request) -> Iterator[RunState]:
    """Read the options and the watch list, set the parameters, and ready the blocks."""
    simstate = BDSimState()
    simstate.options = options = _run_options(simulator, request)
    span, dt = request.T, options.dt
    if options.simtime is not None:
        span, dt = _read_simtime(options.simtime, dt)
    if dt is None and options.movies is not None:
        dt = 1 / options.animation_rate
    if dt is not None and float(dt) <= 0:
        raise ValueError("dt must be > 0")
    simstate.T = simstate.tf = span
    simstate.dt, simstate.max_step = dt, options.max_step
    if options.max_step is None and "max_step" not in (request.solver_args or {}):
        simstate.max_step = span / 100
    simstate.check = diagram.check = bool(options.check)
    simstate.backend = str(matplotlib.get_backend())
    simstate.notebook_backend = any(
        name in simstate.backend.lower() for name in _NOTEBOOK_BACKENDS
    )
    for watched in request.watch or ():
        plug = _watched_plug(diagram, watched)
        simstate.watchlist.append(_driver(plug))
        simstate.watchnamelist.append(str(plug))

    outer = simulator._get_context()
    simulator._set_context(
        simulator._make_context(diagram, simstate, options, threaded=request.threaded)
    )
    try:
        simulator.update_parameters(diagram, request.options.get("setparam"))
        diagram.reset()
        for block in diagram.blocklist:
            block.configure_safe()
        diagram._started = True
        yield simstate
    finally:
        simulator._set_context(outer)


def _run_options(simulator: Any, request: Request) -> Any:
    simulator._check_run_options(request.options)
    if request.checkfinite is not None:
        warn("run(checkfinite=...) is deprecated, use check=", DeprecationWarning, 2)
    named = {
        "dt": request.dt,
        "max_step": request.max_step,
        "check": request.checkfinite if request.check is None else request.check,
        "hold": request.block,
    }
    given = {key: value for key, value in request.options.items() if key != "setparam"}
    given |= {key: value for key, value in named.items() if value is not None}
    options = simulator._make_run_options(threaded=request.threaded, **given)
    if given.get("backend") is not None and options.graphics:
        matplotlib.use(given["backend"])
    return options


def _read_simtime(text: str, dt: float | None) -> tuple[float, float | None]:
    """The flag --simtime, which is "T" or "T,dt"."""
    try:
        times = literal_eval(text)
        span, dt = times if isinstance(times, tuple) else (times, dt)
        return float(span), dt
    except (SyntaxError, TypeError, ValueError):
        raise ValueError(f"bad simtime option passed {text}") from None


def _watched_plug(diagram: CompiledDiagram, watched: Any) -> Plug:
    if isinstance(watched, str):
        name, _, port = watched.partition("[")
        return diagram[name][int(port.rstrip("]") or 0)]
    if isinstance(watched, StockBlock):
        return watched[0]
    if not hasattr(watched, "port"):
        raise TypeError(f"watch must be blocks, ports or their names, got {watched!r:.80}")
    return watched


def _driver(plug: Any) -> Plug:
    """The output inside a subsystem that one of its own stands for."""
    if plug.block.blockclass != "subsystem":
        return plug
    if plug.block.outports[plug.port] is None:
        raise ValueError(f"cannot watch {plug}, nothing drives it")
    return plug.block.outports[plug.port]


def allow_parameters(diagram: Any) -> None:
    """Mark the blocks as not running. bdsim does so only when it closes figures."""
    for block in diagram.blocklist:
        block._running = False


def is_filmed(diagram: Any, simstate: RunState) -> bool:
    """Whether a run makes a movie."""
    own = any(getattr(block, "_movie", None) for block in diagram.blocklist)
    return bool(simstate.options.movies) or own


def open_figures(simulator: Any, diagram: Any, simstate: Any) -> None:
    """Start the scopes and other blocks that draw."""
    if simstate.notebook_backend:
        notebook_patches.patch_roboticstoolbox_pyplot_launch_for_notebook()
    notebook_patches.patch_roboticstoolbox_armplot_for_notebook()
    if simstate.options.movies is not None:
        simulator._check_ffmpeg_preflight()
        simulator._assign_auto_movies(diagram, str(simstate.options.movies))
    for block in diagram.blocklist:
        if block.isgraphics:
            block._graphics_start_in_progress = False
            block._graphics_start_run_id = block._graphics_start_in_progress_run_id = None
            block._tile_subplotspec = None
            block.start_safe(simstate)
    manager = DisplayManager.create(notebook_backend=simstate.notebook_backend)
    simstate.display_manager = manager
    if simstate.options.animation or is_filmed(diagram, simstate):
        manager.show_initial()


def set_clock_log(simstate: RunState, clock: Any, times: Array, states: Array) -> None:
    """Leave a clock's rows where `close_run` looks for them."""
    clock._ensure_runtime(simstate)
    simstate.clock_states[clock].tlog, simstate.clock_states[clock].xlog = times, states


def close_run(simulator: Any, diagram: CompiledDiagram, simstate: Any, wait: bool) -> Any:
    """Make bdsim's log, write the files that were asked for, and show the figures."""
    log, options = _log(diagram, simstate), simstate.options
    for path, dump in (
        (options.outfile, log.dump),
        (options.jsonfile, log.dump_json),
        (options.npzfile, log.dump_npz),
    ):
        if path is not None:
            dump(path)
    if options.graphics and simstate.notebook_backend:
        simstate.display_manager.finalize(hold=False)
    elif options.graphics and options.hold and wait:
        if plt.get_fignums():
            simulator.done(diagram, block=True)
        else:  # that would pause for half a second, with nothing to show
            diagram.done()
    return log


def _log(diagram: CompiledDiagram, simstate: RunState) -> Any:
    log = BDStruct(name="results")
    log["t"], log["x"] = np.array(simstate.tlist), np.array(simstate.xlist)
    log["xnames"] = diagram.statenames
    for clock in diagram.clocklist:
        log.add(clock.name.replace(".", ""), _clock_log(clock, simstate))
    _store_watch_output(log, simstate.watchlist, simstate.watchnamelist, simstate.plist)
    stats = BDStruct(name="stats")
    stats["integration_time_points"] = len(simstate.tlist)
    for name in _STATISTICS:
        stats[name] = getattr(simstate.stats, name)
    stats["events_detected_by_source"] = dict(simstate.stats.events_detected_by_source)
    log[".stats"] = stats
    return log


def _clock_log(clock: Clock, simstate: RunState) -> Any:
    log = BDStruct(clock.name.replace(".", ""))
    log["t"], log["X"] = map(np.array, clock.getlog(simstate))
    log["Xnames"] = clock.statenames
    return log
