"""bdsim's simulator, with our blocks and with defaults that work anywhere."""

import io
import os
import re
import sys
from contextlib import redirect_stderr
from importlib.util import find_spec
from typing import Any

import bdsim
from bdsim.blockdiagram import BlockDiagram
from bdsim.run_sim import Options

from swdelay._base import checks as check

from ._adapter.compiling import compile_if_edited, refresh
from ._adapter.subsystems import own_plug
from ._bdsim_solver.timeline import Timeline
from ._building.diagram import Diagram
from ._building.factories import add_factories
from ._lowering import NotLowerable
from ._running import Attempt
from .controller import Controller
from .delayline import DelayLine
from .gainscheduler import GainScheduler
from .modeselector import ModeSelector
from .observer import Observer
from .predictor import Predictor
from .switchedplant import SwitchedPlant

BLOCKS: tuple[Any, ...] = (
    SwitchedPlant,
    ModeSelector,
    DelayLine,
    Predictor,
    GainScheduler,
    Controller,
    Observer,
)
_TOOLBOXES = ("roboticstoolbox", "machinevisiontoolbox")
# Programs that run a user's code, and whose command line is their own.
_HOSTS = re.compile(
    r"(^|[\\/ ])(py\.?test|unittest|ipython3?|\w*kernel_launcher|ipykernel|marimo|"
    r"sphinx(-build)?)(\.py|\.exe|[\\/]__main__\.py)?$"
)


class BDSim(bdsim.BDSim):
    """bdsim's simulator, with a factory for each of our blocks on every diagram.

    It takes the arguments of ``bdsim.BDSim``, and needs none. It reads bdsim's flags from
    a script's command line, but not from that of a notebook or a test runner.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> bd.DELAYLINE(bd.clock(0.1), 0.55).name
    'delayline.0'
    """

    def __init__(
        self,
        banner: bool = True,
        packages: str | None = None,
        load: bool = True,
        toolboxes: bool | None = None,
        **options: Any,
    ) -> None:
        names = dict.fromkeys([*(packages or "swdelay").split(":"), "swdelay"])
        if toolboxes is None:
            toolboxes = any(map(find_spec, _TOOLBOXES))
        if "sysargs" not in options:
            options["sysargs"] = _command_line_is_for_bdsim()
        if _in_a_test():
            options.setdefault("hold", False)  # nobody is there to close the figures
        super().__init__(banner, ":".join(names), load, toolboxes, **options)

    def blockdiagram(self, *args: Any, **options: Any) -> Any:
        """A new, empty diagram."""
        diagram = super().blockdiagram(*args, **options)
        diagram.__class__ = Diagram
        add_factories(diagram, BLOCKS)
        return diagram

    def run(
        self,
        bd: Any,
        T: float = 5,
        dt: float | None = None,
        max_step: float | None = None,
        solver: str | None = None,
        solver_args: dict[str, Any] | None = None,
        *args: Any,
        **options: Any,
    ) -> Any:
        """Run a diagram, and return bdsim's log. Its ``solver`` says what ran.

        With no `solver`, swdelay's exact engine runs the diagram if it can; if not, a
        warning names the block in the way, and bdsim's solver does. ``"exact"`` makes that
        an error, and any other name is bdsim's solver. The other arguments are bdsim's.

        Examples
        --------
        >>> from swdelay.blocks import BDSim
        >>> sim = BDSim(quiet=True)
        >>> bd = sim.blockdiagram()
        >>> lag = bd.LTI_SISO(1, [1, 1])
        >>> bd.connect(bd.STEP(T=0), lag)
        >>> out = sim.run(bd, T=1)
        >>> out.solver, bool(abs(out.x[-1, 0] - (1 - np.exp(-1))) < 1e-14)
        ('exact', True)
        """
        attempt = Attempt(solver)
        out = self._attempt(attempt, bd, T, dt, max_step, solver_args, *args, **options)
        out["solver"] = attempt.solver
        return attempt.deliver(bd, out)

    def _attempt(
        self,
        attempt: Attempt,
        bd: Any,
        T: Any,
        dt: Any,
        max_step: Any,
        *args: Any,
        **options: Any,
    ) -> Any:
        """bdsim's `run`, which hands its `solver` on to `_make_context`."""
        check.instance(bd, BlockDiagram, "bd", "make one with blockdiagram()")
        check.number(T, "T")
        if type(bd) is BlockDiagram:  # from bdsim's own simulator
            bd.__class__, bd._edited = Diagram, True
        compile_if_edited(bd)
        if options.get("watch") is not None:
            options["watch"] = [own_plug(bd, each) for each in options["watch"]]
        asked = attempt.solver
        try:
            log = super().run(bd, T, dt, max_step, attempt, *args, **options)
        except NotLowerable as obstacle:  # which showed only in the course of the run
            attempt.solver, bd._on_engine = asked, False
            attempt.fall_back(bd, obstacle)
            log = super().run(bd, T, dt, max_step, attempt, *args, **options)
        finally:
            bd._on_engine = False
        for block in bd.blocklist:
            if isinstance(block, Controller) and attempt.failure is None:
                block._check_last_reference()
        return log

    def _record_sample_and_service_hooks(
        self, bd: Any, simstate: Any, *args: Any, **options: Any
    ) -> bool:
        """Where bdsim takes a row. At the first, the engine takes them all."""
        if not getattr(bd, "_on_engine", False):
            return bool(
                super()._record_sample_and_service_hooks(bd, simstate, *args, **options)
            )
        simstate.swdelay_attempt.proceed()
        return False

    def _interval_hybrid(self, bd: Any, *args: Any) -> Any:
        return (
            None
            if getattr(bd, "_on_engine", False)
            else super()._interval_hybrid(bd, *args)
        )

    def update_parameters(self, bd: Any, values: dict[str, Any] | None = None) -> None:
        """Apply `setparam=` and ``--set``, as `run` does before it starts the blocks."""
        for block in bd.blocklist:
            block._running = False  # bdsim clears this only when it closes figures
        super().update_parameters(bd, values)
        refresh(bd)
        context = self._get_context()
        if context is not None and context.bd is bd and context.simstate.t is None:
            context.simstate.swdelay_attempt.choose(bd, context.simstate)

    def _make_context(self, bd: Any, simstate: Any, *args: Any, **options: Any) -> Any:
        """The first step of a run."""
        simstate.swdelay_attempt = attempt = simstate.solver
        simstate.solver = attempt.solver or "RK45"
        simstate.swdelay_timeline = Timeline(bd, simstate, self)
        return super()._make_context(bd, simstate, *args, **options)


def _in_a_test() -> bool:
    return "_pytest" in sys.modules and "PYTEST_VERSION" in os.environ


def _command_line_is_for_bdsim() -> bool:
    if len(sys.argv) < 2 or _in_a_test() or _HOSTS.search(sys.argv[0]):
        return False
    argv, complaint = sys.argv, io.StringIO()
    try:
        with redirect_stderr(complaint):
            settings = Options().setparam
        trouble = next((f"--set {s}" for s in settings if not re.match(r".+:\w+=", s)), "")
    except SystemExit as stop:
        if not stop.code:  # --help
            raise
        trouble = complaint.getvalue().rpartition("error: ")[2].strip()
    finally:
        sys.argv = argv  # bdsim removes the flags that it has read
    if trouble:
        check.warn(
            f"bdsim cannot read the command line ({trouble}), and ignores all of it; "
            "if the flags are your script's own, say BDSim(sysargs=False)"
        )
    return not trouble
